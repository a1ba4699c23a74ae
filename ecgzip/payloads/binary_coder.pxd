cdef enum:
    # A number's model is MODEL_CELLS cells: LONGEST for its length, four a length for the bits after
    # its leading one, and one for its sign.
    LONGEST = 48
    SIGN_CELL = 255
    MODEL_CELLS = 256

cdef class BinaryCoder:
    cdef readonly bint reading
    cdef bint failed
    cdef unsigned int low, high, window
    cdef unsigned char* data
    cdef Py_ssize_t at, size
    cdef object source
    cdef dict models

    cdef int bit(self, int one_in_65536, int value) noexcept nogil
    cdef int adaptive_bit(self, int* cell, int value) noexcept nogil
    cdef long long natural(self, int* model, long long value) noexcept nogil
    cdef long long integer(self, int* model, long long value) noexcept nogil
    cdef void shift(self) noexcept nogil
