"""The adaptive binary arithmetic coder of spec/binary-coder.md.

One class writes and reads. Each method takes the value to write, which a reader ignores, and returns
the value written or read; so a model is written once and cannot differ between the two directions.
"""

import cython as cy
import numpy as np
from cython.cimports.cpython.bytearray import PyByteArray_AS_STRING, PyByteArray_GET_SIZE
from cython.cimports.ecgzip.payloads.binary_coder.coder import LONGEST, MODEL_CELLS, SIGN_CELL, coded_bit
from cython.cimports.ecgzip.system.native import int64s, octets
from cython.cimports.libc.stdlib import free, realloc
from numpy.typing import ArrayLike, NDArray

from ecgzip.errors import DamagedError
from ecgzip.system.fields import within

# A cell that has seen n bits moves by 1/(n + 2) towards the next, as a count of ones would, until it
# settles at 1/128 and follows a changing source.
_SETTLED = cy.declare(cy.int, 126)
_STEPS = cy.declare(cy.int[127])
for _seen in range(127):
    _STEPS[_seen] = 32768 // (_seen + 2)


@cy.cclass
class BinaryCoder:
    """Reads `source`, or writes if there is none."""

    def __init__(self, source: bytes | None = None) -> None:
        self.reading = source is not None
        self.failed = False
        self.source = source
        self.models: dict[object, bytearray] = {}
        self.low, self.high, self.window = 0, 0xFFFFFFFF, 0
        self.at, self.size = 0, 0
        if source is not None:
            self.size = len(source)
            self.data = octets(source, self.size)
            self.window, self.at = int.from_bytes(source[:4].ljust(4, b"\0")), 4

    def __dealloc__(self) -> None:
        if not self.reading:
            free(self.data)

    def shift(self) -> cy.void:
        """A writer puts out one byte."""
        if self.at == self.size:
            grown = cy.cast(cy.p_uchar, realloc(self.data, 2 * self.size + 4096))
            if grown == cy.NULL:
                self.failed = True
                return
            self.data, self.size = grown, 2 * self.size + 4096
        self.data[self.at] = self.low >> 24
        self.at += 1
        self.low <<= 8
        self.high = self.high << 8 | 255

    def adaptive_bit(self, cell: cy.p_int, value: cy.int) -> cy.int:
        return _adaptive_bit(self, cell, value)

    def natural(self, model: cy.p_int, value: cy.longlong) -> cy.longlong:
        """An Elias gamma code of value + 1, whose length and first two bits are modelled."""
        if self.reading and not _adaptive_bit(self, model, 0):  # by far the commonest, in the fewest instructions
            return 0
        value += 1
        length: cy.int = self.reading
        while length < LONGEST and _adaptive_bit(self, model + length, value >> (length + 1) != 0):
            length += 1
        coded: cy.longlong = 1
        for place in range(length - 1, -1, -1):
            wanted: cy.int = value >> place & 1
            if coded < 4:
                coded = 2 * coded + _adaptive_bit(self, model + LONGEST + 4 * length + coded, wanted)
            else:
                coded = 2 * coded + coded_bit(self, 32768, wanted)
        return coded - 1

    def integer(self, model: cy.p_int, value: cy.longlong) -> cy.longlong:
        size = BinaryCoder.natural(self, model, value if value >= 0 else -value)
        return -size if size and _adaptive_bit(self, model + SIGN_CELL, value < 0) else size

    def working_copy(self, given: ArrayLike, count: int) -> NDArray[np.int64]:
        """What a loop that writes or reads `count` numbers works on: the given ones, or zeros to fill."""
        return np.zeros(count, np.int64) if self.reading else np.array(given, np.int64).ravel()

    def cells_of(self, name: object, count: cy.Py_ssize_t) -> cy.p_int:
        """The `count` models that go by `name`, fresh at their first use. They last as long as the coder."""
        size: cy.Py_ssize_t = count * MODEL_CELLS * cy.sizeof(cy.int)
        if (cells := self.models.get(name)) is None:
            cells = self.models[name] = bytearray(size)
        if PyByteArray_GET_SIZE(cells) < size:
            raise ValueError(f"there are fewer than {count} models named {name}")
        return cy.cast(cy.p_int, PyByteArray_AS_STRING(cells))

    def field(self, name: object, value: cy.longlong, low: cy.longlong, high: cy.longlong) -> cy.longlong:
        """As `number`, for compiled callers."""
        cells = self.cells_of(name, 1)
        value = self.integer(cells, value) if low < 0 else self.natural(cells, value)
        if not low <= value <= high:
            within(value, low, high, f"the field {name}")
        return value

    def refuse(self, name: cy.p_const_char, value: cy.longlong, low: cy.longlong, high: cy.longlong) -> cy.int:
        raise DamagedError(f"the field {name.decode()} is {value}, outside {low} to {high}")

    def number(self, name: object, value: int, low: int, high: int) -> int:
        """One number under the model `name`: an integer if `low` is negative, else a natural one."""
        cells = self.cells_of(name, 1)
        coded = self.integer(cells, value) if low < 0 else self.natural(cells, value)
        return coded if low <= coded <= high else within(coded, low, high, f"the field {name}")

    def numbers(self, name: object, values: ArrayLike, count: cy.Py_ssize_t, low: int, high: int) -> NDArray[np.int64]:
        """`count` numbers in a row, as `number` codes each."""
        coded = self.working_copy(values, count)
        cells, out = self.cells_of(name, 1), int64s(coded, count)
        is_signed: cy.bint = low < 0
        smallest: cy.longlong = low
        largest: cy.longlong = high
        for i in range(count):
            out[i] = self.integer(cells, out[i]) if is_signed else self.natural(cells, out[i])
            if not smallest <= out[i] <= largest:
                within(out[i], low, high, f"the field {name}")
        return coded

    def written(self) -> int:
        """How many bytes are out so far."""
        return self.at

    def finish(self) -> bytes:
        """A writer's bytes. A reader checks that it has used exactly its own."""
        if self.reading:
            if self.at != self.size + 3:
                raise DamagedError("its coded data does not end where the payload does")
            return b""
        self.low += 1 << 24  # this byte and zeros after it lie between low and high
        self.shift()
        if self.failed:
            raise MemoryError
        return self.data[: self.at]


def damaged(cause: cy.p_const_char) -> cy.int:
    """Raises the error, for code that does not hold the GIL."""
    raise DamagedError(cause.decode())


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _adaptive_bit(coder: BinaryCoder, cell: cy.p_int, value: cy.int) -> cy.int:
    """A cell holds (probability - 32768) * 256 + the bits seen, so that a fresh one is zero."""
    probability: cy.int = (cell[0] >> 8) + 32768
    seen: cy.int = cell[0] & 255
    value = coded_bit(coder, probability, value)
    up: cy.int = (65535 - probability) * _STEPS[seen] >> 15
    down: cy.int = (probability - 1) * _STEPS[seen] >> 15
    probability += ((up + down) & -(value != 0)) - down  # without a branch, which could not be foreseen
    cell[0] = (probability - 32768) * 256 + seen + (seen < _SETTLED)
    return value
