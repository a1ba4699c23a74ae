"""Where an EDF header says that a signal is lossy. It has no comments, so marks go beside the signal's texts."""

import re
from collections.abc import Sequence

from ecgzip.formats.edf.header import SIGNAL_FIELDS, Fields, field_text
from ecgzip.model.marks import PREFIX, shortenings, step_count

_PLACES = ("prefiltering", "transducer", "reserved")  # the likeliest to be read first
_HINT = b"lossy"  # in the prefiltering field, when the marks are elsewhere
_STEP = re.compile(r"lossy|salvaged|then ")


def without_marks(row: Fields) -> tuple[Fields, list[str]]:
    """A signal's fields with only their own texts, and the marks that were among them."""
    bare, marks = dict(row), []
    for place in _PLACES:
        before, found, after = row[place].partition(PREFIX.encode())
        if not found:
            continue
        texts = [before.rstrip(b"; ")]
        for part in after.rstrip(b" \0").split(b"; "):
            if _STEP.match(text := field_text(part).removeprefix(PREFIX)):
                marks.append(PREFIX + text)
            else:
                texts.append(part)
        bare[place] = b"; ".join(filter(None, texts))
    if marks and PREFIX.encode() not in row[_PLACES[0]]:
        bare[_PLACES[0]] = row[_PLACES[0]].rstrip().removesuffix(_HINT).rstrip(b"; ")
    return bare, marks


def with_marks(row: Fields, marks: Sequence[str]) -> tuple[Fields, bool]:
    """The fields with the marks added where they cut off nothing, and whether those had to be shortened."""
    if not marks:
        return row, False
    texts = [_joined(version) for version in shortenings(marks)]
    for text in texts:
        for place in _PLACES:
            if longer := _appended(row, place, text):
                hinted = _appended(longer, _PLACES[0], _HINT) if place != _PLACES[0] and step_count(marks) else None
                return hinted or longer, text != texts[0]
    return row | {"reserved": texts[-1]}, True


def _joined(marks: Sequence[str]) -> bytes:
    text = PREFIX + "; ".join(mark.removeprefix(PREFIX).replace("; ", ", ") for mark in marks)
    return re.sub(r"[^ -~]", "?", text).encode()


def _appended(row: Fields, place: str, text: bytes) -> Fields | None:
    both = b"; ".join(filter(None, [row[place].strip(b" \0"), text]))
    return row | {place: both} if len(both) <= SIGNAL_FIELDS[place] else None
