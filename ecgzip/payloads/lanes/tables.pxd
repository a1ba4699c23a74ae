from ecgzip.payloads.binary_coder.coder cimport BinaryCoder
from ecgzip.payloads.lanes.fields cimport Models
from ecgzip.payloads.lanes.model cimport TokenTables
from ecgzip.payloads.lanes.numbers cimport TABLES

cdef enum:
    WIDTHS = 80  # of curves, eight an octave
    COUNTED = 8  # in place of the number of a curve's power: the table has roots of its own
    CURVES = COUNTED * WIDTHS

cdef int code_tables(BinaryCoder coder, Models* models, TokenTables* tables) except -1 nogil
cdef short* curve_frequencies(int curve) noexcept nogil
cdef int frequencies_of(TokenTables* tables, int table, short* out) noexcept nogil
cdef void fill_slots(TokenTables* tables, unsigned int* slots, int* tokens) noexcept nogil

# The tables that the contexts use are those from the first to before the end.
cdef inline int first_table(TokenTables* tables) noexcept nogil:
    return min(tables.lowest, TABLES - 4)

cdef inline int end_of_tables(TokenTables* tables) noexcept nogil:
    return min(tables.highest + 1, TABLES)
