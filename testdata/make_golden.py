"""Adds missing files to golden/ and refuse/, with their hashes. A file that is there is never written again.

The predictive-*.ecgz files have no recipe here: no encoder writes that payload now.
"""

import datetime
import hashlib
import io
import json
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path
from unittest import mock

import hospital_by_hand
import lanes_by_hand
import numpy as np
import specimens
import text_by_hand
from generate import LEADS, ecg

import ecgzip
from ecgzip.codec.encoder import write_container
from ecgzip.codec.options import make_plan
from ecgzip.container import chunks
from ecgzip.container.description import DICTIONARY
from ecgzip.container.reader import Reader
from ecgzip.model.record import Role, Source
from ecgzip.payloads.lanes.writing import write_part
from ecgzip.system.compression import deflate, from_lzma2, inflate, to_lzma2

HERE = Path(__file__).parent


def sample_hash(data):
    """SHA-256 of the coded signals' samples as little-endian int32: block after block, channel after channel."""
    blocks = (item for item in Reader(io.BytesIO(data)).items() if hasattr(item, "channels"))
    return hashlib.sha256(b"".join(x.astype("<i4").tobytes() for b in blocks for x in b.channels)).hexdigest()


def split(data):
    """A file's chunks as (kind, body)."""
    found, at = [], 7
    while at < len(data):
        length = int.from_bytes(data[at + 1 : at + 5], "little")
        found.append((data[at : at + 1], data[at + 7 : at + 7 + length]))
        at += length + 11
    return found


def joined(found):
    """The reverse, with valid checksums."""
    key = zlib.crc32(found[0][1])
    return chunks.SIGNATURE + b"".join(chunks.frame(kind, body, key) for kind, body in found)


def redescribed(data, old, new):
    (_, body), *rest = split(data)
    text = inflate(body, 1 << 25, DICTIONARY)
    assert old in text
    return joined([(b"D", deflate(text.replace(old, new), DICTIONARY)), *rest])


