from ecgzip.payloads.lanes.plan cimport Plan
from ecgzip.payloads.lanes.streams cimport Streams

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
