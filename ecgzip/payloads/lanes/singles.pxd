# The arithmetic on single-precision floats that the sample loop shares with an encoder, which fits its weights.

from ecgzip.payloads.lanes.numbers cimport CONTEXT_AT, FIRST_CONTEXT, FIRST_PROFILE, PROFILE_MASK, Word

cdef inline float weight_of(int code) noexcept nogil:
    # Eight codes an octave, with 128 for 1. Code 0 is 0.
    cdef Word word
    word.bits = (code + 8 * (127 - 16)) << 20 if code else 0
    return word.real

cdef inline float size_of(int folded) noexcept nogil:
    return <float>(folded & 0x7FFFFFFF) + <float>0.03125

cdef inline float next_fast(float mean, float size) noexcept nogil:
    return mean + (size - mean) * <float>0.25

cdef inline float next_slow(float mean, float size) noexcept nogil:
    return mean + (size - mean) * <float>0.03125

cdef inline float template_in(int expectation) noexcept nogil:
    cdef Word word
    word.bits = expectation & ~PROFILE_MASK
    return word.real

cdef inline float profile_in(int expectation) noexcept nogil:
    cdef Word word
    word.bits = ((expectation & PROFILE_MASK) + FIRST_PROFILE) << CONTEXT_AT
    return word.real

cdef inline int bits_of(float real) noexcept nogil:
    cdef Word word
    word.real = real
    return word.bits

cdef inline int context_of(float scale) noexcept nogil:
    return (bits_of(scale) >> CONTEXT_AT) - FIRST_CONTEXT

cdef inline float inverse_of(float profile) noexcept nogil:
    # Within 5%, and much faster than a division.
    cdef Word word
    word.bits = 0x7EF00000 - bits_of(profile)
    return word.real

cdef inline float single(double number) noexcept nogil:
    return <float>number

cdef inline float single_of(int number) noexcept nogil:
    return <float>number
