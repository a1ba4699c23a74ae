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
    cdef int* cells_of(self, object name, Py_ssize_t count) except NULL
    cdef long long field(self, object name, long long value, long long low, long long high) except? -1
    cdef void shift(self) noexcept nogil
    cdef int refuse(self, const char* name, long long value, long long low, long long high) except -1 with gil

cdef int damaged(const char* cause) except -1 with gil

# A field with these cells as its model, for code that does not hold the GIL. It is signed if `low` is negative.
cdef inline long long ranged(
    BinaryCoder coder, int* cells, const char* name, long long value, long long low, long long high
) except -4611686018427387904 nogil:
    value = coder.integer(cells, value) if low < 0 else coder.natural(cells, value)
    if value < low or value > high:
        coder.refuse(name, value, low, high)
    return value

# Here rather than in the class, so that other modules' loops can inline it.
cdef inline int read_bit(BinaryCoder coder, int one_in_65536) noexcept nogil:
    cdef unsigned int low = coder.low, high = coder.high
    cdef unsigned int middle = low + (<unsigned long long>(high - low) * one_in_65536 >> 16)
    cdef int value = coder.window <= middle
    high ^= (high ^ middle) & -value
    low ^= (low ^ (middle + 1)) & (value - 1)
    while (low ^ high) >> 24 == 0:  # past the end it sees zeros
        coder.window = coder.window << 8 | (coder.data[coder.at] if coder.at < coder.size else 0)
        coder.at += 1
        low <<= 8
        high = high << 8 | 255
    coder.low, coder.high = low, high
    return value

cdef inline int written_bit(BinaryCoder coder, int one_in_65536, int value) noexcept nogil:
    cdef unsigned int middle = coder.low + (<unsigned long long>(coder.high - coder.low) * one_in_65536 >> 16)
    cdef unsigned int ones = -(value != 0)
    coder.high ^= (coder.high ^ middle) & ones
    coder.low ^= (coder.low ^ (middle + 1)) & ~ones
    while (coder.low ^ coder.high) >> 24 == 0 and not coder.failed:
        coder.shift()
    return value

cdef inline int coded_bit(BinaryCoder coder, int one_in_65536, int value) noexcept nogil:
    return read_bit(coder, one_in_65536) if coder.reading else written_bit(coder, one_in_65536, value)

# How models are chosen by a size.
cdef inline int capped_bit_length(long long size, int most) noexcept nogil:
    cdef int length = 0
    while size >> length and length < most:
        length += 1
    return length
