from ecgzip.payloads.binary_coder.coder cimport BinaryCoder
from ecgzip.payloads.lanes.model cimport Parameters
from ecgzip.payloads.lanes.plan cimport Tracks
from ecgzip.payloads.lanes.streams cimport Streams

cdef struct Workspace:
    # What one call needs beside the parameters, so that threads can share those.
    Py_ssize_t lanes
    Tracks tracks[32]
    int* levels[32]  # of a channel with an alphabet
    int* base
    unsigned char* fractions
    unsigned short* beat_places
    unsigned short* mix_places
    Streams streams

cdef class Stretches:
    cdef Parameters part
    cdef BinaryCoder coder
    cdef object checks, plain, data
    cdef unsigned char* check_bytes
    cdef unsigned char* plain_bits
    cdef Py_ssize_t plain_size, data_size
    cdef bint is_whole  # its data is in memory
    cdef bint is_prepared, is_spoilt
    cdef long long* offsets  # of each strand in the data, and last of the end
    cdef unsigned int* slots
    cdef int tokens[40]

    cdef Py_ssize_t samples_in(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef object data_of(self, Py_ssize_t first, Py_ssize_t end)
    cdef object decoded(self, Py_ssize_t first, Py_ssize_t end, unsigned char* sound)
    cdef int prepare(self) except -1 nogil
    cdef Py_ssize_t fill(
        self, Py_ssize_t first, Py_ssize_t end, unsigned char* data, int* out, unsigned char* sound
    ) except -1 nogil
    cdef void discard(self) noexcept nogil
