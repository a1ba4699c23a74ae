from ecgzip.payloads.binary_coder.coder cimport BinaryCoder
from ecgzip.payloads.lanes.fields cimport Models
from ecgzip.payloads.lanes.model cimport BeatGrid, Parameters

cdef int code_grid(
    BinaryCoder coder, Models* models, Parameters* part, unsigned char* plain, Py_ssize_t* plain_size
) except -1 nogil
cdef int find_runs(Parameters* part) except -1 nogil
cdef void lay_places(
    BeatGrid* grid, long long* starts, Py_ssize_t lanes, Py_ssize_t length, Py_ssize_t width, unsigned short* out
) noexcept nogil
