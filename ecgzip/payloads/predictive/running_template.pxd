cdef long long beat_start(long long* position, Py_ssize_t beat, long long before) noexcept nogil
cdef void lay_template(int* shape, int* taps, short* out, Py_ssize_t count) noexcept nogil
cdef void learn_shape(int* shape, short* x, int* taps, Py_ssize_t count, int rate) noexcept nogil
cdef void learn_profile(int* profile, unsigned int* folded, Py_ssize_t count, int rate) noexcept nogil
