# The two running means of the folded residuals, from which the next residual's scale is mostly judged.
cdef enum:
    MEAN_BITS = 6  # their fraction bits
    FIRST_MEAN = 256
    FAST_SHIFT = 2  # over about 4 samples, so that it follows a QRS complex
    SLOW_SHIFT = 5  # over about 32, so that it measures the noise

cdef inline long long followed(long long mean, unsigned int folded, int shift) noexcept nogil:
    return mean + (((<long long>folded << MEAN_BITS) - mean) >> shift)
