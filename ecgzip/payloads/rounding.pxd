cdef inline int nearest_sample(double value) noexcept nogil:
    # floor(value + 0.5), held to the range of samples. NaN gives the lowest.
    cdef double raised = value + 0.5
    raised = raised if raised > -2147483647.0 else -2147483647.0
    raised = raised if raised < 2147483647.0 else 2147483647.0
    cdef double whole = <int>raised
    return <int>(whole - (1.0 if whole > raised else 0.0))
