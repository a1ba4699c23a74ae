"""The loops over a table's bytes: into lines and cells, and those into numbers."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.formats.csv.scanner import Number, Span
from cython.cimports.ecgzip.system.native import doubles, int32s, octets
from cython.cimports.libc.string import memcmp
from numpy.typing import NDArray

from ecgzip.model.record import Reals

Places = NDArray[np.int32]
Flags = NDArray[np.uint8]

# What a cell is. A number may be MARKED, by a decimal mark, and GROUPED, by the other of point and comma.
BLANK, NUMBER, MISSING, TEXT, MARKED, GROUPED = 0, 1, 2, 4, 8, 16
_NUMBER, _MISSING, _TEXT = cy.declare(cy.int, NUMBER), cy.declare(cy.int, MISSING), cy.declare(cy.int, TEXT)
_MARKED, _GROUPED = cy.declare(cy.int, MARKED), cy.declare(cy.int, GROUPED)

MISSING_WORDS = ("nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "<na>", "nat", "!", "?")
_WORD_COUNT = cy.declare(cy.int, len(MISSING_WORDS))
_WORDS = cy.declare(cy.ulonglong[16])
for _at, _word in enumerate(MISSING_WORDS):
    _WORDS[_at] = int.from_bytes(_word.encode())

_FARTHEST = cy.declare(cy.int, 280)  # power of ten: beyond it, a number is taken for text or for zero
_TENS = cy.declare(cy.double[281])
for _at in range(281):
    _TENS[_at] = float(f"1e{_at}")
_FULL_DIGITS = cy.declare(cy.int, 19)  # that 64 bits hold
_FULL = cy.declare(cy.ulonglong, 10**18)  # from here on, a further digit might not fit
_WHOLE_TENS = cy.declare(cy.ulonglong[20])
for _at in range(20):
    _WHOLE_TENS[_at] = int("1" + "0" * _at)
_SIGNS = cy.declare(cy.double[2], [1, -1])

_AROUND = cy.declare(cy.uchar[256])  # the bytes that may stand around a cell's content
for _word in " \t\"'\0\x1a":
    _AROUND[ord(_word)] = 1


def scan(
    data: bytes, start: cy.int, separator: cy.uchar, quoted: cy.bint, decimals: bytes, most: cy.Py_ssize_t
) -> tuple[Places, Places, Places, Reals, Flags, Places]:
    """Up to `most` lines from `start` on. A space as `separator` stands for any run of spaces and tabs.

    `decimals` has a decimal mark for each column that is wanted. It gives, as cells.Cells names them: edges, counts,
    filled, values, kinds; and the most places, the most digits and all the kinds of each column.
    """
    width: cy.Py_ssize_t = len(decimals)
    size: cy.Py_ssize_t = len(data)
    base, decimal = octets(data, size), octets(decimals, width)
    at: cy.p_uchar = base + min(start, size)
    end: cy.p_uchar = base + size
    most = min(most, _line_ends(at, end - at) + 1)
    edges, sizes = np.empty((most + 1, width + 1), np.int32), np.empty((2, most), np.int32)
    values, kinds, facts = np.empty((width, most)), np.empty((width, most), np.uint8), np.zeros((width, 3), np.int32)
    edge, size_of = int32s(edges, (most + 1) * (width + 1)), int32s(sizes, 2 * most)
    value, kind_of, fact = doubles(values, width * most), octets(kinds, width * most), int32s(facts, 3 * width)
    nan: cy.double = np.nan
    number = Number(0, 0, False)
    lines: cy.Py_ssize_t = 0
    with cy.nogil:
        while at < end and lines < most:
            edge[0] = at - base
            count: cy.Py_ssize_t = 0
            filled: cy.Py_ssize_t = 0
            while True:
                first, mark = at, decimal[count] if count < width else 46
                kind: cy.int = 0
                at = _plain_number(first + (count > 0), mark, cy.address(number), cy.address(kind))
                if not kind or not (at[0] == separator or at[0] == 10 or at[0] == 13):
                    at = (
                        _word_end(first, end)
                        if separator == 32
                        else _cell_end(first + (count > 0), end, separator, quoted)
                    )
                    if at == first and separator == 32:
                        break
                    kind = _any_cell(_content(first, at, separator), mark, separator, cy.address(number))
                if count < width:
                    place = count * most + lines
                    edge[count + 1], kind_of[place] = at - base, kind
                    value[place] = _value(number) if kind & _NUMBER else nan
                    _note(fact + 3 * count, kind, number)
                count += 1
                filled = count if kind else filled
                if at == end or at[0] == 10 or at[0] == 13:
                    break
            for k in range(count, width):
                edge[k + 1], kind_of[k * most + lines], value[k * most + lines] = edge[k], 0, nan
            while at < end and at[0] != 10 and at[0] != 13:
                at += 1
            at += 2 if at + 1 < end and at[0] == 13 and at[1] == 10 else at < end
            size_of[lines], size_of[most + lines] = count, filled
            edge += width + 1
            lines += 1
        edge[0] = at - base
    return edges[: lines + 1], sizes[0, :lines], sizes[1, :lines], values[:, :lines], kinds[:, :lines], facts.T


@cy.cfunc
@cy.exceptval(check=False)
def _line_ends(at: cy.p_uchar, size: cy.Py_ssize_t) -> cy.Py_ssize_t:
    """A CR LF counts twice."""
    count: cy.Py_ssize_t = 0
    with cy.nogil:
        for chunk in range(size // 128 + 1):
            in_chunk: cy.uchar = 0
            for i in range(128 * chunk, min(128 * chunk + 128, size)):
                in_chunk += (at[i] == 10) | (at[i] == 13)
            count += in_chunk
    return count


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _plain_number(at: cy.p_uchar, decimal: cy.uchar, out: cy.pointer[Number], kind: cy.p_int) -> cy.p_uchar:
    """The quick way for such as -0.145; else `kind` stays 0. It stops at the zero byte that follows any `bytes`."""
    out.is_negative = at[0] == 45
    at += out.is_negative
    first = at
    mantissa: cy.ulonglong = 0
    while (digit := cy.cast(cy.uchar, at[0] - 48)) < 10:
        mantissa, at = 10 * mantissa + digit, at + 1
    point = at
    if at[0] == decimal and _is_digit(at + 1, at + 2):
        at += 1
        while (digit := cy.cast(cy.uchar, at[0] - 48)) < 10:
            mantissa, at = 10 * mantissa + digit, at + 1
    out.mantissa, out.power = mantissa, point - at + (at > point)
    is_short: cy.bint = at - first - (at > point) <= _FULL_DIGITS + (first[0] == 48)
    kind[0] = (_NUMBER | _MARKED * (at > point)) * (point > first) * is_short
    return at


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _any_cell(cell: Span, decimal: cy.uchar, separator: cy.uchar, out: cy.pointer[Number]) -> cy.int:
    if cell.first == cell.end:
        return 0
    kind = _number(cell.first, cell.end, decimal, separator, out)
    return _MISSING if kind == _TEXT and _is_missing(cell.first, cell.end) else kind


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _value(number: Number) -> cy.double:
    """Up to 15 digits give the nearest double, and more give one of its neighbours at worst."""
    while number.mantissa >> 53 and number.power < 0 and number.mantissa % 10 == 0:
        number.mantissa, number.power = number.mantissa // 10, number.power + 1
    size: cy.double = number.mantissa
    return (size / _TENS[-number.power] if number.power <= 0 else size * _TENS[number.power]) * _SIGNS[
        number.is_negative
    ]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _note(fact: cy.p_int, kind: cy.int, number: Number) -> cy.void:
    """A column's most places and most digits, less the zeros that end a fraction; and its kinds."""
    fact[2] |= kind
    if kind & _NUMBER and (-number.power > fact[0] or number.mantissa >= _WHOLE_TENS[fact[1]]):
        while number.power < 0 and number.mantissa % 10 == 0:
            number.mantissa, number.power = number.mantissa // 10, number.power + 1
        fact[0] = max(fact[0], -number.power)
        while number.mantissa >= _WHOLE_TENS[fact[1]]:
            fact[1] += 1


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _cell_end(at: cy.p_uchar, end: cy.p_uchar, separator: cy.uchar, quoted: cy.bint) -> cy.p_uchar:
    while at < end and at[0] == 32:
        at += 1
    while quoted and at < end and at[0] == 34 and (closed := _after(at, end, 34)) > at:  # twice for a doubled quote
        at = closed
    while at < end and at[0] != separator and at[0] != 10 and at[0] != 13:
        at += 1
    return at


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _word_end(first: cy.p_uchar, end: cy.p_uchar) -> cy.p_uchar:
    """`first`, if the line has no more words. Quotes and square brackets hold one together."""
    at = first
    while at < end and (at[0] == 32 or at[0] == 9):
        at += 1
    if at == end or at[0] == 10 or at[0] == 13:
        return first
    if at[0] == 34 or at[0] == 39 or at[0] == 91:
        at = _after(at, end, 93 if at[0] == 91 else at[0])
    while at < end and at[0] != 32 and at[0] != 9 and at[0] != 10 and at[0] != 13:
        at += 1
    return at


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _after(opening: cy.p_uchar, end: cy.p_uchar, closing: cy.uchar) -> cy.p_uchar:
    """The place behind the line's next `closing`; `opening` if it has none."""
    at = opening + 1
    while at < end and at[0] != closing and at[0] != 10 and at[0] != 13:
        at += 1
    return at + 1 if at < end and at[0] == closing else opening


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _content(first: cy.p_uchar, end: cy.p_uchar, separator: cy.uchar) -> Span:
    """Without the separator, and the spaces and quotes around it. If that leaves nothing, it lies at `end`."""
    first += first < end and first[0] == separator
    while first < end and (_AROUND[first[0]] or _is_hard_space(first, end)):
        first += 2 - _AROUND[first[0]]
    while first < end and (_AROUND[end[-1]] or (end - first > 2 and _is_hard_space(end - 2, end))):
        end -= 2 - _AROUND[end[-1]]
    return Span(first, end)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _is_hard_space(at: cy.p_uchar, end: cy.p_uchar) -> cy.bint:
    return at[0] == 0xC2 and at + 1 < end and at[1] == 0xA0


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _is_digit(at: cy.p_uchar, end: cy.p_uchar) -> cy.bint:
    return at < end and 48 <= at[0] <= 57


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _number(at: cy.p_uchar, end: cy.p_uchar, decimal: cy.uchar, separator: cy.uchar, out: cy.pointer[Number]) -> cy.int:
    kind: cy.int = _NUMBER
    is_negative: cy.bint = at[0] == 45
    if at[0] == 0xE2 and end - at > 3 and (memcmp(at, b"\xe2\x88\x92", 3) == 0 or memcmp(at, b"\xe2\x80\x93", 3) == 0):
        is_negative, at = True, at + 3  # a minus sign, or an en dash
    else:
        at += is_negative or at[0] == 43
    first = at
    mantissa: cy.ulonglong = 0
    power: cy.int = 0
    while True:
        while _is_digit(at, end):
            if mantissa < _FULL:
                mantissa = 10 * mantissa + (at[0] - 48)
            else:
                power += 1
            at += 1
        may_go_on: cy.bint = first < at < end and at[0] != decimal and first[0] != 48
        if not may_go_on or not (size := _group(at, end, separator)):
            break
        if _is_digit(first + 3, at) and _is_digit(first + 2, at) and _is_digit(first + 1, at):
            return _TEXT  # its first group has more than three digits
        kind |= _GROUPED * (at[0] == 44 or at[0] == 46)
        at += size
    has_digits: cy.bint = at > first
    if at < end and at[0] == decimal:
        kind, at = kind | _MARKED, at + 1
        has_digits |= _is_digit(at, end)
        while _is_digit(at, end):
            if mantissa < _FULL:
                mantissa, power = 10 * mantissa + (at[0] - 48), power - 1
            at += 1
    if at + 1 < end and at[0] | 32 == 101:
        sign: cy.int = -1 if at[1] == 45 else 1
        exponent: cy.int = 0
        at += 1 + (at[1] == 45 or at[1] == 43)
        has_digits &= _is_digit(at, end)
        while _is_digit(at, end):
            exponent, at = min(10 * exponent + (at[0] - 48), 9999), at + 1
        power += sign * exponent
    if at < end or not has_digits or (power > _FARTHEST and mantissa):
        return _TEXT
    is_zero: cy.bint = not mantissa or power < -_FARTHEST
    out[0] = Number(0 if is_zero else mantissa, 0 if is_zero else power, is_negative)
    return kind


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _group(at: cy.p_uchar, end: cy.p_uchar, separator: cy.uchar) -> cy.int:
    """The bytes of a thousands separator, if one stands here before exactly three digits."""
    size: cy.int = at[0] == 44 or at[0] == 46 or at[0] == 39 or at[0] == 0xA0 or (at[0] == 32 and separator != 44)
    if _is_hard_space(at, end):
        size = 2
    elif end - at > 3 and at[0] == 0xE2 and at[1] == 0x80 and (at[2] == 0xAF or at[2] == 0x89 or at[2] == 0x99):
        size = 3  # a narrow space, a thin one, or an apostrophe
    at += size
    is_three: cy.bint = (
        _is_digit(at, end) and _is_digit(at + 1, end) and _is_digit(at + 2, end) and not _is_digit(at + 3, end)
    )
    return size if is_three else 0


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _is_missing(at: cy.p_uchar, end: cy.p_uchar) -> cy.bint:
    if end - at > 8:
        return False
    word: cy.ulonglong = 0
    while at < end:
        word, at = word << 8 | (at[0] | 32 if 65 <= at[0] <= 90 else at[0]), at + 1
    for k in range(_WORD_COUNT):
        if word == _WORDS[k]:
            return True
    return False


