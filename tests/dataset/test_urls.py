"""Packs and folders behind servers that are slow, fail, compress, or list their files in odd ways."""

import email.utils
import gzip
import os
import pickle
import re
import shutil
import threading
import time
from pathlib import Path

import fsspec
import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from servers import Handler, serving
from support import run, tree

import ecgzip
from ecgzip.system.ranges import transports

NAMES = [f"{folder}/r{number}" for folder in ("a", "b c/1.0.3") for number in range(4)]
TABLE = "".join(f"{number},label\n" for number in range(9000)).encode()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each record is larger than the least that a request asks for. `other.zip` has the same sizes, but other bytes."""
    top, rng = tmp_path_factory.mktemp("site"), np.random.default_rng(0)
    for name in NAMES:
        (top / "db" / name).parent.mkdir(parents=True, exist_ok=True)
        specimens.wfdb16((top / "db" / name).parent, name[-2:], rng.integers(-9000, 9000, (6000, 2)), names=["I", "II"])
    (top / "db/table.csv").write_bytes(TABLE)
    ecgzip.pack(top / "db", top / "db.zip", effort="fast")
    ecgzip.encode_all(top / "db", top / "folder", effort="fast")
    shutil.copy(top / "db/table.csv", top / "folder")
    return top


@pytest.fixture(scope="module")
def expected(site):
    return np.stack([wfdb.rdsamp(site / "db" / name)[0] for name in NAMES])


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between attempts, which take no time."""
    found = []
    monkeypatch.setattr(transports, "time", type("Clock", (), {"sleep": found.append, "time": time.time}))
    return found


def handler(step):
    """`step` gets each GET request first, and returns True if it has answered."""
    return type("Odd", (Handler,), {"do_GET": lambda request: step(request) or Handler.do_GET(request)})


def everything(place):
    with ecgzip.open_collection(place) as records:
        assert records.names == NAMES and records.open_file("table.csv").read() == TABLE
        return records.read_batch(NAMES, float)


@pytest.mark.parametrize("store", ["db.zip", "folder/"])
def test_a_batch_is_one_request_for_each_record_and_all_at_once(store, site, expected):
    requests, meeting = [], []
    with serving(
        site, handler(lambda request: requests.append(request.path) or [at.wait(20) for at in meeting] and 0)
    ) as url:
        records = ecgzip.open_collection(f"{url}/{store}")
        requests.clear()
        meeting.append(threading.Barrier(len(NAMES) - 2))  # a pack's two ends were fetched when it was opened
        assert np.array_equal(records.read_batch(NAMES[1:-1], float), expected[1:-1])
    assert len(requests) == len(NAMES) - 2


def test_crops_of_long_records_fetch_only_their_stretches(tmp_path):
    (tmp_path / "db").mkdir()
    noise = np.random.default_rng(0).integers(-9, 9, (2_000_000, 1))
    specimens.wfdb16(
        tmp_path / "db",
        "long",
        samples := ecg(60)[np.arange(2_000_000) % 21_600] + noise,
    )
    ecgzip.pack(tmp_path / "db", tmp_path / "db.zip", effort="fast")
    with serving(tmp_path) as url:
        Handler.sent = 0
        batch = ecgzip.open_collection(f"{url}/db.zip").read_batch([0, 0], float, start=[10, 4000], frames=500)
    assert np.array_equal(batch, [samples[3600:4100] / 200, samples[1_440_000:1_440_500] / 200])
    assert Handler.sent < (tmp_path / "db.zip").stat().st_size / 4


FAULTS = {
    "429": lambda request: request.answer(429),
    "500": lambda request: request.answer(500),
    "503": lambda request: request.answer(503),
    "cut body": lambda request: request.answer(206, b"PK", {"Content-Length": 999}),
    "cut without a length": lambda request: request.answer(
        206, b"P", {"Content-Length": None, "Content-Range": "bytes 0-9/99"}
    ),
    "no answer": lambda request: None,
}


@pytest.mark.parametrize("store", ["db.zip", "folder/"])
@pytest.mark.parametrize("fault", FAULTS)
def test_every_request_may_fail_once(fault, store, site, expected):
    seen = set()

    def step(request):
        if (key := (request.path, request.headers["Range"])) not in seen:
            return seen.add(key) or FAULTS[fault](request) or True
        return False

    with serving(site, handler(step)) as url:
        assert np.array_equal(everything(f"{url}/{store}"), expected)


@pytest.mark.parametrize(
    "status, attempts, advice", [(503, 5, "try again"), (403, 1, "permission"), (404, 1, "the URL")]
)
def test_attempts_are_bounded_and_a_refusal_is_final(status, attempts, advice, site, pauses):
    requests = []
    with serving(site, handler(lambda request: requests.append(request.answer(status)) or True)) as url:
        assert advice in run("inspect", f"{url}/db.zip", code=1).err
    assert len(requests) == attempts == len(pauses) + 1 and pauses == sorted(pauses)