def golden_files(work):
    real, holter, twelve = HERE / "208x", HERE / "synthetic/holter", HERE / "synthetic/twelve"
    rng, squeeze = np.random.default_rng(1), ecgzip.compress
    (work / "tiny.raw").write_bytes(np.array([10, 12, 14, 40, 15, 11, 11, 11], "<i2").tobytes())
    (work / "table.csv").write_text("time (s),II (mV)\n" + "".join(f"{n / 250},{n % 7 / 200}\n" for n in range(50)))
    wide = np.hstack([ecg(3, gain=10**8), rng.integers(-(2**31) + 1, 2**31, (1080, 1))]).astype(np.int32)
    clipped = specimens.wfdb16(work, "clipped", np.clip(ecg(4, gain=60000), -32767, 32767))
    feed = io.BytesIO(ecg(3, 100, ("I", "II")).astype("<i2").tobytes())
    with specimens.edf(work).open("ab") as stream:
        stream.write(b"trailing bytes")
    tiny = {"fs": 360, "n_channels": 1}
    files = {
        "example": squeeze(work / "tiny.raw", algorithm="sapa2", max_error=1, **tiny),
        "vertices-fixed": squeeze(real, algorithm="sapa2", max_error=10, stop=10, block=4),
        "vertices-wide": squeeze(wide, fs=360, algorithm="peak:time-bits=3", max_error=10**6),
        "vertices-entropy": squeeze(holter, algorithm="lookahead:pack=entropy", prd=8, bandpass="0.5-40"),
        "spline-count": squeeze(real, algorithm="spline:coefficients=20", stop=15),
        "spline-bound": squeeze(real, algorithm="spline", max_error="50uV", stop=10),
        "legendre": squeeze(real, algorithm="dlt:coefficients=30", stop=10),
        "lanes-fast": squeeze(real, effort="fast", stop=5),
        "lanes-best": squeeze(ecg(60, 360, ("I", "V2")) + _hum(21_600), fs=360, effort="best"),
        "lanes-real": squeeze(real, stop=120),
        "lanes-twelve": squeeze(twelve),
        "lanes-alphabet": squeeze(np.rint(ecg(20) * 7.3).astype(np.int16), fs=360),
        "lanes-wide": squeeze(_wide_with_jumps(), fs=360),
        "lanes-gaps": squeeze(np.ma.masked_greater(ecg(60, 360, ("II",)), 150), fs=360),
        "lanes-parity": squeeze(np.cumsum(np.random.default_rng(2).choice([-6, 0, 0, 3, 3], 44_000)), fs=1),
        "lanes-by-hand": _by_hand(stretches=3, strands=5, wild=False),
        "lanes-wild": _by_hand(stretches=2, strands=1, wild=True),
        "lanes-among-others": squeeze(_three_rates()),
        "lanes-limits": _with_limits(),
        "packed": squeeze(rng.integers(-(2**31) + 1, 2**31, (99, 4)) >> [0, 13, 27, 40], fs=360),
        "beat-atoms": squeeze(real, prd=5),
        "beat-corrections": squeeze(holter, max_error="40uV"),
        "beat-twelve": squeeze(ecg(8, 250, LEADS, gain=1000), fs=250, prd=6),
        "beat-limits": squeeze(clipped, rms=900),
        "beat-ratio": squeeze(real, ratio=20, stop=30),
        "wfdb-annotated": squeeze(holter, block=10),
        "wfdb-formats": squeeze(specimens.all_formats(work)),
        "wfdb-ragged-1": squeeze(specimens.ragged(work, 199)),
        "wfdb-ragged-2": squeeze(specimens.ragged(work, 200)),
        "wfdb-skewed": squeeze(specimens.skewed(work)),
        "wfdb-segmented": squeeze(specimens.segmented(work)),
        "wfdb-flac": squeeze(specimens.flac(work)),
        "edf": squeeze(work / "night.edf", block=2),
        "bdf": squeeze(specimens.edf(work, wide=True)),
        "csv": squeeze(work / "table.csv"),
        "raw-stream": squeeze(feed, format="raw", fs=100, n_channels=2, block=1),
        "raw-empty": squeeze(io.BytesIO(), format="raw", **tiny),
    }
    files |= _with_needs(work) | text_by_hand.golden_files(work) | hospital_by_hand.golden_files(work)
    first, *rest = split(files["example"])
    files["skippable-chunk"] = joined([first, (b"x", b"from a later release"), *rest])
    return files


def _hum(frames):
    """Of 60 Hz at 360 Hz, with a phase that drifts."""
    time = np.arange(frames)[:, None]
    return np.rint(6 * np.sin(time * np.pi / 3 + np.sin(time / 4000))).astype(np.int16)


def _wide_with_jumps():
    """A smooth channel near the full range, a noisy one, and a quiet one that jumps from rail to rail."""
    rng = np.random.default_rng(3)
    quiet = rng.integers(-1, 2, 1080)
    quiet[300:310], quiet[310:320], quiet[700] = 2**31 - 1, 1 - 2**31, 2**30
    return np.column_stack([ecg(3, gain=10**9)[:, 0], rng.integers(-(2**24), 2**24, 1080), quiet]).astype(np.int32)


def _by_hand(**shape):
    """Its values are so large that the last bit of every single counts."""
    rng = np.random.default_rng(4)
    channels = [rng.integers(-top, top + 1, 1000).astype(np.int32) for top in (2**20, 2**19, 3, 0)]
    part = lanes_by_hand.random_part(channels, rng, **shape)
    with mock.patch("ecgzip.algorithms.lossless.encoder.encode_channels", return_value=part):
        return ecgzip.compress(np.column_stack(channels), fs=100)


