from ecgzip.payloads.lanes.model cimport Parameters
from ecgzip.payloads.lanes.numbers cimport BEFORE
from ecgzip.system.arena cimport Arena

cdef enum:
    QUAD = 4  # rows whose taps are summed together: all but the three nearest, which have to wait for each other
    # A channel reads its own deviation and hum from a buffer that slides along the strands, and so stays in the cache.
    SLIDE = 32  # rows of each there, after the BEFORE that it keeps when it slides
    OWN_DEVIATION = BEFORE  # where row 0 of each lies
    OWN_HUM = 2 * BEFORE + SLIDE + 1

cdef struct Plan:
    # A pointer is to row 0 of the batch in hand, or NULL if nothing reads that track.
    Py_ssize_t length, lanes
    float* deviation
    float* residual
    float* hum
    float* relative
    float* guide
    int* expectations
    unsigned short* places
    float latest_weight, fast_weight, slow_weight, profile_weight, template_weight, guide_weight, opening
    int lowest, highest  # context
    int grain
    float rounder
    Py_ssize_t hum_period
    Py_ssize_t deviation_reach, hum_reach  # rows of its own past that a channel reads
    float hum_share
    # By sum: first that of the plain taps, and then one for each ramp.
    Py_ssize_t ramps
    int ramp_low[4]
    int ramp_width[4]
    float ramp_unit[4]
    float near[16]  # and by lag
    int first_tap[5]
    int first_own_tap[4]
    # By tap, but for the near ones.
    float* source[256]  # in an earlier channel's track
    Py_ssize_t own_source[256]  # or in the sliding buffer
    float coefficient[256]
    # By learned tap.
    Py_ssize_t learned
    float* learned_source[128]
    float rate[128]

cdef struct Tracks:
    float* first[4]  # by kind: row 0 of batch 0, or NULL if nothing reads it

cdef float* new_track(Arena* arena, Py_ssize_t length, Py_ssize_t lanes, Py_ssize_t batches) except NULL nogil
cdef void make_plan(Plan* plan, Parameters* part, int number, Tracks* tracks, Py_ssize_t lanes, Py_ssize_t batch) noexcept nogil
