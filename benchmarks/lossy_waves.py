"""What each lossy setting keeps and loses of a twelve-lead ECG. It prints the table of docs/targets.md.

python benchmarks/lossy_waves.py LUDB QTDB

LUDB and QTDB are folders with records of those databases. The intervals need neurokit2, from the extra `peers`.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import wfdb
from numpy.typing import NDArray

import ecgzip

Microvolts = NDArray[np.float64]

SETTINGS: dict[str, dict[str, Any]] = {
    "lossless": {},
    "10 µV": {"max_error": "10uV"},
    "25 µV": {"max_error": "25uV"},
    "50 µV": {"max_error": "50uV"},
    "`--prd 5`": {"prd": 5},
}
RATE = 500  # Hz, of LUDB
# LUDB's headers give each lead's peak-to-peak range as its gain, which would make every lead 1 mV high. The limb leads
# follow from each other in ADC units, so all leads have one scale. It is taken to be 1 µV a unit.
GAIN = 1000
BASELINE, J_PLUS = 10, 30  # samples: the 20 ms before the QRS onset, and 60 ms after its end
ST_LIMIT, SMALL_Q = 25, (20, 100)  # µV
DELINEATED = ("ii", "v5")
FEWEST_BEATS = 4  # neurokit2 fails with fewer
INTERVALS = {"PR": ("P_Onsets", "R_Onsets"), "QRS": ("R_Onsets", "R_Offsets"), "QT": ("R_Onsets", "T_Offsets")}
ALTERNANS_RECORD, ALTERNANS, ALTERNANS_SECONDS = "sel16265", 22, 0.16  # its height in µV, and its width
CONTROL_NOISE = 5  # µV RMS, which is about the RMS error at a maximum error of 10 µV


class Wave(NamedTuple):
    symbol: str  # p, N for the QRS complex, or t
    onset: int
    peak: int
    end: int


class Record(NamedTuple):
    values: Microvolts  # a column for each lead
    names: list[str]
    waves: list[list[Wave]]  # as the cardiologists marked them in each lead
    has_fibrillation: bool


def marked_waves(record: Path, annotator: str) -> list[Wave]:
    marks = wfdb.rdann(str(record), annotator)
    return [
        Wave(marks.symbol[n], *marks.sample[n - 1 : n + 2].tolist())
        for n in range(1, len(marks.symbol) - 1)
        if (marks.symbol[n - 1], marks.symbol[n + 1]) == ("(", ")")
    ]


def read_ludb(path: Path) -> Record:
    record = wfdb.rdrecord(str(path), physical=False)
    waves = [marked_waves(path, name) for name in record.sig_name]
    has_fibrillation = any("atrial fibrillation" in line.lower() for line in record.comments)
    return Record(record.d_signal * (1000 / GAIN), record.sig_name, waves, has_fibrillation)


def round_trip(values: Microvolts, fs: float, gain: float, **options: Any) -> tuple[int, Microvolts]:
    """Return the size of the file, and what it decodes to."""
    samples = np.rint(values * gain / 1000).astype(np.int16)
    data = ecgzip.compress(samples, fs=fs, gain=gain, **options)
    return len(data), ecgzip.decompress(data).samples.reshape(samples.shape) * (1000 / gain)


def complexes(record: Record, decoded: Microvolts) -> Iterator[tuple[Wave, Microvolts, Microvolts]]:
    """Yield each marked QRS complex with its lead before and after, each less its level just before the complex."""
    for waves, before, after in zip(record.waves, record.values.T, decoded.T, strict=True):
        for wave in waves:
            if wave.symbol == "N" and wave.onset >= BASELINE and wave.end + J_PLUS < len(before):
                level = slice(wave.onset - BASELINE, wave.onset)
                yield wave, before - before[level].mean(), after - after[level].mean()


def st_errors(record: Record, decoded: Microvolts) -> list[float]:
    return [
        abs(after[qrs.end + J_PLUS] - before[qrs.end + J_PLUS]) for qrs, before, after in complexes(record, decoded)
    ]


def small_q_shares(record: Record, decoded: Microvolts) -> list[float]:
    """The share of its depth that each small Q wave keeps."""
    shares = []
    for qrs, before, after in complexes(record, decoded):
        r_peak = qrs.onset + int(before[qrs.onset : qrs.end + 1].argmax())
        span = slice(qrs.onset, r_peak + 1)
        if before[r_peak] >= SMALL_Q[0] and SMALL_Q[0] <= -before[span].min() <= SMALL_Q[1]:
            shares.append(after[span].min() / before[span].min())
    return shares


def fibrillation_shares(record: Record, decoded: Microvolts) -> list[float]:
    """For each lead, the regression of decoded on original between the T waves and the QRS complexes, less trends."""
    shares = []
    for waves, before, after in zip(record.waves, record.values.T, decoded.T, strict=True):
        pairs = zip(waves, waves[1:], strict=False)
        gaps = [np.arange(t.end, qrs.onset) for t, qrs in pairs if (t.symbol, qrs.symbol) == ("t", "N")]
        if gaps := [gap for gap in gaps if len(gap) >= RATE // 10]:
            x, y = (
                np.concatenate([lead[gap] - np.polyval(np.polyfit(gap, lead[gap], 1), gap) for gap in gaps])
                for lead in (before, after)
            )
            shares.append(float(x @ y / (x @ x)))
    return shares


def limb_error(values: Microvolts) -> float:
    """How far III, aVR, aVL or aVF is from what I and II give."""
    derived = values[:, :2] @ np.array([[-1, -0.5, 1, -0.5], [1, -0.5, -0.5, 1]])
    return float(np.abs(values[:, 2:6] - derived).max())


def alternans_test(qtdb: Path) -> Callable[[dict[str, Any]], float]:
    """Add a bump to every second T wave. The function that is returned measures its height after a setting."""
    record = wfdb.rdrecord(str(qtdb / ALTERNANS_RECORD), channels=[0])
    clean, marks = 1000 * record.p_signal[:, 0], wfdb.rdann(str(qtdb / ALTERNANS_RECORD), "pu0")
    reach = round(ALTERNANS_SECONDS * record.fs / 2)
    peaks = marks.sample[np.array(marks.symbol) == "t"]
    places = peaks[(peaks >= reach) & (peaks < len(clean) - reach), None] + np.arange(-reach, reach + 1)
    shape, marked = np.hanning(2 * reach + 1), clean.copy()
    marked[places[::2]] += ALTERNANS * shape

    def height(values: Microvolts) -> float:
        return float((values[places[::2]].mean(axis=0) - values[places[1::2]].mean(axis=0)) @ shape / (shape @ shape))

    return lambda options: height(round_trip(marked, record.fs, record.adc_gain[0], **options)[1]) - height(clean)


def intervals(record: Record, values: Microvolts) -> dict[str, NDArray[np.float64]]:
    """The intervals in ms of each beat, by neurokit2's wavelet delineation. It is given the marked R peaks."""
    import neurokit2 as nk

    found: dict[str, list[float]] = {name: [] for name in INTERVALS}
    for lead in map(record.names.index, DELINEATED):
        peaks = np.array([wave.peak for wave in record.waves[lead] if wave.symbol == "N"])
        if len(peaks) < FEWEST_BEATS:
            continue
        marks = nk.ecg_delineate(nk.ecg_clean(values[:, lead] / 1000, RATE), peaks, RATE, method="dwt")[1]
        for name, ends in INTERVALS.items():
            start, stop = (np.array(marks[f"ECG_{end}"], float) for end in ends)
            # It drops a mark that lies before the first sample, and the others then cannot be paired.
            is_whole = len(start) == len(stop) == len(peaks)
            found[name] += list((stop - start) * 1000 / RATE) if is_whole else [np.nan] * len(peaks)
    return {name: np.array(lengths) for name, lengths in found.items()}


