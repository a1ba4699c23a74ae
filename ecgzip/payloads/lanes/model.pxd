# All that the parameters of a lanes part hold, as C structs. spec/lanes.md has the meaning of each field.

from ecgzip.payloads.predictive.side_information cimport Alphabet, Mixture
from ecgzip.system.arena cimport Arena

cdef struct Tap:
    int ramp, back, track, offset, coefficient

cdef struct LearnedTaps:
    int back, offset, taps, rate

cdef struct Channel:
    Alphabet alphabet
    Mixture mix
    long long* firsts  # by stretch
    int usual, opening, guide, hum_period, hum_memory, grain, precision
    int weights[6]
    int ramps
    int[3] ramp_low, ramp_width
    bint has_templates
    long long colour[4]
    long long[32] coarseness, is_variant  # by class
    long long* profiles  # by class and cell
    long long* steps  # by class and place
    int* expectations  # by place; they follow from the fields above
    int tap_count, window_count
    Tap taps[256]  # in the order of summing
    LearnedTaps windows[128]

cdef struct BeatGrid:
    Py_ssize_t count, classes, before, after, cell
    Py_ssize_t places, cells  # of one class's template and profile
    long long* positions
    long long* labels
    long long* runs  # for each beat: its first sample, its end, and the place of its first sample

cdef struct TokenTables:
    int lowest, highest  # context
    int[40] tail, width, root_count
    short* roots  # by table and token

cdef struct Parameters:
    Py_ssize_t samples, stretches, strands, all_strands, length, channel_count
    unsigned int* checks  # by stretch
    long long* words  # by strand
    Channel* channels
    BeatGrid grid
    TokenTables tables
    Arena arena

cdef class Model:
    cdef Parameters parameters
    cdef readonly object layout

cdef long long* copied_numbers(Arena* arena, object numbers, Py_ssize_t count) except NULL
cdef Channel* _channel(Model model, int number) except NULL
cdef int allocate_parameters(Parameters* part) except -1 nogil
