cdef class Cone:
    cdef long long twice_tolerance, time, value
    cdef long long upper_rise, upper_run, lower_rise, lower_run

    cdef void restart(self, long long time, long long value) noexcept nogil
    cdef void narrow(self, long long time, long long value) noexcept nogil
    cdef bint is_open(self) noexcept nogil
    cdef bint holds(self, long long time, long long value) noexcept nogil
    cdef void take_over(self, Cone other) noexcept nogil
