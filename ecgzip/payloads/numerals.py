"""The numerals payload of spec/numerals.md: samples as decimal text under LZMA, for what is more text than signal."""

import re
from collections.abc import Sequence

import numpy as np

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, INVALID, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.system.compression import from_lzma2, to_lzma2

_LONGEST = 12  # bytes of a numeral, with its sign and its end
_NUMERALS = re.compile(rb"(?:(?:-?[0-9]{1,10})?+[,\n])*+")


def text_of(channels: Sequence[Samples]) -> bytes:
    line = b",".join([b"%d"] * len(channels)) + b"\n"
    text = line * len(channels[0]) % tuple(np.column_stack(channels).ravel().tolist())
    return text.replace(b"%d" % INVALID, b"")


def encode(channels: Sequence[Samples]) -> Part:
    """Their invalid samples are in it too."""
    return Part(Payload.NUMERALS, len(channels), b"", to_lzma2(text_of(channels)))


def decode(part: Part, count: int, first: int) -> list[Samples]:
    text = from_lzma2(part.data, _LONGEST * count * part.channels)
    numerals = text.replace(b"\n", b",").split(b",")[:-1]
    if part.parameters or len(numerals) != count * part.channels or not _NUMERALS.fullmatch(text):
        raise DamagedError("its numerals are malformed, or are not one for each sample")
    samples = np.array([int(numeral) if numeral else INVALID for numeral in numerals], np.int64)
    if (np.abs(samples) > HIGHEST).sum() != numerals.count(b""):
        raise DamagedError("a numeral is out of range")
    return [np.ascontiguousarray(channel, np.int32) for channel in samples.reshape(count, -1).T]
