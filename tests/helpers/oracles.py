"""Records as other readers see them: wfdb, edfio and pyedflib, and for tables the standard library."""

import csv
import datetime
import math
import re
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import edfio
import numpy as np
import pyedflib
import wfdb

MILLIVOLTS = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "microvolts": 1e-3}


@dataclass
class Channel:
    """Its valid samples alone. A voltage is in mV, whatever the file's unit."""

    name: str
    units: str
    rate: float
    times: np.ndarray
    values: np.ndarray
    digital: np.ndarray
    steps: np.ndarray  # the size of one ADC unit at each sample


class Event(NamedTuple):
    onset: float
    text: str
    channel: int | None
    is_general: bool = False  # its file has all on signal 0, as one does that means none in particular


@dataclass
class Seen:
    channels: list[Channel]
    start: datetime.datetime | None = None
    events: list[Event] = field(default_factory=list)
    text: str = ""  # all that its header says in words
    seconds: float = 0.0


def channel(name, units, rate, pieces):
    """`pieces` are (times, physical values, digital values, step, units)."""
    columns = [[np.empty(0)] for _ in range(4)]
    for times, values, digital, step, own in pieces:
        factor, valid = MILLIVOLTS.get(own, 1), ~np.isnan(values)
        for column, part in zip(
            columns, (times, values * factor, digital, np.full(len(times), step * factor)), strict=True
        ):
            column.append(part[valid])
    return Channel(name, "mV" if units in MILLIVOLTS else units, rate, *map(np.concatenate, columns))


def see(path, **layout):
    return {".hea": see_wfdb, ".edf": see_edf, ".bdf": see_edf, ".csv": see_csv, ".raw": see_raw}[path.suffix](
        path, **layout
    )


def see_wfdb(path):
    top = wfdb.rdheader(name := str(path.with_suffix("")))
    assert top.record_name == path.stem  # or the C library refuses it
    segments = (
        list(zip(top.seg_name, top.seg_len, strict=True)) if hasattr(top, "seg_name") else [(path.stem, top.sig_len)]
    )
    listed = wfdb.rdheader(str(path.with_name(next(own for own, _ in segments if own != "~"))))
    pieces, facts, first, events = {own: [] for own in listed.sig_name}, {}, 0, _annotations(path, path.stem, top.fs)
    for segment, frames in segments:
        if frames and segment != "~":
            own = wfdb.rdrecord(place := str(path.with_name(segment)), smooth_frames=False)
            digital = wfdb.rdrecord(place, smooth_frames=False, physical=False).e_d_signal
            assert own.sig_len == frames and all(abs(baseline) < 2**31 for baseline in own.baseline)
            for n, label in enumerate(own.sig_name):
                rate = own.fs * own.samps_per_frame[n]
                times = first / top.fs + np.arange(len(digital[n])) / rate
                pieces[label].append((times, own.e_p_signal[n], digital[n], 1 / abs(own.adc_gain[n]), own.units[n]))
                facts.setdefault(label, (own.units[n], rate))
            if segment != path.stem:
                for event in _annotations(path, segment, top.fs):
                    about = listed.sig_name.index(own.sig_name[event.channel])
                    events.append(event._replace(onset=event.onset + first / top.fs, channel=about))
        first += frames
    if any(pieces.values()):
        assert wfdb.rdrecord(name).sig_len == first
    channels = [channel(label, *facts.get(label, ("", 0)), own) for label, own in pieces.items()]
    return Seen(channels, top.base_datetime, events, " ".join(top.comments), first / top.fs)


def _annotations(path, owner, rate):
    found = []
    for annotator in ("atr", "ann", "qrs"):
        if path.with_name(f"{owner}.{annotator}").exists():
            own = wfdb.rdann(str(path.with_name(owner)), annotator)
            for sample, symbol, note, number in zip(own.sample, own.symbol, own.aux_note, own.chan, strict=True):
                text = note.encode("latin-1").decode()
                words = text if symbol == '"' else f"{symbol} {text}".strip()
                found.append(Event(sample / (own.fs or rate), words, int(number), not own.chan.any()))
    return found


def see_edf(path):
    with warnings.catch_warnings(action="ignore"):  # it warns of every year past 2084
        file = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        start = (
            None
            if "Startdate X" in file.local_recording_identification
            else datetime.datetime.combine(file.startdate, file.starttime)
        )
    # edfio does not give the data records' times, which are the first text of each.
    onsets = np.arange(file.num_data_records) * file.data_record_duration
    if file.reserved[3:4] == "+":
        onsets = np.array(list(map(float, re.findall(rb"\+(\d+\.?\d*)\x14\x14\0", path.read_bytes()))))
        onsets -= onsets[0]
        assert len(onsets) == file.num_data_records and file.is_continuous == file.reserved.endswith("C")
    channels = []
    for own in file.signals:
        times = (onsets[:, None] + np.arange(own.samples_per_data_record) / own.sampling_frequency).ravel()
        step = abs((own.physical_max - own.physical_min) / (own.digital_max - own.digital_min))
        piece = times, own.data, own.digital, step, own.physical_dimension
        channels.append(channel(own.label, own.physical_dimension, own.sampling_frequency, [piece]))
    labels, events = [own.label for own in file.signals], []
    for onset, duration, words in file.annotations:
        text, _, about = words.partition("@@")
        events.append(
            Event(
                onset,
                text + (f" duration: {duration:g}" if duration else ""),
                labels.index(about) if about in labels else None,
            )
        )
    if not file.reserved.endswith("D"):  # which pyedflib does not read
        _agrees_with_pyedflib(path, file)
    texts = [file.local_patient_identification, file.local_recording_identification]
    texts += [text for own in file.signals for text in (own.prefiltering, own.transducer_type)]
    events += _annotations(path, path.name, max(own.rate for own in channels))
    return Seen(channels, start, events, " ".join(texts), onsets[-1] + file.data_record_duration)


def _agrees_with_pyedflib(path, file):
    with pyedflib.EdfReader(str(path)) as reader:
        for number, own in enumerate(file.signals):
            assert math.isclose(reader.getSampleFrequency(number), own.sampling_frequency)
            np.testing.assert_allclose(reader.readSignal(number), own.data, atol=1e-9 * abs(own.physical_max) + 1e-9)
        onsets, _, texts = reader.readAnnotations()
        assert sorted(texts) == sorted(own.text for own in file.annotations)
        np.testing.assert_allclose(sorted(onsets), [own.onset for own in file.annotations], atol=1e-6)
        assert reader.starttime_subsecond // 10 == file.starttime.microsecond


def see_csv(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    titles, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    channels, rate = [], round((len(table) - 1) / (table[-1, 0] - table[0, 0])) if len(table) > 1 else 0
    for title, values in zip(titles[1:], table.T[1:], strict=True):
        name, units = re.fullmatch(r"'?(.*?)(?: \((.*)\))?", title).groups("")
        channels.append(channel(name, units, rate, [(table[:, 0], values, values, 0, units)]))
    return Seen(channels, text=" ".join(line for line in lines if line.startswith("#")), seconds=table[-1, 0])


def see_raw(path, rate, count):
    table = np.fromfile(path, "<i2").reshape(-1, count)
    times = np.arange(len(table)) / rate
    pieces = [(times, np.where(own == -32768, np.nan, own), own, 1, "") for own in table.T]
    return Seen([channel(f"ch{n}", "", rate, [own]) for n, own in enumerate(pieces)], seconds=len(table) / rate)
