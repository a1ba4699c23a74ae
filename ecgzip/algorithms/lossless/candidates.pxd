from ecgzip.algorithms.lossless.state cimport Fit
from ecgzip.payloads.lanes.model cimport Channel, Tap

cdef enum:
    MOST_CANDIDATES = 1023

cdef int list_candidates(Fit* fit, Channel* channel, Tap* taps) noexcept nogil
cdef void set_windows(Fit* fit, Channel* channel) noexcept nogil
