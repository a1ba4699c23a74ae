"""Our parsers on mutated input behind valid checksums: our own error or a result, and nothing else.

ECGZIP_FUZZ sets the rounds for each seed file, and ECGZIP_FUZZ_SEED the seed.
"""

import contextlib
import io
import json
import os
import random
import re
from dataclasses import replace

import hospital_by_hand
import lanes_by_hand
import numpy as np
import pytest
import specimens
from make_golden import joined, split
from support import INVALID, TESTDATA, read
from table_texts import restored

import ecgzip
from ecgzip.codec.decoder import Decoder
from ecgzip.container.blocks import unpack_block
from ecgzip.container.description import DICTIONARY, unpack_description
from ecgzip.container.samples import decode_parts
from ecgzip.formats.csv.exact.printer import restore_text
from ecgzip.formats.csv.exact.sections import pack_section, unpack_section
from ecgzip.formats.embedded.rebuild import restore_document
from ecgzip.model.record import Piece
from ecgzip.payloads import decode_part
from ecgzip.payloads.lanes.part import Stretches
from ecgzip.system.compression import deflate, from_lzma2, inflate, to_lzma2

ROUNDS = int(os.environ.get("ECGZIP_FUZZ", "10"))
GOLDEN = sorted((TESTDATA / "golden").glob("*.ecgz"))
WORDS = b'0 -1 1 2 7 99999 2147483648 1e308 1e-320 nan inf "" ~ / .. x + : ( ) # , ; " \xff \0 8 212 516 0x0'.split()
VALUES = [0, -1, 1, 2, 8, 212, 516, 4097, 2**31, 2**53, 1e-9, 1e99, "", "~", "..", "a/b", "edf", "csv", "raw", "\ud800"]
VALUES += [True, False, None, [], {}, [1, 2], "\x1b[2J"]
KEYS = ["exact", "segmented", "kind", "per_frame", "skew", "offset", "format", "time", "gain", "baseline", "suffix"]
KEYS += ["frames", "rate", "low", "high", "file", "date", "counter_rate", "original", "start", "channels", "rms"]
KEYS += ["zone", "shift", "split", "kept", "needs", "spared", "rounded", "table", "comments", "prefiltering"]

pytestmark = pytest.mark.filterwarnings("ignore::ecgzip.EcgzipWarning", "error::RuntimeWarning")


@pytest.fixture
def rng(request):
    return random.Random(request.node.name + os.environ.get("ECGZIP_FUZZ_SEED", ""))


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = int(len(data) * rng.random() ** rng.choice([1, 4]))  # what comes first steers the most
        new = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff" * rng.randint(1, 9), bytes(rng.randint(0, 9))])
        data[at : at + rng.choice([len(new)] * 4 + [0, 5, len(data)])] = new
    return bytes(data)


def reworded(text, rng):
    words = re.split(rb"([\s,;/()x:+])", text)
    for _ in range(rng.choice([1, 1, 2, 5])):
        words[int(len(words) * rng.random() ** 2)] = rng.choice([*WORDS, b"", b"\n", rng.choice(words)])
    return b"".join(words)


def use(data, folder, rng):
    """All that a user can do with a file."""
    ways = [{}, {"start": 0.1, "stop": 0.9}, {"channels": [0]}, {"salvage": True}]
    with contextlib.suppress(ecgzip.EcgzipError):
        ecgzip.decode(
            data, folder, force=True, format=rng.choice([None, "wfdb", "edf", "csv", "raw"]), **rng.choice(ways)
        )
    with contextlib.suppress(ecgzip.EcgzipError), ecgzip.open(data) as archive:
        json.dumps(archive.info(), allow_nan=False)
        archive.read(stop=1)
        list(archive.vertices())


@pytest.mark.parametrize("path", [path for path in GOLDEN if "empty" not in path.name], ids=lambda path: path.stem)
def test_payloads(path, rng):
    found = split(path.read_bytes())
    record = unpack_description(found[0][1])[0]
    bodies = [body for kind, body in found if kind == b"B"]
    for _ in range(8 * ROUNDS):
        block = unpack_block(rng.choice(bodies), record)
        number, field = rng.randrange(len(block.parts)), rng.choice(["parameters", "data", "data", "payload", "frames"])
        part = block.parts[number]
        if field == "frames":
            block.frames = rng.choice([1, 2, 9, block.frames - 1, block.frames + 1, 2 * block.frames]) or 1
        else:
            new = rng.randint(1, 10) if field == "payload" else mutated(getattr(part, field), rng)
            block.parts[number] = part._replace(**{field: new})
        with contextlib.suppress(ecgzip.DamagedError, ecgzip.UnsupportedError):  # repeats name another payload
            assert all(len(samples) % block.frames == 0 for samples in decode_parts(block, record))


