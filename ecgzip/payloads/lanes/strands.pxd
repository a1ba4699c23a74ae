from ecgzip.payloads.predictive.side_information cimport Alphabet, Mixture

cdef void into_lanes(
    int* x, Py_ssize_t count, bint as_differences, long long* starts, Py_ssize_t lanes, Py_ssize_t length, int* out
) noexcept nogil
cdef void mix_levels(Mixture* mix, int** levels, Py_ssize_t count, int* base, unsigned char* fractions) noexcept nogil
cdef void fraction_places(
    unsigned char* fractions, Py_ssize_t count, long long* starts, Py_ssize_t lanes, Py_ssize_t length,
    Py_ssize_t width, unsigned short* out
) noexcept nogil
cdef void look_up(Alphabet* alphabet, int* levels, Py_ssize_t count, int* samples) noexcept nogil
cdef void join_strands(int* levels, Py_ssize_t count, Py_ssize_t length, Py_ssize_t strands) noexcept nogil
cdef void add_checks(int* samples, Py_ssize_t count, long long first, Py_ssize_t span, unsigned int* checks) noexcept nogil
