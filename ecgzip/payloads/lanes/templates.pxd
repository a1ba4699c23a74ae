from ecgzip.payloads.binary_coder.coder cimport BinaryCoder
from ecgzip.payloads.lanes.fields cimport Models
from ecgzip.payloads.lanes.model cimport BeatGrid, Channel, Parameters

cdef int code_templates(BinaryCoder coder, Models* models, Parameters* part, Channel* channel) except -1 nogil
cdef int set_expectations(Parameters* part, Channel* channel) except -1 nogil
cdef int expect_shapes(Parameters* part, Channel* channel, long long* shapes, long long* profiles) except -1 nogil
cdef long long* _shapes_of(Parameters* part, Channel* channel) except NULL nogil
