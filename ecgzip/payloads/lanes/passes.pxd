from ecgzip.payloads.lanes.model cimport Model, Parameters
from ecgzip.payloads.lanes.plan cimport Tracks

cdef class Passes:
    cdef readonly Model model
    cdef Parameters* part
    cdef Py_ssize_t lanes, batches  # the lanes that are busy
    cdef Py_ssize_t size, places_size, track_size  # of one batch, in entries
    cdef list held
    cdef int* levels[32]
    cdef Tracks tracks[32]
    # All by batch, row and lane.
    cdef int* folded[32]
    cdef unsigned char* contexts[32]
    cdef int* values  # of the channel that was loaded last, and so are the places
    cdef unsigned short* places
    cdef unsigned short* beat_places
    cdef unsigned short* mix_places
    cdef int* base
    cdef unsigned char* fractions
    cdef float* hum

    cdef void find_starts(self, Py_ssize_t batch, long long* starts) noexcept nogil
    cdef int load(self, int number, int kinds, bint has_beats) except -1 nogil
    cdef void run(self, int number, Py_ssize_t first, Py_ssize_t step) noexcept nogil
