"""The marks by which a record says that its samples are not the original ones.

A mark is a comment that begins with `ecgzip:`, one for each step in order, so that any format with comments carries it.
"""

import re
from collections.abc import Callable, Sequence

from ecgzip.errors import UsageError
from ecgzip.model.heading import Heading
from ecgzip.model.promise import Promise
from ecgzip.model.record import Record
from ecgzip.model.units import Amount, microvolts_per
from ecgzip.system.frozen import replace

PREFIX = "ecgzip: "
LOSSY = PREFIX + "lossy"

ROUNDED = "rounded"  # stands for the algorithm where a table's values were rounded to a step

# A table's comment line has no commas, so these must match without them.
_MAX_ERROR = re.compile(r"max error ([^\s,]+)")
_AVERAGES = re.compile(r",? (RMS error [^\s,]+( ADC units)?|PRDN [^\s,]+)")
_RATIO = re.compile(r",? ratio [^\s,]+")
_TOTAL = re.compile(r",? [^\s,]+( ADC units)? in all")
_METHOD = re.compile(rf"^({LOSSY}(?: again)?),? (?!again|max |no |after )[a-z][^\s]*?(?=,? )")
_FORMER = "(at a former scale)"
_STEPS = re.compile(r"(\d{1,6}) steps")


def is_mark(comment: str) -> bool:
    return comment.startswith(PREFIX)


def marks_of(heading: Heading) -> list[str]:
    return list(filter(is_mark, heading.comments))


def lossy_steps(heading: Heading) -> list[str]:
    return [comment for comment in heading.comments if comment.startswith(LOSSY)]


def was_rounded(heading: Heading) -> bool:
    return any(f", {ROUNDED}," in mark for mark in lossy_steps(heading))


def step_count(marks: Sequence[str]) -> int:
    """Count the lossy steps. A shortened mark can stand for several of them."""
    return sum(int(match[1]) if (match := _STEPS.search(mark)) else 1 for mark in marks if mark.startswith(LOSSY))


def marked(record: Record, promise: Promise) -> Record:
    """The record as it comes out of a file with this promise. If no signal was open to change, there is no new mark."""
    if not promise.remark():
        return record
    earlier = lossy_steps(record.heading)
    changes = (promise.changes(signal, n) for n in range(len(record.channels)) for signal in record.versions(n))
    if not any(changes):
        return record
    mark = promise.remark()
    if earlier:  # its bound is against what it was given, not against the original
        mark = mark.replace(LOSSY, LOSSY + " again", 1)
        mark += f", {total} in all" if (total := _total_error([*earlier, mark])) else ""
    record = record.with_signals(
        lambda signal, n: replace(
            signal,
            spared=(signal.spared or not earlier) and not promise.changes(signal, n),
            rounded=signal.rounded and not promise.changes(signal, n),
        )
    )
    return record.with_headings(lambda heading: heading.with_comment(mark))


def rounded(record: Record, are_rounded: Sequence[bool]) -> Record:
    """Rounding a table's values to these channels' steps is a lossy step like any other."""
    signals = [signal for signal, is_so in zip(record.channels, are_rounded, strict=True) if is_so]
    if not signals:
        return record
    errors = [size / abs(signal.gain) / 2 for signal in signals if (size := microvolts_per(signal.units))]
    error = f"{max(errors):.12g}uV" if len(errors) == len(signals) else "0.5"
    record = record.with_signals(lambda signal, n: replace(signal, rounded=signal.rounded or are_rounded[n]))
    kept = tuple(number for number, is_so in enumerate(are_rounded) if not is_so)
    return marked(record, Promise(algorithm=ROUNDED, max_error=error, kept=kept))


def in_every_segment(record: Record) -> Record:
    """Copy the marks into each segment, for formats in which a segment can be read as a separate record."""
    marks = marks_of(record.heading)
    segments = (
        replace(segment, heading=replace(segment.heading, comments=(*segment.heading.comments, *marks)))
        if record.segmented and segment.signals and not marks_of(segment.heading)
        else segment
        for segment in record.segments
    )
    return replace(record, segments=tuple(segments))


def unmarked_if_spared(record: Record) -> Record:
    """Remove the lossy marks if none of the selected channels was changed by a lossy step."""
    if not all(signal.spared for segment in record.filled_segments for signal in segment.signals):
        return record

    def unmarked(heading: Heading) -> Heading:
        return replace(
            heading, comments=tuple(comment for comment in heading.comments if not comment.startswith(LOSSY))
        )

    return record.with_headings(unmarked).with_signals(lambda signal, _: replace(signal, spared=False))


def for_excerpt(heading: Heading) -> Heading:
    """A maximum error holds for any stretch. An average held only for whole blocks, so it is no longer claimed."""

    def weakened(mark: str) -> str:
        shorter, averages = _AVERAGES.subn("", _RATIO.sub("", mark))
        return shorter + ", no error bound for this excerpt" if averages and not _MAX_ERROR.search(mark) else shorter

    return _with_steps(heading, weakened)


def rescaled(heading: Heading) -> Heading:
    """Adjust the marks for samples whose ADC unit may differ from the one in which a bound was stated."""

    def qualified(mark: str) -> str:
        return f"{mark} {_FORMER}" if " ADC units" in mark and _FORMER not in mark else mark

    return _with_steps(heading, qualified)


def _with_steps(heading: Heading, reworded: Callable[[str], str]) -> Heading:
    return replace(heading, comments=tuple(reworded(c) if c.startswith(LOSSY) else c for c in heading.comments))


def shortenings(marks: Sequence[str]) -> list[list[str]]:
    """Give the marks and then shorter and shorter versions of them, for header fields with little room."""
    without_totals = [_TOTAL.sub("", mark) for mark in marks]
    versions = [list(marks), without_totals, [_METHOD.sub(r"\1", mark) for mark in without_totals]]
    if not (steps := step_count(marks)):
        return [*versions, [marks[0].partition(",")[0].partition(";")[0]], [PREFIX + "salvaged"]]
    head = LOSSY + (f", {steps} steps" if steps > 1 else "")
    total = _total_error(marks)
    return [*versions, *([[f"{head}, max error {total}"]] if total else []), [head]]


def _total_error(marks: Sequence[str]) -> str:
    """The sum of the steps' maximum errors, if each has one, and they are all voltages or all of one ADC unit."""
    amounts = []
    for mark in marks:
        if not (match := _MAX_ERROR.search(mark)) or "band-pass" in mark or _FORMER in mark:
            return ""
        try:
            amounts.append(Amount.parse(match[1]))
        except UsageError:
            return ""
    if len({bool(amount.units) for amount in amounts}) != 1:
        return ""
    total = sum(amount.in_adc_units(1, "uV") or 0 for amount in amounts)
    return f"{total:.12g}" + ("uV" if amounts[0].units else " ADC units")
