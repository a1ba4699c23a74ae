from ecgzip.payloads.binary_coder.coder cimport BinaryCoder
from ecgzip.payloads.lanes.model cimport Parameters

cdef int code_parameters(BinaryCoder coder, Parameters* part, unsigned char* plain, Py_ssize_t* plain_size) except -1 nogil
