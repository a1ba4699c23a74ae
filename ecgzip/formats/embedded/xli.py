"""Philips's XLI compression in both directions, as spec/embedded.md defines it. Each lead is a chunk."""

import struct
from collections.abc import Sequence

import numpy as np

from ecgzip.formats.embedded.lzw import lzw_packed, lzw_unpacked
from ecgzip.formats.embedded.skeleton import LONGEST_GAP, MOST_IN_XLI, Chunk
from ecgzip.model.limits import MAX_SIGNALS
from ecgzip.model.record import Samples

_HEAD = struct.Struct("<I2sh")  # the size of its codes, two bytes of unknown meaning, and the first second difference
_BIAS = 64  # which is added to each second difference, so that its upper byte is nearly always 0


def xli_packed(columns: Sequence[Samples], chunks: Sequence[Chunk], has_residuals: bool) -> bytes:
    parts = []
    for stored, chunk in zip(_residuals(columns) if has_residuals else columns, chunks, strict=True):
        first, codes = _codes(stored, chunk.last)
        parts += [_HEAD.pack(len(codes) + len(chunk.tail), chunk.mark, first), codes, chunk.tail]
    return b"".join(parts)


def xli_unpacked(data: bytes, has_residuals: bool) -> tuple[list[Samples], tuple[Chunk, ...] | None]:
    """The leads; and what else packing them needs, unless that would give other bytes. It may raise ValueError."""
    columns, chunks, at, room = list[Samples](), list[Chunk](), 0, 2 * MOST_IN_XLI
    while len(data) - at > _HEAD.size and len(columns) < MAX_SIGNALS:
        size, mark, first = _HEAD.unpack_from(data, at)
        codes, at = data[at + _HEAD.size : at + _HEAD.size + size], at + _HEAD.size + size
        if len(codes) < size:
            raise ValueError(f"it is cut short in lead {len(columns) + 1}")
        halves = np.frombuffer(lzw_unpacked(codes, room), np.uint8)
        if len(halves) % 2 or len(halves) < 6:
            raise ValueError(f"lead {len(columns) + 1} does not hold whole samples")
        room -= len(halves)
        words = np.ascontiguousarray(halves.reshape(2, -1).T).view(">i2").ravel().astype(np.int64)
        slopes = np.cumsum([words[1] - words[0], -first, *(_BIAS - words[2:-1]).tolist()])
        columns.append(_wrapped(np.cumsum(np.append(words[0], slopes))))
        again = _codes(columns[-1], last := int(words[-1]) & 0xFFFF)[1]
        if codes.startswith(again) and size - len(again) <= LONGEST_GAP:
            chunks.append(Chunk(mark, last, codes[len(again) :]))
    if has_residuals and (len(columns) < 6 or len({len(column) for column in columns[:6]}) > 1):
        raise ValueError("it lacks some of the six limb leads")
    is_regular = at == len(data) and len(chunks) == len(columns) and len({len(column) for column in columns}) == 1
    return _limb_leads(columns) if has_residuals else columns, tuple(chunks) if is_regular else None


def _wrapped(numbers: Samples | np.ndarray) -> Samples:
    return numbers.astype(np.int16).astype(np.int32)


def _codes(stored: Samples, last: int) -> tuple[int, bytes]:
    bends = -np.diff(stored.astype(np.int64), 2)
    words = np.concatenate([stored[:2], bends[1:] + _BIAS, [last]]).astype(">u2")
    return int(_wrapped(bends[:1])[0]), lzw_packed(words.view(np.uint8).reshape(-1, 2).T.tobytes())


def _expected(one: np.ndarray, two: np.ndarray, three: np.ndarray) -> list[np.ndarray]:
    """aVR, aVL and aVF, as far as I, II and III tell them."""
    return [-((one + two) >> 1), (one - three) >> 1, (two + three) >> 1]


def _residuals(leads: Sequence[Samples]) -> list[Samples]:
    one, two, three = (lead.astype(np.int64) for lead in leads[:3])
    expected = [two - one, *_expected(one, two, three)]
    return [*leads[:2], *(_wrapped(guess - lead) for guess, lead in zip(expected, leads[2:6], strict=True)), *leads[6:]]


def _limb_leads(stored: Sequence[Samples]) -> list[Samples]:
    three = _wrapped(stored[1] - stored[0] - stored[2])
    pairs = zip(_expected(stored[0], stored[1], three), stored[3:6], strict=True)
    return [*stored[:2], three, *(_wrapped(guess - residual) for guess, residual in pairs), *stored[6:]]
