cdef void span_reciprocals(int* knots, int span, double* out) noexcept nogil
cdef void basis_values(int* knots, int span, double* reciprocals, int time, double* out) noexcept nogil
cdef void spline_values(int* knots, double* coefficients, int length, double* out) noexcept nogil
cdef void legendre(double* coefficients, int count, double* values, int points, bint analyse, double* work) noexcept nogil
