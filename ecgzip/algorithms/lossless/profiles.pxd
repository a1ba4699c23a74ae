from ecgzip.algorithms.lossless.state cimport Fit
from ecgzip.payloads.lanes.passes cimport Passes

cdef int usual_profile(Passes passes, int number, Py_ssize_t batch) noexcept nogil
cdef int fit_profiles(Passes passes, Fit* fit) except -1 nogil
