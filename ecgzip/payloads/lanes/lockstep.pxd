from ecgzip.payloads.lanes.numbers cimport BEFORE
from ecgzip.payloads.lanes.streams cimport Streams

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

cdef enum:
    TILE = 32  # rows that a decoder hands out together

ctypedef fused Width:
    # A decoder is compiled for each of these, with eight lanes for each byte.
    char
    short
    int

cdef struct Loop:
    # It is local to the loop, so that a compiler knows its lanes, and that no track overlaps it.
    # By row of a quad, and lane.
    float expected[128]  # the template
    float profile[128]
    float known[128]  # the part of the scale that does not depend on this strand's residuals
    float far[512]  # and first by sum
    # By lane.
    float scale[32]
    int context[32]
    int folded[32]
    int halves[32]
    int value[32]
    float latest[32]
    float fast[32]
    float slow[32]
    float learned[4096]  # and first by tap
    float past[10272]  # the sliding buffer
    # These come last, so that the rows above lie on cache lines.
    Plan plan
    Py_ssize_t lanes
    # Where the row lies: in the tracks, in the sliding buffer, and in its quad.
    Py_ssize_t now, here, within

cdef void decode_rows(Plan* plan, Streams* streams, int* firsts, int* levels, Py_ssize_t count) noexcept nogil
cdef void encode_rows(Plan* plan, int* values, int* residuals, unsigned char* contexts) noexcept nogil
