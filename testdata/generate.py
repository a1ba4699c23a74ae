"""Synthetic ECGs for the tests. Run it to write the small synthetic records again.

A beat is a sum of Gaussian waves, and each wave is a vector that the twelve leads see from their own
directions, so that III, aVR, aVL and aVF follow from I and II as they do in real records.
"""

from pathlib import Path

import numpy as np

LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]

# A wave: its centre and width in seconds, and its vector in mV.
NORMAL = [
    (-0.17, 0.022, (0.08, 0.13, 0.03)),
    (-0.028, 0.008, (-0.1, -0.12, 0.2)),
    (0.0, 0.010, (0.8, 1.25, -0.3)),
    (0.027, 0.009, (-0.2, -0.3, -0.7)),
    (0.25, 0.045, (0.2, 0.3, 0.25)),
]
ECTOPIC = [(0.0, 0.03, (-0.5, -1.3, 0.9)), (0.07, 0.025, (0.3, 0.4, -0.2)), (0.28, 0.06, (0.2, 0.55, -0.4))]


def beat_times(seconds, seed=0):
    """About 72 a minute, with some sinus arrhythmia."""
    count = int(seconds * 1.4) + 2
    intervals = 0.83 + 0.04 * np.sin(np.arange(count) * 1.1) + np.random.default_rng(seed).normal(0, 0.01, count)
    times = np.cumsum(intervals) - 0.4
    return times[times < seconds - 0.3]


def ecg(seconds=10, fs=360, leads=("II",), seed=0, noise=0.008, gain=200, beats=None, ectopic=()):
    """Samples in ADC units, a column a lead. `ectopic` are the numbers of the beats with the wide shape."""
    time = np.arange(round(seconds * fs)) / fs
    heart = np.zeros((len(time), 3))
    for number, centre in enumerate(beat_times(seconds, seed) if beats is None else beats):
        near = slice(max(0, int((centre - 0.4) * fs)), int((centre + 0.6) * fs))
        for offset, width, vector in ECTOPIC if number in ectopic else NORMAL:
            heart[near] += np.outer(np.exp(-0.5 * ((time[near] - centre - offset) / width) ** 2), vector)
    angles = np.linspace(2.0, -0.2, 6)
    directions = np.array(
        [[1, 0, 0], [0, 1, 0], *zip(1.2 * np.cos(angles), [0.1] * 6, 1.5 * np.sin(angles), strict=True)]
    )
    measured = heart @ directions.T + 0.06 * np.sin(2 * np.pi * 0.23 * time[:, None] + np.arange(8))
    measured += np.random.default_rng(seed + 1).normal(0, noise, measured.shape)
    one, two, *chest = np.rint(measured * gain).astype(np.int32).T
    columns = dict(
        zip(LEADS, [one, two, two - one, -((one + two) // 2), one - two // 2, two - one // 2, *chest], strict=True)
    )
    return np.stack([columns[lead] for lead in leads], axis=1)


def _write(folder, name, fs, fmt, gain, leads, samples):
    import wfdb

    count = len(leads)
    wfdb.wrsamp(
        name,
        fs,
        ["mV"] * count,
        list(leads),
        d_signal=samples,
        fmt=[fmt] * count,
        adc_gain=[gain] * count,
        baseline=[0] * count,
        comments=["synthetic: no person's recording"],
        write_dir=str(folder),
    )


def main():
    import wfdb

    folder = Path(__file__).parent / "synthetic"
    folder.mkdir(exist_ok=True)
    _write(folder, "twelve", 500, "16", 1000, LEADS, ecg(5, 500, LEADS, seed=1, gain=1000))
    holter = ecg(30, 250, ("II", "V5"), seed=2, ectopic=(7, 20))
    holter[4000:4100, 1] = -2048  # a loose electrode: invalid samples
    _write(folder, "holter", 250, "212", 200, ("II", "V5"), holter)
    beats = np.rint(beat_times(30, 2) * 250).astype(int)
    symbols = ["V" if number in (7, 20) else "N" for number in range(len(beats))]
    wfdb.wrann("holter", "atr", beats, symbols, write_dir=str(folder))


if __name__ == "__main__":
    main()
