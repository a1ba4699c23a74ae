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

    cdef int adaptive_bit(self, int* cell, int value) noexcept nogil
    cdef long long natural(self, int* model, long long value) noexcept nogil
    cdef long long integer(self, int* model, long long value) noexcept nogil
    cdef void shift(self) noexcept nogil

# Here rather than in the class, so that other modules' loops can inline it.
cdef inline int coded_bit(BinaryCoder coder, int one_in_65536, int value) noexcept nogil:
    cdef unsigned int middle = coder.low + (<unsigned long long>(coder.high - coder.low) * one_in_65536 >> 16)
    if coder.reading:
        value = coder.window <= middle
    coder.high = middle if value else coder.high
    coder.low = coder.low if value else middle + 1
    while (coder.low ^ coder.high) >> 24 == 0 and not coder.failed:
        coder.shift()
    return value

# How models are chosen by a size.
cdef inline int capped_bit_length(long long size, int most) noexcept nogil:
    cdef int length = 0
    while size >> length and length < most:
        length += 1
    return length