@pytest.mark.parametrize("stretches, strands", [(1, 1), (5, 1), (4, 4), (32, 1), (16, 3)])
def test_lanes_under_any_parameters(stretches, strands, rng):
    """Mutated parameters are mostly refused before the sample loop, so these are drawn from their whole ranges."""
    for _ in range(ROUNDS // 2):
        drawn, count = np.random.default_rng(rng.getrandbits(64)), rng.randrange(65, 300) * stretches * strands - 1
        channels = [(drawn.integers(1 - 2**31, 2**31, count) >> rng.randrange(33)).astype(np.int32) for _ in range(3)]
        part = lanes_by_hand.random_part(channels, drawn, stretches, strands)
        assert np.array_equal(decode_part(part, count, 0), channels)
        for data in (rng.randbytes(len(part.data)), b"\xff" * len(part.data), bytes(len(part.data))):
            assert len(Stretches(part._replace(data=data), count).soundness()) == stretches


@pytest.mark.parametrize("name", ["real", "gaps", "parity", "by-hand", "among-others"])
def test_stretches_under_salvage(name, rng, tmp_path):
    """Here the checksums fail, and what is given all the same must be right."""
    data = (TESTDATA / "golden" / f"lanes-{name}.ecgz").read_bytes()
    right = ecgzip.decompress(data).channels
    for _ in range(ROUNDS):
        with contextlib.suppress(ecgzip.DamagedError):
            written = ecgzip.decode(mutated(data, rng), tmp_path, format="wfdb", salvage=True, force=True).outputs
            for samples, expected in zip(read(min(written).with_suffix("")).channels, right, strict=True):
                assert ((samples == expected) | (samples == INVALID)).all()


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_chunks(path, rng, tmp_path):
    for _ in range(ROUNDS):
        found = split(path.read_bytes())
        kind, body = found[at := rng.randrange(len(found))]
        found[at : at + 1] = rng.choice([[(kind, mutated(body, rng))]] * 5 + [[(kind, body)] * 2, [rng.choice(found)]])
        use(joined(found), tmp_path / "out", rng)
    assert {path.name for path in tmp_path.iterdir()} <= {"out"}


def objects(tree):
    yield from [tree] * isinstance(tree, dict)
    for child in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from objects(child)


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_descriptions(path, rng, tmp_path):
    (_, body), *rest = split(path.read_bytes())
    for _ in range(ROUNDS):
        tree = json.loads(inflate(body, 1 << 25, DICTIONARY))
        node = rng.choice(list(objects(tree)))
        key = rng.choice([*node, *node, rng.choice(KEYS)])
        if key == "original" and key in node:
            node[key] = reworded(node[key].encode("latin-1"), rng).decode("latin-1")
        else:
            node[key] = rng.choice(VALUES)
        if node.get("name") == "~" and node.get("frames") in (2**31, 2**53):
            continue  # a gap may be that long, and filling it takes hours
        use(joined([(b"D", deflate(json.dumps(tree).encode(), DICTIONARY)), *rest]), tmp_path / "out", rng)
    assert {path.name for path in tmp_path.iterdir()} <= {"out"}


@pytest.mark.parametrize("name", ["all_formats", "skewed", "segmented", "flac", "edf", "interrupted"])
def test_headers(name, rng, tmp_path):
    """What is accepted without a target comes back byte for byte."""
    (tmp_path / "in").mkdir()
    record = getattr(specimens, name)(tmp_path / "in")
    for _ in range(4 * ROUNDS):
        victim = rng.choice(sorted(record.parent.glob(f"*{record.suffix}")))
        original = victim.read_bytes()
        victim.write_bytes(rng.choice([reworded, reworded, mutated])(original, rng))
        target = rng.choice([{}, {}, {"algorithm": "sapa2", "max_error": "9uV"}])
        try:
            data = ecgzip.compress(record, **target)
        except (ecgzip.InputError, ecgzip.UsageError):
            pass
        else:
            for path in ecgzip.decode(data, tmp_path / "out", force=True).outputs:
                assert target or path.read_bytes() == (record.parent / path.name).read_bytes()
            use(data, tmp_path / "out", rng)
        victim.write_bytes(original)


TABLES = [
    ("# fs: 250\na;b", "{1};{1},5"),
    ("time (s),II (mV)", "{0},0.{1}5"),
    ("t x", "0:{0} {1}"),
    ("x.acq\n4 msec/sample\n2 channels\nA\nmV\nB\nuV\nCH1\tCH2\t\n30\t30\t", "-0.{1}\t1.{1}00\t"),
    ('# {"column": ["n", "a"], "sampling rate": 250}', "{2}\t99{1}"),
    ("date,clock,note,value,hr", '13/01/2020,10:00:0{0} PM,"a,b",{1}e-3'),
    ("timestamp;ecg [uV]", "15789096{2:08}00;−{1},123456789012345"),
]


@pytest.mark.parametrize("head, row", TABLES)
def test_csv(head, row, rng, tmp_path):
    text = "\n".join([head, *(row.format(n / 250, n % 7, 40 * n) for n in range(30))]).encode()
    flags = [{}, {"exact": True}, {"exact": True}, {"block": 1}, {"time_column": "none"}, {"skip_rows": 1}, {"prd": 5}]
    for _ in range(4 * ROUNDS):
        (path := tmp_path / "t.csv").write_bytes(given := rng.choice([reworded, mutated])(text, rng))
        options = {"format": "csv", "fs": rng.choice([None, 250]), **rng.choice(flags)}
        try:
            data = ecgzip.compress(rng.choice([path, io.BytesIO(given)]), **options)
        except (ecgzip.InputError, ecgzip.UsageError):
            continue
        assert ecgzip.decompress(data).frames > 0
        assert "exact" not in options or restored(data) == given
        use(data, tmp_path / "out", rng)


@pytest.mark.parametrize("name", ["plain", "styles", "irregular"])
def test_stanzas(name, rng):
    with Decoder(TESTDATA / "golden" / f"text-{name}.ecgz") as decoder:
        source = decoder.stored()
        items = list(source.items(0, None))
    (piece,) = (item for item in items if isinstance(item, Piece))
    section, blocks = unpack_section(piece.data), [item for item in items if item is not piece]
    for _ in range(8 * ROUNDS):
        changed = piece._replace(data=pack_section(section._replace(stanzas=mutated(section.stanzas, rng))))
        with contextlib.suppress(ecgzip.DamagedError):
            restore_text(replace(source, items=lambda *_, own=changed: iter([*blocks, own])), out := io.BytesIO())
            assert out.getvalue() == restored((TESTDATA / "golden" / f"text-{name}.ecgz").read_bytes())


def hospital_file(kind):
    table = hospital_by_hand.rhythm(0.9)[:, :2]
    return getattr(hospital_by_hand, kind)(table)


@pytest.mark.parametrize("kind", ["dicom", "muse", "aecg", "sierra", "cardiosoft", "ishne"])
def test_hospital_files_are_refused_or_come_back(kind, rng):
    original, taken = hospital_file(kind), 0
    for _ in range(8 * ROUNDS):
        data = mutated(original, rng)
        if (
            kind not in ("dicom", "ishne") and rng.random() < 0.7
        ):  # a value, since other changes mostly spoil the markup
            value = rng.choice(list(re.finditer(rb'(?<=>)[^<\n]+(?=<)|(?<==")[^"]+|(?<= )-?\d\d\d ', original)))
            data = original[: value.start()] + rng.choice(WORDS) + original[value.end() :]
        try:
            packed = ecgzip.compress(io.BytesIO(data), format=kind, effort="fast")
        except ecgzip.InputError:
            continue
        ecgzip.decode(packed, back := io.BytesIO())
        assert back.getvalue() == data and ecgzip.decompress(packed).physical.size
        with contextlib.suppress(ecgzip.InputError):
            ecgzip.open(packed).patient()
        taken += 1
    assert taken


@pytest.mark.parametrize(
    "path", [own for own in GOLDEN if re.match("embedded-(?!lossy)", own.name)], ids=lambda own: own.name
)
def test_skeletons(path, rng):
    with Decoder(path) as decoder:
        source = decoder.stored()
        first, *rest = source.items(0, None)
    skeleton = from_lzma2(first.data, 1 << 20)
    for _ in range(8 * ROUNDS):
        items = [first._replace(data=to_lzma2(mutated(skeleton[:150], rng) + skeleton[150:])), *rest]
        with contextlib.suppress(ecgzip.DamagedError, ecgzip.UnsupportedError):
            restore_document(replace(source, items=lambda *_, items=items: iter(items)), io.BytesIO())
