"""Small synthetic records in every way of storing them. Each function writes into a folder and returns the record."""

import numpy as np
from generate import ecg

FORMAT_BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}


def wfdb16(folder, name, samples, fs=360, fields="200 16 0", names=None, head=""):
    """A record in format 16, from a column a signal."""
    samples = np.asarray(samples).reshape(len(samples), -1)
    (folder / f"{name}.dat").write_bytes(samples.astype("<i2").tobytes())
    lines = [f"{name} {samples.shape[1]} {fs} {len(samples)} {head}".rstrip()]
    for column, label in zip(samples.T, names or [f"s{n}" for n in range(samples.shape[1])], strict=True):
        checksum = (int(column.sum()) + 32768) % 65536 - 32768
        lines.append(f"{name}.dat 16 {fields} {column[0]} {checksum} 0 {label}")
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / f"{name}.hea"


def all_formats(folder, frames=101):
    """Random bytes in every plain format, so unused bits are set too; with a preamble and trailing bytes."""
    rng = np.random.default_rng(5)
    lines = [f"formats {len(FORMAT_BITS)} 200 {frames} 12:30:05 02/03/2004"]
    for fmt, bits in FORMAT_BITS.items():
        size = -(-frames * 4 // 3) + 2 if bits == 10 else -(-frames * bits // 8)
        (folder / f"formats.d{fmt}").write_bytes(rng.bytes(size + (7 + 3) * (fmt == 16)))
        lines.append(f"formats.d{fmt} {fmt}{'+7' * (fmt == 16)} 100/uV {bits} 0 3")
    (folder / "formats.hea").write_bytes("\r\n".join([*lines, "# caf\xe9", ""]).encode("latin-1"))
    return folder / "formats.hea"


def ragged(folder, frames):
    """The packed formats as a writer leaves them, ending within a group; and over a megabyte of trailing zeros."""
    a, b, c = (np.append(ecg(1)[:frames, 0], [0, 0])[: -(-frames // 3) * 3].reshape(-1, 3).T & 1023).astype("<u4")
    x, y = np.append(ecg(1)[:frames, 0], 0)[: -(-frames // 2) * 2].reshape(-1, 2).T
    packed = {
        212: np.stack([x, (x >> 8 & 15) + 16 * (y >> 8 & 15), y], axis=1).astype("u1").tobytes()[: -(-frames * 3 // 2)],
        310: (a << 1 | (c & 31) << 11 | b << 17 | c >> 5 << 27).tobytes()[: frames // 3 * 4 + (0, 2, 4)[frames % 3]],
        311: (a | b << 10 | c << 20).tobytes()[: frames // 3 * 4 + (0, 2, 3)[frames % 3]] + bytes(1_100_000),
    }
    for fmt, data in packed.items():
        (folder / f"ragged.d{fmt}").write_bytes(data)
    (folder / "ragged.hea").write_text(f"ragged 3 360 {frames}\n" + "".join(f"ragged.d{f} {f}\n" for f in packed))
    return folder / "ragged.hea"


def skewed(folder):
    """Four samples a frame beside one, a skew, two signals of one name, and no length in the header."""
    fast, slow = ecg(2, 400)[:, 0], ecg(2, 100, ("I", "V2"))
    (folder / "skewed.dat").write_bytes(np.hstack([fast.reshape(-1, 4), slow]).astype("<i2").tobytes())
    signals = ["16x4 200 12 0", "16:3 200 12 0", "16 200/mmHg 12 0"]
    sums = [(int(column.sum()) + 32768) % 65536 - 32768 for column in (fast, *slow.T)]
    lines = [f"skewed.dat {signal} 0 {total} 0 ECG" for signal, total in zip(signals, sums, strict=True)]
    (folder / "skewed.hea").write_text("\n".join(["skewed 3 100", *lines, ""]))
    return folder / "skewed.hea"


def segmented(folder):
    """A layout, a segment with both signals, a gap, a segment with one, and the first again."""
    wfdb16(folder, "stay_1", ecg(2, 125, ("II", "V5")), 125, names=["II", "V5"])
    wfdb16(folder, "stay_2", ecg(1, 125, ("V5",), seed=3), 125, names=["V5"])
    layout = "stay_layout 2 125 0\n~ 0 200 16 0 0 0 0 II\n~ 0 200 16 0 0 0 0 V5\n"
    (folder / "stay_layout.hea").write_text(layout)
    (folder / "stay.hea").write_text("stay/5 2 125 675\nstay_layout 0\nstay_1 250\n~ 50\nstay_2 125\nstay_1 250\n")
    return folder / "stay.hea"


def flac(folder):
    """One signal in a FLAC file and one in a plain file."""
    import wfdb

    samples = ecg(2, 250, ("II", "V5"))
    scale = {"adc_gain": [200, 200], "baseline": [0, 0], "write_dir": str(folder)}
    wfdb.wrsamp("packed", 250, ["mV"] * 2, ["II", "V5"], d_signal=samples, fmt=["516", "16"], **scale)
    return folder / "packed.hea"


def edf(folder, wide=False):
    """EDF+ or BDF+, with two rates and annotations."""
    import edfio

    file, signal, name = (
        (edfio.Bdf, edfio.BdfSignal, "night.bdf") if wide else (edfio.Edf, edfio.EdfSignal, "night.edf")
    )
    signals = [
        signal(ecg(4, 200)[:, 0] / 200, 200, label="ECG", physical_dimension="mV", physical_range=(-5, 5)),
        signal(95 + np.arange(40) % 3.0, 10, label="SpO2", physical_dimension="%", physical_range=(0, 100)),
    ]
    file(signals, annotations=[edfio.EdfAnnotation(1.5, None, "lights off")]).write(folder / name)
    return folder / name


SIGNAL = {
    "label": "ECG",
    "transducer": "",
    "units": "mV",
    "least": -10.24,
    "most": 10.235,
    "low": -2048,
    "high": 2047,
    "filter": "",
}


def edf_by_hand(path, signals, records, onsets=None, events=(), **general):
    """Spelt out field by field, so that any of them can be wrong.

    A signal is its `samples`, and what differs from SIGNAL. With `onsets`, one for each data record, it is EDF+.
    `events` are the number of a data record, and a list's text without its closing bytes.
    """
    wide = path.suffix == ".bdf"
    size, name = (3, "BDF") if wide else (2, "EDF")
    rows = [SIGNAL | {"count": len(signal["samples"]) // records} | signal for signal in signals]
    columns = [
        np.ascontiguousarray(row["samples"], "<i4").view("u1").reshape(-1, 4)[:, :size].reshape(records, -1)
        for row in rows
    ]
    if onsets is not None:
        texts = [f"{onset:+.7f}".rstrip("0").rstrip(".") + "\x14\x14\0" for onset in onsets]
        for number, text in events:
            texts[number] += text + "\x14\0"
        count, top = max(len(text.encode()) for text in texts) // size + 1, 1 << 8 * size - 1
        columns.append(np.array([list(text.encode().ljust(count * size, b"\0")) for text in texts], "u1"))
        scale = {"units": "", "least": -1, "most": 1, "low": -top, "high": top - 1}
        rows.append(SIGNAL | scale | {"label": f"{name} Annotations", "count": count})
        breaks = np.abs(np.diff(onsets) - general.get("duration", 1)).max(initial=0) > 1e-6
        general = {"reserved": name + ("+D" if breaks else "+C")} | general
    fields = {
        "version": ("\xffBIOSEMI" if wide else "0", 8),
        "patient": ("X X X X", 80),
        "recording": ("Startdate 02-MAR-2021 X X X", 80),
        "date": ("02.03.21", 8),
        "time": ("10.00.00", 8),
        "size": (256 * (len(rows) + 1), 8),
        "reserved": ("24BIT" if wide else "", 44),
        "declared": (records, 8),
        "duration": (1, 8),
        "rows": (len(rows), 4),
    }
    header = "".join(str(general.get(key, usual)).ljust(width) for key, (usual, width) in fields.items())
    for key, width in zip([*SIGNAL, "count", "reserved"], [16, 80, 8, 8, 8, 8, 8, 80, 8, 32], strict=True):
        header += "".join(str(row.get(key, "")).ljust(width) for row in rows)
    path.write_bytes(header.encode("latin-1") + np.hstack(columns).tobytes())
    return path


def interrupted(folder):
    """EDF+D: 0 to 5 s and 60 to 65 s, with an event in each."""
    onsets, events = [*range(5), *range(60, 65)], [(1, "+1.5\x14pain"), (6, "+61.25\x152\x14cough")]
    return edf_by_hand(folder / "gaps.edf", [{"samples": ecg(10, 200)[:, 0]}], 10, onsets, events)
