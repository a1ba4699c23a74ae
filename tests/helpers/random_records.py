"""Seeded records in each format, with all that may go wrong in a selection or a conversion."""

import datetime
import math

import numpy as np
import specimens
import wfdb

RECORD_NAMES = ["r1", "my night", "visit.2", "Müller", "患者"]
LABELS = ["II", "V5", "lead I", "a/b", "3", "=x", "Resp"]
UNITS = ["mV", "uV", "V", "mmHg", "%", "NU"]


def make(kind, folder, rng):
    """The record's path, the options that it is read with, and what see() must be told."""
    return {"wfdb": make_wfdb, "edf": make_edf, "csv": make_csv, "raw": make_raw}[kind](folder, rng)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def some(rng, choices, most):
    return [choices[n] for n in rng.permutation(len(choices))[: rng.integers(1, most + 1)]]


def wave(rng, count, top):
    """Never the same for long, so that a sample at the wrong time is a wrong value."""
    slow = np.sin(np.arange(count) / rng.uniform(3, 30) + rng.uniform(0, 6))
    return np.rint(top * (0.6 * slow + rng.uniform(-0.3, 0.3, count))).astype(np.int64)


def start_of(rng):
    day = datetime.datetime(pick(rng, [1975, 1999, 2021, 2084, 2150]), 12, 31)
    return day + datetime.timedelta(seconds=pick(rng, [0, 36000, 86398]) + pick(rng, [0, 0, 0.75, 0.125]))


def make_wfdb(folder, rng):
    name, fs, start = pick(rng, ["r1", "a-b_2"]), pick(rng, [100, 125, 128, 360]), start_of(rng)
    labels = some(rng, LABELS, 3)
    facts = {
        label: {
            "units": pick(rng, UNITS),
            "gain": pick(rng, [200, 7247, -100, 0.5]),
            "baseline": int(rng.integers(-90, 90)),
        }
        | {"per_frame": pick(rng, [1, 1, 1, 2, 4])}
        for label in labels
    }
    tail = f"{start:%H:%M:%S.%f} {start:%d/%m/%Y}"
    if rng.random() < 0.5:
        frames = _write_segment(folder, name, fs, facts, rng, tail)
    else:
        frames = _write_segments(folder, name, fs, facts, rng, tail)
    with (folder / f"{name}.hea").open("a") as stream:
        stream.write("# 69 M, on digoxin\n")
    if rng.random() < 0.7:
        _write_annotations(folder, name, "atr", frames, len(labels), rng)
    return folder / f"{name}.hea", {}, {}


def _write_segments(folder, name, fs, facts, rng, tail):
    has_layout, lengths, listed = rng.random() < 0.7, {}, []
    if has_layout:
        lines = [f"~ 0x{own['per_frame']} 200/{own['units']} 16 0 0 0 0 {label}\n" for label, own in facts.items()]
        (folder / f"{name}_layout.hea").write_text(f"{name}_layout {len(facts)} {fs} 0\n" + "".join(lines))
        listed.append((f"{name}_layout", 0))
    for number in range(rng.integers(2, 5)):
        if has_layout and number and rng.random() < 0.4:
            listed.append(("~", int(rng.integers(1, 2 * fs))))
        if lengths and rng.random() < 0.3:
            listed.append(pick(rng, list(lengths.items())))
            continue
        own = facts
        if has_layout and number and rng.random() < 0.4:
            own = {label: _changed(facts[label], rng) for label in some(rng, list(facts), len(facts))}
        segment = f"{name}_{number}"
        lengths[segment] = _write_segment(folder, segment, fs, own, rng)
        if rng.random() < 0.3:
            _write_annotations(folder, segment, "qrs", lengths[segment], len(own), rng)
        listed.append((segment, lengths[segment]))
    total = sum(frames for _, frames in listed)
    lines = [f"{name}/{len(listed)} {len(facts)} {fs} {total} {tail}", *(f"{own} {frames}" for own, frames in listed)]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    return total


def _changed(facts, rng):
    if facts["units"] == "mV" and rng.random() < 0.6:
        return facts | {"units": "uV", "gain": facts["gain"] / 1000}
    return facts | {"gain": 2 * facts["gain"]} if rng.random() < 0.3 else facts