def interval_rows(records: list[Record], decoded: list[Microvolts], originals: list[dict[str, Any]]) -> dict[str, str]:
    after, rows = list(map(intervals, records, decoded)), {}
    for name in INTERVALS:
        moved = np.abs(np.concatenate([now[name] - was[name] for now, was in zip(after, originals, strict=True)]))
        rows[f"change in {name}, ms: median, 95th percentile"] = "{:.0f}, {:.0f}".format(
            *np.nanpercentile(moved, [50, 95])
        )
    return rows


def wave_rows(records: list[Record], decoded: list[Microvolts]) -> dict[str, str]:
    pairs = list(zip(records, decoded, strict=True))
    st, q = (np.concatenate([measure(*pair) for pair in pairs]) for measure in (st_errors, small_q_shares))
    kept = [share for pair in pairs if pair[0].has_fibrillation for share in fibrillation_shares(*pair)]
    return {
        f"ST level off by over {ST_LIMIT} µV, of {len(st):,}": f"{np.mean(st > ST_LIMIT):.1%}",
        f"small Q waves halved, of {len(q):,}": f"{np.sum(q <= 0.5)}",
        "fibrillatory waves kept, worst lead": f"{min(kept):.0%}" if kept else "-",
        "largest error of any sample, µV": f"{max(np.abs(after - r.values).max() for r, after in pairs):.0f}",
        "worst error in III = II − I and the like, µV": f"{max(map(limb_error, decoded)):g}",
    }


def main(ludb: str, qtdb: str) -> None:
    warnings.filterwarnings("ignore", module="neurokit2")
    records = [read_ludb(header.with_suffix("")) for header in sorted(Path(ludb).glob("*.hea"))]
    originals, alternans = [intervals(record, record.values) for record in records], alternans_test(Path(qtdb))
    columns = []
    for options in SETTINGS.values():
        files = [round_trip(record.values, RATE, GAIN, names=record.names, **options) for record in records]
        decoded = [values for _, values in files]
        ratio = sum(2 * record.values.size for record in records) / sum(size for size, _ in files)
        column = {"ratio against 16 bits": f"{ratio:.1f}", **wave_rows(records, decoded)}
        column[f"{ALTERNANS} µV of T-wave alternans comes back as"] = f"{alternans(options):.0f}"
        columns.append(column | interval_rows(records, decoded, originals))
    print("| |", " | ".join(SETTINGS), "|")
    print("| --- " * (len(SETTINGS) + 1) + "|")
    for row in columns[0]:
        print(f"| {row} |", " | ".join(column[row] for column in columns), "|")
    fibrillating = sum(record.has_fibrillation for record in records)
    beats = sum(int(np.isfinite(lengths["QRS"]).sum()) for lengths in originals)
    print(f"\n{len(records)} records, {fibrillating} with atrial fibrillation; {beats} complexes were delineated.")
    random = np.random.default_rng(0)
    noisy = [record.values + random.normal(0, CONTROL_NOISE, record.values.shape) for record in records]
    print(f"With no compression, but {CONTROL_NOISE} µV RMS of white noise:", interval_rows(records, noisy, originals))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