def _three_rates():
    """One block with a lanes part, a packed one, and a repeats part whose literals are lanes."""
    real = ecg(10, 200)[:, 0].astype(np.int32)
    real[700:720] = ecgzip.Recording.INVALID
    channels = [real, np.full(1000, 7, np.int32), np.tile(real[:400], 10)]
    return ecgzip.Recording(channels, 100, [ecgzip.Signal(name=f"s{n}", per_frame=n) for n in (2, 1, 4)])


def _with_limits():
    """Under a bound, a few far-apart values go to the lossless codec. The limits are added here."""
    with mock.patch("ecgzip.algorithms.task.Lead.limits_for", return_value=(-30_000, 30_000)):
        return ecgzip.compress(np.random.default_rng(5).choice([-30_000, -99, 0, 20_000], 1500), fs=360, max_error=3)


def _with_needs(work):
    """What the first release calls newer."""
    squeeze, beat = ecgzip.compress, ecg(10, 200)[:, 0]
    loop = np.concatenate([np.tile(beat[:170], 30), beat[500:540], np.tile(beat[:170], 3), beat[900:903]])
    mixed = [{"samples": beat}, {"label": "Status", "units": "Boolean", "samples": np.arange(10) % 3}]
    bent = specimens.edf_by_hand(
        work / "bent.edf", [{"label": "unused", "samples": []}, *mixed], 10, version="20160817"
    )
    late = specimens.edf_by_hand(
        work / "late.edf", mixed, 10, [*range(5), *np.arange(5) + 7.25], [(6, "+8.5\x152\x14cough@@ECG")]
    )
    beside = specimens.edf_by_hand(work / "beside.edf", mixed, 10)
    (work / "beside.edf.atr").write_bytes((HERE / "synthetic/holter.atr").read_bytes())
    zoned = replace(
        ecgzip.Recording.from_array(beat[:99], 200), start_time=datetime.time.fromisoformat("10:00:00.75+01:00")
    )
    return {
        "repeats": squeeze(loop, fs=200),
        "edf-lenient": squeeze(bent),
        "edf-gaps": squeeze(late, start=1, stop=10),
        "edf-attached": squeeze(beside),
        "edf-split": squeeze(beside, channels="ECG", start=2.9, stop=3.1, annotations=False),
        "edf-unfiltered": squeeze(beside, bandpass="1-30", annotations=False),
        "zone": squeeze(zoned),
        "no-metadata": squeeze(late, metadata=False),
    }


def refused_files(golden):
    """Those whose names begin with `newer` are intact, but from the future."""
    example, stream, annotated = (golden[name] for name in ("example", "raw-stream", "wfdb-annotated"))
    description, (_, block), *rest = split(example)
    parts = split(stream)

    def with_block(at, new):
        return joined([description, (b"B", block[:at] + new + block[at + len(new) :]), *rest])

    return {
        "newer-version": example[:5] + b"\x02\xfd" + example[7:],
        "newer-chunk": joined([description, (b"X", b""), (b"B", block), *rest]),
        "newer-payload": with_block(8, b"\x63"),
        "newer-kind": redescribed(example, b'"raw"', b'"dicom"'),
        "newer-format": redescribed(annotated, b'"format":212', b'"format":999'),
        "newer-role": joined([(k, b"\x09" + b[1:] if k == b"F" else b) for k, b in split(annotated)]),
        "newer-need": redescribed(golden["zone"], b'["zone"]', b'["zone","tides"]'),
        "newer-text": _with_piece(golden["text-plain"], lambda data: b"\x09" + data[1:]),
        "newer-spelling": _with_skeleton(golden["embedded-ishne"], lambda data: data[:4] + b"\x09" + data[5:]),
        "wrong-spelling": _with_skeleton(golden["embedded-muse"], lambda data: data.replace(b"\r\n\t", b"\n\r\t", 1)),
        "attachment-leaves-folder": joined(
            [(k, b.replace(b"beside.edf.atr", b"../ide.edf.atr")) for k, b in split(golden["edf-attached"])]
        ),
        "wrong-text": _with_piece(golden["text-plain"], lambda data: data[:1] + bytes(4) + data[5:]),
        "not-ecgz": b"RIFF" + example[4:],
        "cut-short": example[:-47],
        "flipped-bit": example[:-90] + bytes([example[-90] ^ 4]) + example[-89:],
        "trailing-bytes": example + b"\0",
        "wrong-check": with_block(2, b"\0\0\0\0"),
        "wrong-stretch": _with_changed_stretch(golden["lanes-real"]),
        "wrong-stretch-check": _with_wrong_stretch_check(),
        "wrong-hash": joined([*parts[:-1], (b"E", parts[-1][1][:12] + bytes(24))]),
        "block-missing": joined(parts[:2] + parts[3:]),
        "blocks-swapped": joined([parts[0], parts[2], parts[1], *parts[3:]]),
        "name-leaves-folder": redescribed(annotated, b'"file":"holter.dat"', b'"file":"../holter.dat"'),
        "piece-leaves-folder": joined([(k, b.replace(b"holter.atr", b"../tmp.atr")) for k, b in split(annotated)]),
        "too-many-signals": redescribed(example, b'"count":1', b'"count":1000000000'),
        "too-many-frames": redescribed(example, b'"frames":8', b'"frames":200000000000000'),
        "description-bomb": joined([(b"D", deflate(b" " * (1 << 25) + b"{}")), (b"B", block), *rest]),
    }


