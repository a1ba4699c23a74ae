"""Tells a table of samples from one that describes a database's records, with a row for each."""

import re
from collections.abc import Sequence
from operator import or_
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgzip.errors import EcgzipError
from ecgzip.formats.csv.reader import open_csv
from ecgzip.formats.csv.words import is_voltage
from ecgzip.formats.reading import Hints
from ecgzip.formats.table import Contents
from ecgzip.model.promise import TableOptions
from ecgzip.model.record import INVALID, Samples
from ecgzip.system.streams import reported

_ABOUT_RECORDS = re.compile(
    r"(?<![a-z])(id|age|sex|gender|patients?|subjects?|record(s|ing)?|file(name)?|path|dx|diagnos[a-z]*|labels?"
    r"|class|fold|split|height|weight|rhythms?)(?![a-z])"
)
_IDENTIFIER = re.compile(r"[a-z][_ ]id\W*$")
_HEAD_BYTES = 1 << 16
_SLOWEST = 10  # Hz: days, visits and beats come more slowly
_FEWEST_VALUES = 16
_LEAST_MOVING = 0.05  # the share of its steps that go up, and that go down


def is_catalogue(path: Path) -> bool:
    """Whether the table has a catalogue's column names, and has neither a fast time column nor waveforms."""
    try:
        with path.open("rb") as stream:
            lines = stream.read(_HEAD_BYTES).decode("latin-1").splitlines()
    except OSError:
        return False
    names = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    cells = re.split(r"[,;\t|]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", names).lower())
    if sum(bool(_ABOUT_RECORDS.search(cell)) for cell in cells) < 2 and not _IDENTIFIER.search(cells[0]):
        return False
    untimed = Hints(fs=_SLOWEST, table=TableOptions(time_column="none"))
    try:
        findings = [_examine(path, Hints()), _examine(path, untimed)]
    except EcgzipError:  # the machine failed, so the file stays a record, and encoding it reports any error
        return False
    return not any(found.is_timed or found.has_waves for found in findings)


def contents(path: Path) -> Contents:
    """A record has even, quick times and a signal; or it states such a rate, and has waves in half its columns."""
    found = _examine(path, Hints())
    if not (any(found.are_signals) if found.is_timed else found.has_waves):
        return Contents.OTHER
    return Contents.SIGNALS if all(found.are_signals) and not found.has_text else Contents.MIXED


class _Findings(NamedTuple):
    is_timed: bool = False
    has_text: bool = False
    are_signals: Sequence[bool] = ()  # for each channel
    has_waves: bool = False  # in at least half of those that vary


def _examine(path: Path, hints: Hints) -> _Findings:
    """A file that is not a readable table gives no findings. Only internal errors are raised."""
    try:
        with reported(str(path)):
            source = open_csv(path, str(path), hints)
            first_block = next((block.channels for block in source.blocks()), [])
    except EcgzipError as error:
        if error.is_internal:
            raise
        return _Findings()
    channels = [samples[samples != INVALID] for samples in first_block]
    if source.record.rate < _SLOWEST or not source.understood or not channels:
        return _Findings()
    roles, waves = {column["role"] for column in source.understood().facts["columns"]}, list(map(_is_wave, channels))
    voltages = [not signal.counts and is_voltage(signal.units) for signal in source.record.channels]
    varying = sum(len(samples) > 0 and samples.min() < samples.max() for samples in channels)
    return _Findings("time" in roles, "text" in roles, list(map(or_, waves, voltages)), 2 * sum(waves) >= varying > 0)


def _is_wave(samples: Samples) -> bool:
    """Whether the samples rise and fall over many values, each nearer to the previous one than to the mean."""
    steps = np.diff(samples.astype(np.float64))
    if len(np.unique(samples)) < _FEWEST_VALUES or min(np.mean(steps > 0), np.mean(steps < 0)) < _LEAST_MOVING:
        return False
    return bool(steps.var() < samples.var())
