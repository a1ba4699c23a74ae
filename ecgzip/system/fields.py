"""Variable-length integers and length-prefixed bytes, which the container and the payloads are made of."""

from typing import Any

import cython as cy
from cython.cimports.cpython.bytes import PyBytes_AS_STRING

from ecgzip.errors import DamagedError


@cy.annotation_typing(False)
def varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
    return bytes(out)


@cy.annotation_typing(False)
def signed_varint(value: int) -> bytes:
    return varint(2 * value if value >= 0 else -2 * value - 1)


def sized(data: Any) -> bytes:
    return varint(len(data)) + data


@cy.ccall
@cy.annotation_typing(False)
def within(value: int, low: int, high: int, what: str) -> int:
    """`value`, which was read from a file, if it is in range."""
    if not low <= value <= high:
        raise DamagedError(f"{what} is {value}, outside {low} to {high}")
    return value


@cy.cclass
class Cursor:
    """Reads fields from bytes, and raises DamagedError where they make no sense."""

    _data: Any  # bytes, or anything that gives them when it is sliced
    _at: cy.Py_ssize_t
    _size: cy.Py_ssize_t

    def __init__(self, data: Any) -> None:
        self._data, self._at, self._size = data, 0, len(data)

    @property
    def left(self) -> int:
        return self._size - self._at

    def take(self, count: Any) -> Any:
        if count > self._size - self._at:
            raise DamagedError("a field runs past the end")
        self._at += count
        return self._data[self._at - count : self._at]

    def varint(self, what: str, low: Any = 0, high: Any = 2**56 - 1) -> int:
        count: cy.Py_ssize_t = min(8, self._size - self._at)
        is_bytes: cy.bint = type(self._data) is bytes
        source = self._data if is_bytes else bytes(self._data[self._at : self._at + count])
        byte = cy.cast(cy.p_uchar, PyBytes_AS_STRING(source)) + (self._at if is_bytes else 0)
        value: cy.longlong = 0
        for k in range(count):
            value |= cy.cast(cy.longlong, byte[k] & 127) << 7 * k
            if byte[k] < 128:
                self._at += k + 1
                return within(value, low, high, what)
        raise DamagedError(f"{what} is longer than eight bytes" if count == 8 else "a field runs past the end")

    def signed_varint(self, what: str, low: Any, high: Any) -> int:
        folded = self.varint(what)
        return within(-(folded + 1) // 2 if folded & 1 else folded // 2, low, high, what)

    def sized(self) -> Any:
        return self.take(self.varint("a length"))

    def finish(self) -> None:
        if self.left:
            raise DamagedError(f"{self.left} bytes are left over")
