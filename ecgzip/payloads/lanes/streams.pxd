# The strands' rANS streams, as the sample loop reads them. It is all here so that the loop can inline it.

from ecgzip.payloads.lanes.numbers cimport (
    ESCAPE, ESCAPE_ORDER, FREQUENCY_AT, LONGEST_ESCAPE, MOST_LANES, SLOT_BITS, SLOTS, TABLES, TOKEN_AT, WORD_BITS,
    low_bits_of, table_of
)

cdef struct Readers:
    # One rANS decoder a lane. `at` and `end` count the words of all the lanes together.
    unsigned int state[32]
    int at[32]
    int end[32]

cdef struct Streams:
    # Those of the strands that are being decoded.
    Readers readers
    unsigned int* words
    unsigned int* slots  # by table and slot
    int* tokens  # how many each table has

cdef inline void open_streams(Streams* streams, unsigned char* data, long long* sizes, Py_ssize_t lanes) noexcept nogil:
    # `data` holds the streams of a batch's strands in turn, and `sizes` are their words.
    cdef unsigned int* word = streams.words
    cdef unsigned int state
    cdef Py_ssize_t i, lane, count = 0
    cdef int at = 0, end
    for lane in range(lanes):
        count += sizes[lane]
    for i in range(count):
        word[i] = data[2 * i] | data[2 * i + 1] << 8
    word[count] = 0
    for lane in range(MOST_LANES):
        end, state = at + (sizes[lane] if lane < lanes else 0), 0
        while at < end and state >> WORD_BITS == 0:
            state = state << WORD_BITS | word[at]
            at += 1
        streams.readers.state[lane], streams.readers.at[lane], streams.readers.end[lane] = state, at, end
        at = end

cdef inline bint is_finished(Streams* streams, Py_ssize_t lane) noexcept nogil:
    # Whether the lane's stream has been used up exactly.
    return streams.readers.state[lane] == 0 and streams.readers.at[lane] == streams.readers.end[lane]

cdef inline unsigned int read_bits(Readers* readers, unsigned int* word, int lane, int count) noexcept nogil:
    cdef unsigned int value = 0, state = readers.state[lane]
    cdef int done = 0, now
    while done < count:
        now = min(count - done, WORD_BITS)
        value |= (state & ((1u << now) - 1)) << done
        state >>= now
        done += now
        if state >> WORD_BITS == 0 and readers.at[lane] < readers.end[lane]:
            state = state << WORD_BITS | word[readers.at[lane]]
            readers.at[lane] += 1
    readers.state[lane] = state
    return value

cdef inline unsigned int read_excess(Readers* readers, unsigned int* word, int lane) noexcept nogil:
    cdef int length = ESCAPE_ORDER
    while length < LONGEST_ESCAPE and read_bits(readers, word, lane, 1):
        length += 1
    return (1u << length) - (1u << ESCAPE_ORDER) + read_bits(readers, word, lane, length + (length == LONGEST_ESCAPE))

cdef inline void refill(Readers* readers, unsigned int* words, Py_ssize_t lanes) noexcept nogil:
    cdef Py_ssize_t lane
    cdef unsigned int state, longer
    cdef int takes
    for lane in range(lanes):
        state = readers.state[lane]
        longer = state << WORD_BITS | words[readers.at[lane]]
        takes = -((state >> WORD_BITS == 0) & (readers.at[lane] < readers.end[lane]))
        readers.state[lane] = state ^ ((state ^ longer) & takes)
        readers.at[lane] -= takes

cdef inline void read_row(
    Readers* readers, unsigned int* slots, unsigned int* words, int* tokens, Py_ssize_t lanes, int* context, int* folded
) noexcept nogil:
    # The next folded residual of every lane. Most rows have no escape and no low bits.
    cdef Py_ssize_t lane
    cdef unsigned int state, slot, rest
    cdef int unusual = 0, most = 0, escapes = 0, done = 0, now
    cdef int low_bits[32]
    for lane in range(lanes):
        state = readers.state[lane]
        slot = slots[table_of(context[lane]) * SLOTS + <int>(state & (SLOTS - 1))]
        readers.state[lane] = (slot >> FREQUENCY_AT & 4095) * (state >> SLOT_BITS) + (slot & 4095)
        folded[lane] = slot >> TOKEN_AT
        unusual |= (folded[lane] + (256 - ESCAPE)) | (context[lane] + (256 - TABLES))
    refill(readers, words, lanes)
    if unusual < 256:
        return

    for lane in range(lanes):
        low_bits[lane] = low_bits_of(context[lane])
        most, escapes = max(most, low_bits[lane]), escapes | (folded[lane] == ESCAPE)
    for lane in range(lanes if escapes else 0):
        if folded[lane] == ESCAPE:
            folded[lane] = tokens[table_of(context[lane])] + read_excess(readers, words, lane)
    for lane in range(lanes):
        folded[lane] = <unsigned int>folded[lane] << low_bits[lane]
    while done < most:
        for lane in range(lanes):
            now = max(0, min(low_bits[lane] - done, WORD_BITS))
            rest = readers.state[lane] >> now
            folded[lane] |= (readers.state[lane] - (rest << now)) << done
            readers.state[lane] = rest
        refill(readers, words, lanes)
        done += WORD_BITS