@pytest.mark.parametrize("spell", [str, lambda seconds: email.utils.formatdate(time.time() + seconds, usegmt=True)])
def test_retry_after_is_obeyed(spell, site, pauses):
    waits = [30]
    step = handler(lambda request: waits and (request.answer(429, headers={"Retry-After": spell(waits.pop())}) or True))
    with serving(site, step) as url:
        assert ecgzip.open_collection(f"{url}/db.zip").names == NAMES
        assert len(pauses) == 1 and 20 < pauses[0] <= 30
        waits.append(7200)
        with pytest.raises(ecgzip.InputError, match=r"in 7\d\d\d s"):
            ecgzip.open_collection(f"{url}/db.zip")


@pytest.mark.parametrize("name", ["db.zip", "long.ecgz"])
@pytest.mark.parametrize("same_size", [False, True])
def test_a_file_that_was_replaced_has_changed_and_is_not_damaged(name, same_size, site, tmp_path):
    shutil.copy(site / "db.zip", tmp_path)
    ecgzip.encode(ecg(900), tmp_path / "long.ecgz", fs=360, effort="fast")
    with serving(tmp_path) as url:
        opened = ecgzip.open_collection(f"{url}/{name}") if name == "db.zip" else ecgzip.open(f"{url}/{name}")
        copy, data = pickle.dumps(opened), (tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(data[::-1] if same_size else data[:-1])
        for again in (lambda: opened, lambda: pickle.loads(copy)):
            with pytest.raises(ecgzip.InputError, match="has changed"):
                again().read_batch([3]) if name == "db.zip" else again().read()


def test_wfdb_finds_a_record_that_was_added_on_the_server(tmp_path):
    from ecgzip import wfdb

    with serving(tmp_path) as url:
        for number, name in enumerate("ab"):
            with ecgzip.create_pack(tmp_path / "growing.zip", force=True) as pack:
                pack.add(name, np.full((50, 1), number), fs=100, gain=1)
            assert wfdb.rdsamp(f"{url}/growing.zip/{name}")[0].tolist() == [[number]] * 50


def test_mirrors_with_other_etags_are_no_change(site, expected):
    class Mirrors(Handler):
        def answer(self, status, data=b"", headers=None):
            super().answer(status, data, (headers or {}) | {"ETag": os.urandom(4).hex()})

    with serving(site, Mirrors) as url:
        assert np.array_equal(everything(f"{url}/db.zip"), expected)


@pytest.mark.parametrize("store", ["db.zip", "folder/"])
@pytest.mark.parametrize("habit", ["compresses", "states nothing", "limits ranges"])
def test_a_server_with_habits_gives_the_same(habit, store, site, expected):
    class Odd(Handler):
        def do_GET(self):
            if habit == "limits ranges" and (asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")):
                self.headers.replace_header("Range", f"bytes={asked[1]}-{min(int(asked[2]), int(asked[1]) + 9999)}")
            super().do_GET()

        def answer(self, status, data=b"", headers=None):
            if habit == "compresses" and self.headers["Accept-Encoding"] != "identity":
                data, headers = gzip.compress(data), headers | {"Content-Encoding": "gzip"}
            super().answer(status, data, None if habit == "states nothing" else headers)

    with serving(site, Odd) as url:
        assert np.array_equal(everything(f"{url}/{store}"), expected)


def test_a_table_that_is_cut_is_an_error(site):
    cut = handler(lambda at: at.path.endswith(".csv") and (at.answer(200, TABLE[:5000], {"Content-Length": None}) or 1))
    with serving(site, cut) as url, pytest.raises(ecgzip.InputError, match="cut short"):
        ecgzip.open_collection(f"{url}/folder/").open_file("table.csv").read()


def index(links):
    """A server whose index pages have these links for each name."""

    def step(request):
        if (path := Path(request.translate_path(request.path))).is_dir() and request.path.split("?")[0].endswith("/"):
            names = [name.name + "/" * name.is_dir() for name in path.iterdir()]
            body = "".join(f'<a href="{link}">x</a>' for name in names for link in links(request.path, name))
            request.answer(200, f"<html>{body}</html>".encode(), {"Content-Type": "text/html"})
            return True
        return False

    return handler(step)


@pytest.mark.parametrize(
    "links",
    [
        lambda here, name: [f"./{name}", f"./{name}/../..", "..", "?sort=name", f"{name}?layout=grid", "#top", "./"],
        lambda here, name: [here + name, "/", "https://example.invalid/folder/z.ecgz", "mailto:x"],
        lambda here, name: [name.rstrip("/")],
    ],
    ids=["caddy", "absolute", "no slash"],
)
def test_any_style_of_index_lists_every_record(links, site, expected):
    with serving(site, index(links)) as url:
        assert np.array_equal(everything(f"{url}/folder/"), expected)


PAGES = {
    "missing": (404, b"", {}),
    "login form": (200, b'<html><form><input type="password"></form><a href="forgot">?</a></html>', {}),
    "login link": (200, b'<html>Please <a href="sign-in.html">sign in</a></html>', {}),
    "login for the path": (200, b'<html>Sign in to see /folder/a/ <a href="/sso">here</a></html>', {}),
    "not found, as a page": (200, b"<html>The requested URL /folder/a/ was not found.</html>", {}),
    "no listing": (200, b"<html>Directory listing is disabled.</html>", {}),
    "login elsewhere": (302, b"", {"Location": "/db/"}),
    "cut page": (200, b'<html><body>Index of /folder/a/<a href="r0.ecgz">r0</a>', {}),
    "cut connection": (200, b'Index of /folder/a/<a href="r0.ecgz">r0</a>', {"Content-Length": 999}),
}


@pytest.mark.parametrize("page", PAGES)
def test_a_subfolder_that_cannot_be_listed_is_an_error(page, site):
    step = handler(lambda request: request.path == "/folder/a/" and (request.answer(*PAGES[page]) or True))
    with serving(site, step) as url, pytest.raises(ecgzip.InputError, match="folder/a/"):
        ecgzip.open_collection(f"{url}/folder/")


def test_an_empty_subfolder_is_none_and_a_loop_ends(site, tmp_path):
    (shutil.copytree(site / "folder", tmp_path / "folder") / "empty").mkdir()
    with serving(tmp_path) as url:
        assert ecgzip.open_collection(f"{url}/folder/").names == NAMES
        (tmp_path / "folder/empty/loop").symlink_to(".")
        with pytest.raises(ecgzip.InputError, match="deep"):
            ecgzip.open_collection(f"{url}/folder/")


@pytest.mark.parametrize("store", ["folder/", "folder", "db.zip"])
def test_every_request_has_the_query(store, site, expected):
    with serving(site, handler(lambda at: not at.path.endswith("?token=1") and (at.answer(403) or True))) as url:
        assert np.array_equal(everything(f"{url}/{store}?token=1"), expected)


@pytest.mark.parametrize("store", ["db.zip", "folder/"])
def test_a_cache_fetches_each_file_once(store, site, expected, tmp_path, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "simplecache", {"cache_storage": str(tmp_path / "cache")})
    with serving(site) as url:
        assert np.array_equal(everything(place := f"simplecache::{url}/{store}"), expected)
        Handler.sent = 0
        assert np.array_equal(everything(place), expected) and not Handler.sent
        assert np.array_equal(
            pickle.loads(pickle.dumps(ecgzip.open_collection(place))).read_batch([2], float)[0], expected[2]
        )
        run("decode", place, "-o", tmp_path / "back")
    assert tree(tmp_path / "back/a") == tree(site / "db/a")


def test_any_other_file_system_of_fsspec_serves(site, expected):
    memory = fsspec.filesystem("memory")
    memory.pipe({f"/site/{path}": data for path, data in tree(site).items()})
    assert np.array_equal(everything("memory://site/folder"), expected)
    records = ecgzip.open_collection("memory://site/db.zip")
    assert np.array_equal(records.read_batch([2], float)[0], expected[2])
    memory.pipe("/site/db.zip", (site / "db.zip").read_bytes()[::-1])
    with pytest.raises(ecgzip.InputError, match="has changed"):
        records.read_batch([5])


def test_s3(site, expected, monkeypatch):
    pytest.importorskip("s3fs")
    (server := pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        settings = {"key": "a", "secret": "b", "endpoint_url": endpoint, "client_kwargs": {"region_name": "eu-west-1"}}
        monkeypatch.setitem(fsspec.config.conf, "s3", settings)
        (writer := fsspec.filesystem("s3", skip_instance_cache=True)).mkdir("lab")
        writer.pipe({f"lab/{path}": data for path, data in tree(site).items() if not path.startswith("db/")})
        for store in ("db.zip", "folder", "folder/"):
            assert np.array_equal(everything(f"s3://lab/{store}"), expected)
        fsspec.filesystem("s3").ls("lab")  # which caches the sizes
        records = ecgzip.open_collection("s3://lab/db.zip")
        ecgzip.pack(site / "db.zip", site / "less.zip", only="a")
        writer.put(str(site / "less.zip"), "lab/db.zip")
        for key in (2, 5):
            with pytest.raises(ecgzip.InputError, match="has changed"):
                records.read_batch([key])
        assert np.array_equal(ecgzip.open_collection("s3://lab/db.zip").read_batch(range(4), float), expected[:4])
        with pytest.raises(ecgzip.InputError, match="not there"):
            ecgzip.open_collection("s3://lab/gone.zip")
    finally:
        server.stop()
