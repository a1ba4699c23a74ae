# The adaptive models of the parameters' fields, by the names that spec/lanes.md gives them. Each has 256 cells.

from ecgzip.payloads.predictive.side_information cimport SideModels

cdef struct Models:
    SideModels side  # it points to those of the next two lines
    int[256] alphabet_size, level, mix_size, back, mix_shift, mix_weight, mix_offset
    int gap[9 * 256]
    int[256] words, context, tail, width, tokens
    int root[8 * 256]
    int[256] beat_count, classes, template_length, cell
    int beat[34 * 256]
    int[256] usual, first, has_templates, colour, coarseness, variant
    int profile[2 * 256]
    int step[12 * 256]
    int[256] weight, opening, guide, hum_period, hum_memory, grain, ramps, ramp_width, ramp, precision, taps
    int tap[16 * 256]
    int[256] windows, window_back, window_offset, window_taps, window_rate
