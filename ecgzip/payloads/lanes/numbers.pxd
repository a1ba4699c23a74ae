# The numbers that the lanes payload's kernels share, and the arithmetic on them.

cdef enum:
    # Strands at work together: in an encoder, and at most in a decoder. The format depends on neither.
    LANES = 16
    MOST_LANES = 32
    BEFORE = 128  # rows of zeros around a track: how far a tap may reach
    AFTER = 16
    SPARE_ROWS = 3  # beyond a strand's end, which the last quad may read

    # The limits of the format. Python code has some of them from layout.py and predictor.py.
    MOST_CHANNELS = 32
    MOST_STRANDS = 16  # of a stretch
    SHORTEST_STRAND = 64  # but a part's only strand may be shorter
    LONGEST_STRAND = 1 << 15
    MOST_CLASSES = 32
    MOST_PLACES = (1 << 14) - 1  # in all of a channel's templates, so that those of four quarters have 16 bits
    LONGEST_CELL = 256
    MOST_RAMPS = 3
    MOST_TAPS = 256
    MOST_LEARNED = 128  # taps whose coefficients a strand learns
    SHORTEST_HUM = 4  # its period; nor may a tap read it any nearer
    LONGEST_HUM = 64
    COARSEST_GRAIN = 11
    LARGEST_WEIGHT = 191  # as a code
    FRACTIONS = 16  # that the rounding of a mix can drop

    # The tracks: a tap reads one of the first three, and a window the last.
    DEVIATION = 0
    RESIDUAL = 1
    HUM = 2
    RELATIVE = 3

    # A slot of a table is one word: its token, the token's frequency, and which of the token's slots it is.
    SLOT_BITS = 10
    SLOTS = 1 << SLOT_BITS
    FREQUENCY_AT = 12
    TOKEN_AT = 24
    ESCAPE = 255  # stands for every token that a table lacks
    ESCAPE_ORDER = 2  # of the Exp-Golomb code that follows it
    LONGEST_ESCAPE = 31
    WORD_BITS = 16  # of a stream

    # A context is a scale's exponent and two bits of its mantissa, counted from that of 2^-5.
    CONTEXT_AT = 21
    FIRST_CONTEXT = 4 * (127 - 5)
    LAST_CONTEXT = 143
    TABLES = 40  # higher contexts use the last four, and leave low bits of a residual uncoded

    # An expectation is one word: a template's value as a float, with a profile's code in place of its lowest bits.
    PROFILE_MASK = 255
    FIRST_PROFILE = 4 * (127 - 8)
    LAST_PROFILE = 159

cdef union Word:
    float real
    int bits

cdef inline int table_of(int context) noexcept nogil:
    return min(context, TABLES - 4 + (context & 3))

cdef inline int low_bits_of(int context) noexcept nogil:
    return (context - table_of(context)) >> 2
