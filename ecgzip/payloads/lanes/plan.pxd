from ecgzip.payloads.lanes.lockstep cimport Plan
from ecgzip.payloads.lanes.model cimport Parameters
from ecgzip.system.arena cimport Arena

cdef struct Tracks:
    float* first[4]  # by kind: row 0 of batch 0, or NULL if nothing reads it

cdef float* new_track(Arena* arena, Py_ssize_t length, Py_ssize_t lanes, Py_ssize_t batches) except NULL nogil
cdef void make_plan(Plan* plan, Parameters* part, int number, Tracks* tracks, Py_ssize_t lanes, Py_ssize_t batch) noexcept nogil