def _with_piece(data, change, role=Role.SPELLING):
    """Its checksums and its hash agree with the changed piece."""
    reader, out = Reader(io.BytesIO(data)), io.BytesIO()
    items = [
        item._replace(data=change(item.data)) if getattr(item, "role", None) == role else item
        for item in reader.items()
    ]
    write_container(Source(reader.record, lambda *_: iter(items), ""), make_plan({}), reader.promise, out)
    return out.getvalue()


def _with_changed_stretch(data):
    """The block's CRC and its digest still pass, so only the stretch's own check can tell."""
    description, (_, block), *rest = split(data)
    return joined([description, (b"B", block[:-900] + bytes([block[-900] ^ 1]) + block[-899:]), *rest])


def _with_wrong_stretch_check():
    """All else agrees with that check, the digests too."""

    def off_by_one(*given):
        part = write_part(*given)
        return part._replace(parameters=part.parameters[:2] + bytes([part.parameters[2] ^ 1]) + part.parameters[3:])

    with (
        mock.patch("ecgzip.algorithms.lossless.encoder.write_part", off_by_one),
        mock.patch("ecgzip.codec.block_encoder.decode_parts", return_value=[ecg(2)[:, 0].astype(np.int32)]),
    ):
        return ecgzip.compress(ecg(2)[:, 0], fs=360)


def _with_skeleton(data, change):
    return _with_piece(data, lambda packed: to_lzma2(change(from_lzma2(packed, 1 << 20))), Role.SKELETON)


def _entry(data, work):
    entry = {"samples": sample_hash(data)}
    if ecgzip.open(data).info()["byte_exact"]:
        outputs = ecgzip.decode(data, tempfile.mkdtemp(dir=work)).outputs
        entry["files"] = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(outputs)}
    return entry


def _add(folder, files, describe):
    folder.mkdir(exist_ok=True)
    listing = folder / "hashes.json"
    hashes = json.loads(listing.read_text()) if listing.exists() else {}
    for name, data in files.items():
        if not (path := folder / f"{name}.ecgz").exists():
            path.write_bytes(data)
            hashes[path.name] = {"sha256": hashlib.sha256(data).hexdigest(), **describe(data)}
    listing.write_text(json.dumps(hashes, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        made = golden_files(Path(scratch))
        _add(HERE / "golden", made, lambda data: _entry(data, scratch))
        _add(HERE / "refuse", refused_files(made), lambda data: {})
