from ecgzip.algorithms.lossless.state cimport Fit
from ecgzip.algorithms.lossless.sampling cimport Rows
from ecgzip.payloads.lanes.model cimport Channel, Tap
from ecgzip.payloads.lanes.passes cimport Passes
from ecgzip.system.arena cimport Arena

cdef double* covariance_of(Passes passes, Fit* fit, Tap* taps, int count, Rows* rows) except NULL nogil
cdef int choose_taps(
    Fit* fit, Channel* channel, Tap* taps, int count, double* covariance, Rows* rows, Py_ssize_t samples
) except -1 nogil
cdef int fit_colour(Fit* fit, Tap* taps, int count, double* covariance) except -1 nogil
cdef long long* _solved(
    double* c, int size, double least, double floor_energy, int precision, int most, Arena* arena
) except NULL nogil
