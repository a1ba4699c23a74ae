"""What was understood of a table, for people and for programs; and notes on what its record lacks."""

from collections.abc import Iterator, Sequence
from typing import Any

from ecgzip.formats.csv.layout import Column
from ecgzip.formats.csv.rows import RowReader
from ecgzip.formats.csv.survey import Survey
from ecgzip.formats.csv.times.clock import Clock
from ecgzip.formats.csv.times.timing import time_error
from ecgzip.model.record import Record, Signal, Understanding

_MOST_LISTED = 12


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)


def _left_out(survey: Survey) -> list[Column]:
    return [column for column in survey.layout.columns if column.role == "text"]


def understanding(survey: Survey, record: Record, clock: Clock, reader: RowReader) -> Understanding:
    layout, signals = survey.layout, record.channels
    text = f"{_channels(signals)}, {record.rate:.9g} Hz from {survey.rate_source}, {clock.rows:,} "
    text += "values in one row" if layout.across else "rows"
    text += f" and {clock.missing.rows:,} missing" * bool(clock.missing.rows)
    text += f", starting {record.heading.start_text}" * bool(record.heading.date)
    for role, columns in (("time", layout.times), ("index", [layout.index] if layout.index else [])):
        others = [column.title for column in columns if column.title != survey.rate_source]
        text += f"; {role} in {_listed(others)}" * bool(others)
    marks = {"." if column.decimal == "," else "," for column in layout.channels if column.groups}
    text += "".join(f"; '{mark}' separates thousands" for mark in sorted(marks))
    if (left_out := _left_out(survey)) and not record.exact:
        text += f"; left out: {_listed([column.title for column in left_out])}"
    facts: dict[str, Any] = {
        "rate": record.rate,
        "rate_from": survey.rate_source,
        "start": record.heading.start_text or None,
        "rows": clock.rows,
        "missing_rows": clock.missing.rows,
        "lines_above": list(layout.lines),
        "lines_below": reader.lines_below,
        "columns": [{"name": column.name, "units": column.units, "role": column.role} for column in layout.columns],
    }
    return Understanding(text, facts)


def _channels(signals: Sequence[Signal]) -> str:
    units = ["ADC units" if signal.counts else signal.units for signal in signals]
    names = [signal.name or "unnamed" for signal in signals]
    text = f"{len(signals)} channel{'s' * (len(signals) > 1)}"
    if len(set(units)) > 1:
        return (
            f"{text} ({_listed([name + f' in {unit}' * bool(unit) for name, unit in zip(names, units, strict=True)])})"
        )
    text += f" ({_listed(names)})" * any(signal.name for signal in signals)
    return f"{text} in {units[0]}" if units[0] else f"{text} with no unit"


def opening_notes(survey: Survey, exact: bool) -> Iterator[str]:
    layout = survey.layout
    if not exact:
        if unused := layout.lines.count("preamble"):
            yield f"{unused} line(s) above the table are not stored"
        if left_out := _left_out(survey):
            yield f"left out, as holding no samples: {_listed([column.title for column in left_out])}; --exact keeps it"
    if survey.start.note:
        yield survey.start.note
    if survey.ignores_times:
        yield f"its times are uneven; its text keeps them, but its samples count as an even {survey.rate:.9g} Hz"
    for number, line in survey.counter_skips.items():
        yield f"{layout.columns[number].title} first skips at {layout.place(line)}, so rows may be missing"


def closing_notes(survey: Survey, clock: Clock, reader: RowReader, exact: bool) -> Iterator[str]:
    """What is known only after the last row."""
    if (missing := clock.missing).rows:
        where = f"in {missing.places:,} places, the first " * (missing.places > 1)
        where += f"before {survey.layout.place(missing.first_line)}"
        yield f"{missing.rows:,} row(s) are missing {where}; they become invalid samples"
    if not survey.ignores_times and (seconds := time_error(survey.timing, clock, survey.rate)):
        drift = f"its samples lie up to {seconds:.2g} s from the times that it gives"
        yield f"its clock drifts: at {survey.rate:.9g} Hz, {drift}"
    if clock.overruled:
        seconds = clock.overruled / survey.rate
        yield f"its clock jumps ahead by {seconds:.2g} s in all, but its row counter does not skip, so no row is added"
    if reader.lines_below and not exact:
        yield f"{reader.lines_below} line(s) below the table are not stored"
    if reader.forgiven:
        first = survey.layout.place(reader.first_forgiven)
        yield f"{reader.forgiven:,} line(s) from {first} on are no rows of numbers; what they spoil becomes invalid"
    if reader.remarks and not exact:
        yield f"the text behind the last cell of {reader.remarks} row(s) is not stored"
    if reader.is_unfinished:
        yield "its last line has no line end; it is taken to be whole"
    if survey.was_cut:
        yield "its unfinished last line is left out"
