import io
import re

import numpy as np
import pytest
from generate import ecg
from make_golden import split
from support import INVALID, TESTDATA, Pipe, posix_only, read, run

import ecgzip

SMALL = {
    "fixed": {"algorithm": "sapa2", "max_error": 20},
    "entropy": {"algorithm": "sapa2:pack=entropy", "max_error": 20},
    "spline": {"algorithm": "spline:coefficients=8"},
    "legendre": {"algorithm": "dlt:coefficients=8"},
    "lanes": {},
    "packed": {"stop": 0.03},
    "beat": {"prd": 20},
    "blocks": {"prd": 30, "block": 0.7},
}


def harmed(data):
    yield from (data[:length] for length in range(len(data)))
    for bit in range(8 * len(data)):
        yield data[: bit // 8] + bytes([data[bit // 8] ^ 1 << bit % 8]) + data[bit // 8 + 1 :]


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("stream", [io.BytesIO, Pipe])
def test_every_truncation_and_every_flipped_bit_is_damage_with_a_place(name, stream):
    for data in harmed(ecgzip.compress(ecg(2, 100), fs=100, **SMALL[name])):
        with pytest.raises(ecgzip.DamagedError, match=r"byte \d+"):
            ecgzip.decompress(stream(data))


def offsets(data, kind):
    sizes = np.cumsum([7] + [len(body) + 11 for _, body in split(data)])
    return [int(offset) for offset, (chunk_kind, _) in zip(sizes, split(data), strict=False) if chunk_kind == kind]


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :]


HARMS = {
    "a block": (lambda d: flipped(d, offsets(d, b"B")[2] + 40), [(10, 15)]),
    "a block's length": (lambda d: flipped(d, offsets(d, b"B")[2] + 2), [(10, 15)]),
    "the description": (lambda d: flipped(d, 20), []),
    "the signature": (lambda d: flipped(d, 1), []),
    "the index and a block": (
        lambda d: flipped(flipped(d, offsets(d, b"i")[0] + 8), offsets(d, b"B")[0] + 9),
        [(0, 5)],
    ),
    "the end, cut off": (lambda d: d[: offsets(d, b"B")[4] + 30], [(20, 30)]),
    "bytes lost": (lambda d: d[: offsets(d, b"B")[1] + 30] + d[offsets(d, b"B")[2] + 9 :], [(5, 15)]),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("options", [{}, {"prd": 5}])
def test_salvage_recovers_each_undamaged_block_and_marks_the_rest(harm, options, work):
    data, (damage, lost) = ecgzip.compress("holter", block=5, **options), HARMS[harm]
    result, expected = ecgzip.decode(damage(data), "out", salvage=True), ecgzip.decompress(data).samples
    for start, stop in lost:
        expected[250 * start : 250 * stop] = INVALID
    assert result.damage and result.lost == lost
    assert np.array_equal(read("out/holter").samples, expected) and "salvaged" in " ".join(read("out/holter").comments)


def test_the_command_lists_the_lost_times_and_still_exits_3(work):
    (work / "x.ecgz").write_bytes(HARMS["a block"][0](ecgzip.compress("holter", block=5)))
    assert re.search(
        r"block at byte \d+ fails its checksum.*--salvage", run("decode", "x.ecgz", "-o", "out", code=3).err
    )
    assert not (work / "out").exists()
    assert "lost 0:00:10 to 0:00:15" in run("decode", "x.ecgz", "-o", "out", "--salvage", code=3).err
    assert (work / "out/holter.atr").read_bytes() == (work / "holter.atr").read_bytes()


def test_salvage_of_a_sound_file_is_an_ordinary_decode(work):
    run("encode", "holter")
    run("decode", "holter.ecgz", "-o", "out", "--salvage")
    assert (work / "out/holter.hea").read_bytes() == (work / "holter.hea").read_bytes()


@posix_only()
@pytest.mark.parametrize("name", ["too-many-signals", "too-many-frames", "description-bomb"])
@pytest.mark.parametrize("flags", [[], ["--salvage"]])
def test_a_file_that_declares_too_much_is_refused_under_a_cap_on_memory_and_time(name, flags, tmp_path):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (400 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    path = TESTDATA / "refuse" / f"{name}.ecgz"
    run("decode", path, "-o", tmp_path / "out", *flags, code=3, preexec_fn=cap)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("block", [None, 1])
@pytest.mark.parametrize("second", ["the same kind", "another"])
def test_two_files_joined_by_cat_are_named_as_such(block, second, work):
    raw = {"format": "raw", "fs": 100, "n_channels": 1, "block": block}
    first = ecgzip.compress(io.BytesIO(bytes(range(200)) * 2), **raw)
    both = first + (
        ecgzip.compress("holter") if second == "another" else ecgzip.compress(io.BytesIO(bytes(800)), **raw)
    )
    for use in (
        ecgzip.decompress,
        lambda given: ecgzip.open(given).info(),
        lambda given: ecgzip.open(given).read(stop=1),
    ):
        for given in (both, Pipe(both)):
            with pytest.raises(ecgzip.DamagedError, match=f"files joined together.*head -c {len(first)} ") as error:
                use(given)
            assert "damage" not in str(error.value) and "salvage" not in str(error.value)


def test_salvage_takes_no_block_from_a_second_file(work):
    raw = {"format": "raw", "fs": 100, "n_channels": 1, "block": 1}
    first, second = (ecgzip.compress(io.BytesIO(bytes([n, 0]) * 100 * n), **raw) for n in (2, 5))
    ecgzip.decode(first[: offsets(first, b"d")[0]] + second, "x.raw", salvage=True)
    assert (work / "x.raw").read_bytes() == bytes([2, 0]) * 200
