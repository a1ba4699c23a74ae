from ecgzip.payloads.binary_coder.coder cimport MODEL_CELLS

cdef enum:
    # A decision's weights: where each context's lie. A weight is two ints: log-odds in 1/2^16, and how often it was used.
    NEIGHBOURS = 0  # 48: the sizes of the four coefficients before
    PARENT = 48  # 16: those of the coarser band at this time
    PREVIOUS = 64  # 8: those of the channel before
    RECENT = 72  # 16: the band's running mean size
    BAND = 88  # 16
    PHASE = 104  # 16 bands of 128: where in which kind of beat
    DECISION = 2 * (104 + 16 * 128)
    # After three decisions' weights come the cells of the binary coder.
    GROUPS = 3 * DECISION  # 16 bands of 128 phases of 4
    SIGNS = GROUPS + 16 * 512  # 16 bands of 27
    NUMBERS = SIGNS + 16 * 27  # 8 models for large sizes and 8 for the approximation
    STATE_INTS = NUMBERS + 16 * MODEL_CELLS

    SPARSE = 2048  # a running mean size of 1/8
    SETTLED = 255  # uses of a weight

    # What a pass over a band does. The loop is compiled once for each.
    READING = 0
    WRITING = 1
    QUANTISING = 2
