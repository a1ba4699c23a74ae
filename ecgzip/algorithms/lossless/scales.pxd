from ecgzip.algorithms.lossless.sampling cimport Rows
from ecgzip.payloads.lanes.model cimport Channel
from ecgzip.payloads.lanes.passes cimport Passes

cdef struct Clues:
    # Of one row, in the order of ScaleWeights; and last the sizes that they are to tell.
    float latest[16]
    float fast[16]
    float slow[16]
    float profile[16]
    float steepness[16]
    float guide[16]
    float size[16]

cdef int opening_of(Passes passes, int number, Py_ssize_t batch) noexcept nogil
cdef void find_clues(Passes passes, int number, Rows* rows) noexcept nogil
cdef void fit_weights(Rows* rows, int* codes) noexcept nogil
cdef void weigh(Rows* rows, int* codes) noexcept nogil
cdef int median_context(Rows* rows) noexcept nogil
cdef void weigh_by_ramp(Rows* rows, Channel* channel) noexcept nogil
