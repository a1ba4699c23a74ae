"""One way to print numbers. Each that it can print has an integer *code*, and neighbours have neighbouring codes."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from ecgzip.errors import DamagedError

FARTHEST = 400  # power of ten
MOST_DIGITS = 40


class Grid(IntEnum):
    """What a code counts."""

    DIGITS = 0  # units of the last printed digit
    DOUBLES = 1
    SINGLES = 2


class Form(IntEnum):
    FIXED = 0  # `precision` digits after the point
    SIGNIFICANT = 1  # that many in all
    SHORTEST_DOUBLE = 2  # as few as read back as the same number
    SHORTEST_SINGLE = 3


class Trim(IntEnum):
    NONE = 0
    ZEROS = 1  # at the end of the fraction
    ZEROS_BUT_ONE = 2


_FLOATS = {Grid.DOUBLES: struct.Struct(">d"), Grid.SINGLES: struct.Struct(">f")}
_LARGEST_BITS = {Grid.DOUBLES: 0x7FEFFFFFFFFFFFFF, Grid.SINGLES: 0x7F7FFFFF}
_LARGEST_SINGLE = 3.4028234663852886e38


class Style(NamedTuple):
    grid: int = Grid.DIGITS
    form: int = Form.FIXED
    precision: int = 0
    trim: int = Trim.NONE
    whole_digits: int = 1  # at least, before the point
    width: int = 0  # to which spaces fill it from the left
    exponent_digits: int = 2
    lowest: int = -FARTHEST  # the exponents that are not printed: from this one,
    beyond: int = FARTHEST  # and up to this one
    prefix: bytes = b""
    suffix: bytes = b""
    minus: bytes = b"-"
    plus: bytes = b""
    group: bytes = b""
    point: bytes = b"."
    exponent_plus: bytes = b"e+"
    exponent_minus: bytes = b"e-"

    def code_of(self, value: float) -> int:
        """Return the code of the nearest printable number."""
        size = abs(value)
        if self.grid != Grid.DIGITS:
            code = int.from_bytes(
                _FLOATS[Grid(self.grid)].pack(size if self.grid == Grid.DOUBLES else min(size, _LARGEST_SINGLE))
            )
        elif self.form == Form.FIXED:
            code = int(f"{size:.{self.precision}f}".replace(".", ""))
        else:
            digits, exponent = _significant(size, self.precision)
            code = self.code_of_digits(int(digits), exponent)
        return code if math.copysign(1, value) > 0 else -1 - code

    def code_of_digits(self, digits: int, exponent: int) -> int:
        return (exponent + FARTHEST) * 10**self.precision + digits if digits else 0

    def text_of(self, code: int) -> bytes:
        size, tail = code if code >= 0 else -1 - code, b""
        if size >> 1500:
            raise DamagedError("a number of its text is too large")
        if self.form == Form.FIXED:
            digits = b"%0*d" % (self.precision + 1, size) if self.grid == Grid.DIGITS else self._fixed(size)
            whole, fraction = digits[: len(digits) - self.precision], digits[len(digits) - self.precision :]
        else:
            whole, fraction, tail = self._by_exponent(size)
        if self.trim:
            fraction = fraction.rstrip(b"0") or b"0" * (self.trim == Trim.ZEROS_BUT_ONE and not tail)
        whole = whole.lstrip(b"0").zfill(self.whole_digits or not fraction)
        if self.group:
            whole = self.group.join([whole[max(0, end - 3) : end] for end in range(len(whole), 0, -3)][::-1])
        number = (self.plus if code >= 0 else self.minus) + whole + (fraction and self.point + fraction) + tail
        return self.prefix + number.rjust(self.width) + self.suffix

    def _real(self, size: int) -> float:
        layout = _FLOATS[grid := Grid(self.grid)]
        if size > _LARGEST_BITS[grid]:
            raise DamagedError("a number of its text is not finite")
        return layout.unpack(size.to_bytes(layout.size))[0]

    def _fixed(self, size: int) -> bytes:
        return (b"%.*f" % (self.precision, self._real(size))).replace(b".", b"")

    def _by_exponent(self, size: int) -> tuple[bytes, bytes, bytes]:
        if self.grid == Grid.DIGITS:
            exponent, rest = divmod(size, 10**self.precision)
            digits, exponent = b"%0*d" % (self.precision, rest), exponent - FARTHEST if size else 0
            if exponent > FARTHEST:
                raise DamagedError("a number of its text is too large")
        elif self.form == Form.SIGNIFICANT:
            digits, exponent = _significant(self._real(size), self.precision)
        else:
            digits, exponent = _shortest(self._real(size), self.form == Form.SHORTEST_SINGLE)
        if not self.lowest <= exponent < self.beyond:
            letter = self.exponent_minus if exponent < 0 else self.exponent_plus
            return digits[:1], digits[1:], letter + b"%0*d" % (self.exponent_digits, abs(exponent))
        if exponent < 0:
            return b"", b"0" * (-1 - exponent) + digits, b""
        return digits[: exponent + 1].ljust(exponent + 1, b"0"), digits[exponent + 1 :], b""


def _significant(size: float, count: int) -> tuple[bytes, int]:
    digits, _, exponent = (b"%.*e" % (count - 1, size)).partition(b"e")
    return digits.replace(b".", b""), int(exponent)


def _shortest(size: float, is_single: bool) -> tuple[bytes, int]:
    single = _FLOATS[Grid.SINGLES]
    count = 1 if is_single else max(1, len(repr(size).partition("e")[0].replace(".", "").strip("0")))
    while count < 17:
        read = float(b"%.*e" % (count - 1, size))
        if size == (single.unpack(single.pack(min(read, _LARGEST_SINGLE)))[0] if is_single else read):
            break
        count += 1
    return _significant(size, count)
