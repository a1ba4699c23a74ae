cdef struct Column:
    # A channel's samples, and what turns them into physical values.
    int* samples
    double baseline, gain

cdef void fill_table(Column* columns, Py_ssize_t width, Py_ssize_t rows, void* table, bint is_single) noexcept nogil