def clock_seconds(data: bytes, firsts: Places, ends: Places) -> tuple[Reals, Flags, Places, int]:
    """Of cells such as `2020-01-01 10:00:07.250 PM`, the last number of the clock: here 7.25.

    Also whether the rest of a cell differs from that of the one before, as it does if it has no such clock; where the
    number begins and ends; and the most decimal places, less zeros at the end.
    """
    count: cy.Py_ssize_t = len(firsts)
    seconds, changes, spans = np.zeros(count), np.ones(count, np.uint8), np.empty((count, 2), np.int32)
    base, first, end = octets(data, ends.max(initial=0)), int32s(firsts, count), int32s(ends, count)
    second, changed, span = doubles(seconds, count), octets(changes, count), int32s(spans, 2 * count)
    number = Number(0, 0, False)
    fact = cy.declare(cy.int[3], [0, 0, 0])
    with cy.nogil:
        for k in range(count):
            found = _last_of_clock(base + first[k], base + end[k], cy.address(number))
            span[2 * k], span[2 * k + 1] = found.first - base, found.end - base
            if found.first == found.end:
                continue
            second[k] = _value(number)
            _note(fact, _NUMBER, number)
            before, after = span[2 * k] - first[k], end[k] - span[2 * k + 1]
            if k and before == span[2 * k - 2] - first[k - 1] and after == end[k - 1] - span[2 * k - 1]:
                is_same: cy.bint = memcmp(base + first[k], base + first[k - 1], before) == 0
                changed[k] = not (is_same and memcmp(found.end, base + span[2 * k - 1], after) == 0)
    return seconds, changes, spans, fact[0]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _last_of_clock(first: cy.p_uchar, end: cy.p_uchar, out: cy.pointer[Number]) -> Span:
    at = first + 1
    while at < end and not (at[0] == 58 and _is_digit(at - 1, end) and _is_digit(at + 1, end)):
        at += 1
    if at >= end:
        return Span(end, end)
    mantissa: cy.ulonglong = 0
    for _ in range(2):
        if at < end and at[0] == 58 and _is_digit(at + 1, end):
            first, at, mantissa = at + 1, at + 1, 0
            while _is_digit(at, end) and at < first + 2:
                mantissa, at = 10 * mantissa + (at[0] - 48), at + 1
    power: cy.int = 0
    if at < end and (at[0] == 46 or at[0] == 44 or at[0] == 58) and _is_digit(at + 1, end):
        is_short: cy.bint = at[0] == 58 and not (_is_digit(at + 2, end) and _is_digit(at + 3, end))
        if is_short:  # after a colon stand milliseconds, which may lack their first zeros
            power = -1 if _is_digit(at + 2, end) else -2
            mantissa *= _WHOLE_TENS[-power]
        at += 1
        while _is_digit(at, end):
            if power > -12:
                mantissa, power = 10 * mantissa + (at[0] - 48), power - 1
            at += 1
    out[0] = Number(mantissa, power, False)
    return Span(first, at)
