# How a template follows from its steps. An encoder quantises with these same functions.

cdef enum:
    ORDER = 4  # of the colour filter
    COLOUR_BITS = 6  # fraction bits of its coefficients
    TEMPLATE_UNIT = 1024
    LARGEST_STEP = 1 << 15
    LARGEST_COLOUR = 1023
    LARGEST_COARSENESS = 63

cdef inline long long step_size(long long profile, int coarseness) noexcept nogil:
    cdef int code = min(profile + coarseness, 190)
    return max(1, <long long>(4 + (code & 3)) << (code >> 2) >> 12)

cdef inline long long next_entry(long long* entry, long long* colour, long long push) noexcept nogil:
    cdef long long total = 1 << (COLOUR_BITS - 1), limit = 1LL << 42
    cdef int k
    for k in range(ORDER):
        total += colour[k] * entry[-1 - k]
    return max(-limit, min((total >> COLOUR_BITS) + push, limit))
