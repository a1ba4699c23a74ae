cdef inline int nearest_within(double value, double limit) noexcept nogil:
    # floor(value + 0.5), held to ±limit. NaN gives the lowest. GCC vectorises it only if the limit is no constant.
    cdef double raised = value + 0.5
    raised = raised if raised > -limit else -limit
    raised = raised if raised < limit else limit
    cdef double whole = <int>raised
    return <int>(whole - (1.0 if whole > raised else 0.0))

cdef inline int nearest_sample(double value) noexcept nogil:
    return nearest_within(value, 2147483647.0)
