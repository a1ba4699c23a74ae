import contextlib
import functools
import io
import multiprocessing
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import specimens
import wfdb
from generate import LEADS, ecg
from packs_by_hand import CATALOGUE, rezipped, state
from servers import Handler, serving
from support import TESTDATA, Pipe, run

import ecgzip

NAMES = [f"500/{number:02}_hr" for number in range(24)]


@functools.cache
def half_an_hour():
    return ecg(1800)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with db, its pack, the same as .ecgz files, and a half-hour record; and its URL."""
    top = tmp_path_factory.mktemp("site")
    (top / "db/500").mkdir(parents=True)
    for number, name in enumerate(NAMES):
        samples = ecg(10, 500, LEADS, gain=1000, seed=number)
        samples[number, 3] = -32768
        specimens.wfdb16(top / "db/500", name[4:], samples, 500, f"1000({number}) 16 0", LEADS)
    (top / "db/table.csv").write_text(CATALOGUE)
    ecgzip.pack(top / "db", top / "db.zip", effort="fast")
    ecgzip.encode_all(top / "db", top / "folder", effort="fast")
    shutil.copy(top / "db/table.csv", top / "folder")
    shutil.copy(top / "db.zip", top / "whole.zip")
    ecgzip.encode(half_an_hour(), top / "long.ecgz", fs=360)
    with serving(top) as url:
        yield top, url


@pytest.fixture(scope="module")
def expected(site):
    return np.stack([wfdb.rdsamp(str(site[0] / "db" / name))[0] for name in NAMES])


@pytest.fixture(params=["db.zip", "folder", "URL/db.zip", "URL/folder"])
def records(request, site):
    place = request.param.replace("URL", site[1]) if "URL" in request.param else site[0] / request.param
    with ecgzip.open_collection(place) as opened:
        yield opened


def test_a_batch_has_wfdbs_physical_values(records, expected):
    assert records.names == NAMES and len(records) == 24 and NAMES[3] in records
    batch = records.read_batch([NAMES[7], np.int64(2), -1, 2])
    assert batch.dtype == np.float32 and np.array_equal(batch, expected[[7, 2, 23, 2]].astype("f4"), equal_nan=True)
    assert np.array_equal(records.read_batch(np.arange(3), np.float64), expected[:3], equal_nan=True)
    part = records.read_batch([4, 5], "f8", channels=["V1", "II"], start=1, stop=3)
    assert np.array_equal(part, expected[4:6, 500:1500, [6, 1]])
    assert records[NAMES[5]].name == "05_hr" and records.open_file("table.csv").read().decode() == CATALOGUE


def total(records, key):
    return np.nansum(records.read_batch([key], np.float64))


def test_threads_and_pickles_share_a_collection(records, expected):
    keys = list(range(24)) * 2
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(functools.partial(total, records), keys)) == [np.nansum(own) for own in expected[keys]]
    assert total(pickle.loads(pickle.dumps(records)), 9) == np.nansum(expected[9])
    assert np.array_equal(pickle.loads(pickle.dumps(records[9])).read().physical, expected[9], equal_nan=True)


def in_forks(check, count=3):
    forks = [multiprocessing.get_context("fork").Process(target=check, daemon=True) for _ in range(count)]
    for fork in forks:
        fork.start()
    check()
    for fork in forks:
        fork.join(120)
    assert [fork.exitcode for fork in forks] == [0] * count


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forks_share_a_collection(records, expected):
    def check():
        assert [total(records, key) for key in range(24)] == [np.nansum(own) for own in expected]

    check()
    in_forks(check)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("way", ["path", "bytes", "file", "other stream", "url"])
def test_threads_forks_and_pickles_share_an_archive(way, site):
    path, samples = site[0] / "long.ecgz", half_an_hour()
    with path.open("rb") as file:
        ways = {"path": path, "bytes": file.read(), "file": file, "url": f"{site[1]}/long.ecgz"}
        file.seek(0)
        archive = ecgzip.open(ways.get(way) or io.BufferedReader(io.BytesIO(ways["bytes"])))

        def check(first=0, own=archive):
            for start in range(first, 600_000, 50_001):
                assert np.array_equal(own.window(start, 900).samples, samples[start : start + 900])

        with ThreadPoolExecutor(6) as pool:
            assert len(list(pool.map(check, range(0, 12_000, 1000)))) == 12
        in_forks(check)
        copy = pickle.dumps(archive)
    archive.close()
    check(own=pickle.loads(copy))
    assert way not in ("path", "url") or len(copy) < 1000


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_does_not_wait_for_a_thread_that_was_reading():
    is_reading, may_go_on = threading.Event(), threading.Event()

    class Slow(io.BytesIO):
        def read(self, count):
            if threading.current_thread() is reader:
                is_reading.set()
                may_go_on.wait()
            return super().read(count)

    def check():
        assert np.array_equal(archive.annotations("atr").samples, wfdb.rdann(str(record), "atr").sample)

    record, reader = TESTDATA / "synthetic" / "holter", threading.Thread(target=check)
    archive = ecgzip.open(Slow(ecgzip.compress(record)))
    fork = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    reader.start()
    assert is_reading.wait(60)
    fork.start()
    may_go_on.set()
    reader.join()
    fork.join(60)
    assert fork.exitcode == 0


def test_a_pickle_never_reads_a_file_that_was_replaced(site, tmp_path):
    shutil.copy(site[0] / "db.zip", tmp_path)
    copy = pickle.dumps(ecgzip.open_collection(tmp_path / "db.zip"))
    rezipped(site[0] / "db.zip", tmp_path / "db.zip")
    with pytest.raises(ecgzip.InputError, match="changed since it was opened"):
        pickle.loads(copy)
    with pytest.raises(ecgzip.UsageError, match="pipe cannot be pickled"):
        pickle.dumps(ecgzip.open(Pipe((site[0] / "long.ecgz").read_bytes())))


def test_a_url_is_read_by_ranges(site):
    Handler.sent = 0
    ecgzip.open_collection(f"{site[1]}/db.zip").read_batch([11])
    assert 0 < Handler.sent < (site[0] / "db.zip").stat().st_size / 5
    Handler.sent = 0
    ecgzip.open(f"{site[1]}/long.ecgz").window(300_000, 3600)
    assert 0 < Handler.sent < (site[0] / "long.ecgz").stat().st_size / 3


def test_a_server_without_ranges_is_read_whole(site, expected):
    with pytest.warns(ecgzip.EcgzipWarning, match="sends no ranges"):
        assert total(ecgzip.open_collection(f"{site[1]}/whole.zip"), 3) == np.nansum(expected[3])


def test_the_commands_read_urls_and_write_none(site, tmp_path):
    run("decode", f"{site[1]}/db.zip", "-o", tmp_path / "back")
    assert state(tmp_path / "back") == state(site[0] / "db")
    run("inspect", f"{site[1]}/db.zip", "--against", site[0] / "db")
    run("inspect", f"{site[1]}/long.ecgz", "--verify")
    run("decode", f"{site[1]}/long.ecgz", "--to", 2, "-o", tmp_path / "back/x.npy")
    message = run("inspect", f"{site[1]}/gone.zip?token=secret", code=1).err
    assert "gone.zip: cannot be read" in message and "secret" not in message
    for words in (["encode", TESTDATA / "208x"], ["encode", site[0] / "db"], ["decode", site[0] / "long.ecgz"]):
        assert "cannot be a URL" in run(*words, "-o", "s3://x", code=2, cwd=tmp_path).err
    assert "cannot be a URL" in run("plot", TESTDATA / "208x", "-o", "s3://x/a.png", code=2, cwd=tmp_path).err
    assert [path.name for path in tmp_path.iterdir()] == ["back"]


def test_any_file_of_a_pack_can_be_opened(packed):
    with ecgzip.open_collection(packed[1]) as records:
        for name in ("RECORDS", "list", "records/r1.hea", "other/watch.csv", "records/r0.ecgz", "line\nend"):
            assert records.open_file(name).read() == (packed[0] / name).read_bytes()
        assert records["other/night"].name == "night" and [own.name for own in records][-2:] == ["a", "b"]
        for name in ("gone", "records", "../db.zip", "nowhere"):
            with pytest.raises(ecgzip.UsageError, match="holds no file"):
                records.open_file(name)
    with pytest.raises(ecgzip.UsageError, match="closed"):
        records[0]


@pytest.mark.parametrize(
    "other, cause",
    [
        ({"fs": 250}, "rates are 100 and 250 Hz"),
        ({"stop": 0.5}, "100 and 50 frames"),
        ({"channels": [0]}, "2 and 1 channels"),
        ({"names": ["II", "I"]}, "different orders"),
        ({"units": "uV"}, "in mV and in uV"),
        ({"names": ["I", "V5"]}, None),
    ],
)
def test_unlike_records_make_no_batch(other, cause, tmp_path):
    for name, own in (("a", {}), ("b", other)):
        options = {"fs": 100, "names": ["I", "II"], "units": "mV"} | own
        ecgzip.encode(ecg(1, 100, ("I", "II")), tmp_path / f"{name}.ecgz", **options)
    with contextlib.ExitStack() as stack:
        stack.enter_context(pytest.raises(ecgzip.UsageError, match=cause) if cause else pytest.warns(match="names"))
        ecgzip.open_collection(tmp_path).read_batch([0, 1])


def test_every_kind_of_record_gives_in_a_batch_what_it_gives_alone(tmp_path):
    (top := tmp_path / "db").mkdir()
    for make in (specimens.all_formats, specimens.flac, specimens.segmented, specimens.skewed, specimens.edf):
        make(top)
    ecgzip.pack(top, tmp_path / "db.zip")
    records, compared = ecgzip.open_collection(tmp_path / "db.zip"), 0
    for name in records.names:
        try:
            alone = records[name].read().physical
        except ecgzip.UsageError:
            with pytest.raises(ecgzip.UsageError, match="differ in rate"):
                records.read_batch([name])
        else:
            compared += np.array_equal(records.read_batch([name], np.float64)[0], alone, equal_nan=True) or -9
    assert compared >= 2


def test_wrong_keys_and_places_say_what_is_wanted(site):
    records = ecgzip.open_collection(site[0] / "db.zip")
    for key, kind in (("gone", KeyError), (24, IndexError), (1.5, TypeError), (slice(2), TypeError), (True, TypeError)):
        with pytest.raises(kind) as raised:
            records[key]
        assert isinstance(raised.value, ecgzip.UsageError)
    for call in (
        lambda: records.read_batch(NAMES[0]),
        lambda: records.read_batch(3),
        lambda: records.read_batch([0], int),
    ):
        with pytest.raises(ecgzip.UsageError, match="must be"):
            call()
    with pytest.raises(ecgzip.InputError, match="pack or encode"):
        ecgzip.open_collection(site[0] / "db")
    with pytest.raises(ecgzip.UsageError, match="ecgzip.open reads one"):
        ecgzip.open_collection(site[0] / "long.ecgz")
    with pytest.raises(ecgzip.DamagedError, match="open_collection"):
        ecgzip.open(site[0] / "db.zip")


def test_a_newer_pack_is_not_opened(site, tmp_path):
    rezipped(site[0] / "db.zip", tmp_path / "new.zip", lambda manifest, _: manifest.update(version=2))
    with pytest.raises(ecgzip.UnsupportedError, match="newer ecgzip"):
        ecgzip.open_collection(tmp_path / "new.zip")