def _write_segment(folder, name, fs, facts, rng, tail=""):
    frames = int(rng.integers(fs // 2, 3 * fs))
    columns = [wave(rng, frames * own["per_frame"], 2000) for own in facts.values()]
    if rng.random() < 0.15:
        columns[0][5:9] = -32768
    (folder / f"{name}.dat").write_bytes(np.hstack([x.reshape(frames, -1) for x in columns]).astype("<i2").tobytes())
    lines = [f"{name} {len(facts)} {fs} {frames} {tail}"]
    for (label, own), x in zip(facts.items(), columns, strict=True):
        scale = f"{own['gain']}({own['baseline']})/{own['units']}"
        lines.append(
            f"{name}.dat 16x{own['per_frame']} {scale} 16 0 {x[0]} {(x.sum() + 32768) % 65536 - 32768} 0 {label}"
        )
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    return frames


def _write_annotations(folder, name, annotator, frames, channels, rng, fs=None):
    samples = np.unique(rng.integers(1, frames, 8))
    symbols = [pick(rng, ["N", "V", '"', "+"]) for _ in samples]
    notes = [{'"': f"note {n}", "+": "(AFIB"}.get(symbol, "") for n, symbol in enumerate(symbols)]
    numbers = rng.integers(0, pick(rng, [1, channels]), len(samples))
    wfdb.wrann("made", annotator, samples, symbols, chan=numbers, aux_note=notes, fs=fs, write_dir=str(folder))
    (folder / f"made.{annotator}").rename(folder / f"{name}.{annotator}")


def make_edf(folder, rng):
    wide, duration, records = rng.random() < 0.25, pick(rng, [1, 1, 0.5, 2]), int(rng.integers(2, 7))
    path = folder / (pick(rng, RECORD_NAMES) + (".bdf" if wide else ".edf"))
    top, signals = pick(rng, [2048, 32768, *([2**23] if wide else [])]), []
    for label in (labels := some(rng, LABELS, 3)):
        least, most = pick(rng, [(-5, 5), (-10.24, 10.235), (3200, -3200), (0, 100), (101000, 101500)])
        signal = {"label": label, "units": pick(rng, [*UNITS, "a.u."]), "least": least, "most": most}
        samples = wave(rng, records * pick(rng, [100, 100, 100, 200, 1, 25]), top - 1)
        samples[1] = -top if rng.random() < 0.1 else samples[1]
        signals.append(
            signal | {"samples": samples, "low": -top, "high": top - 1, "filter": pick(rng, ["", "HP:0.1Hz LP:75Hz"])}
        )
    start, onsets, events = start_of(rng), None, []
    general = {
        "patient": "MCH-0234567 F 02-MAY-1951 Doe_J",
        "recording": f"Startdate {start:%d-%b-%Y} PSG-12 NN Telemetry".upper(),
    }
    general["recording"] = general["recording"].replace("STARTDATE", "Startdate")
    if rng.random() < 0.7:
        gaps = rng.random(records) < pick(rng, [0, 0.4])
        lost = np.where(gaps, [pick(rng, [1, 3, 0.32, 0.3013]) for _ in gaps], 0) * (np.arange(records) > 0)
        onsets = start.microsecond / 1e6 + np.arange(records) * duration + lost.cumsum()
        for number in rng.integers(0, records, rng.integers(4)):
            lasting = pick(rng, ["", "\x151.5"])
            text = f"événement {len(events)}" + pick(rng, ["", f"@@{pick(rng, labels)}"])
            events.append((number, f"+{onsets[number] + pick(rng, [0, 0.25, 0.1234]):.4f}{lasting}\x14{text}"))
    elif rng.random() < 0.5:
        start, general = start.replace(year=2021), {"patient": "bed 7", "recording": "second night"}
    general |= {"date": f"{start:%d.%m.%y}", "time": f"{start:%H.%M.%S}", "duration": duration}
    specimens.edf_by_hand(path, signals, records, onsets, events, **general)
    if (onsets is None or not lost.any()) and rng.random() < 0.3:
        _write_annotations(folder, path.name, "qrs", math.floor(250 * records * duration), len(signals), rng, fs=250)
    return path, {}, {}


def make_csv(folder, rng):
    fs, labels = pick(rng, [100, 250, 360]), some(rng, ["II", "V5", "lead I", "Resp"], 3)
    frames, path = int(rng.integers(fs, 3 * fs)), folder / (pick(rng, RECORD_NAMES) + ".csv")
    table = np.column_stack([np.arange(frames) / fs, *(wave(rng, frames, 2000) / 200 for _ in labels)])
    table[5:9, 1] = np.nan if rng.random() < 0.2 else table[5:9, 1]
    titles = ["time (s)", *(f"{label} ({pick(rng, [*UNITS, 'microvolts', 'a.u.'])})" for label in labels)]
    np.savetxt(path, table, "%.6f", ",", header=",".join(titles), comments="")
    return path, {}, {}


def make_raw(folder, rng):
    fs, count, path = pick(rng, [100, 250, 360]), int(rng.integers(1, 4)), folder / (pick(rng, RECORD_NAMES) + ".raw")
    frames = int(rng.integers(fs, 3 * fs))
    table = np.column_stack([wave(rng, frames, 30000) for _ in range(count)])
    table[5:9, 0] = -32768 if rng.random() < 0.2 else table[5:9, 0]
    table.astype("<i2").tofile(path)
    return path, {"fs": fs, "n_channels": count}, {"rate": fs, "count": count}
