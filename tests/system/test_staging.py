import errno
import os
from pathlib import Path

import pytest
from support import posix_only, tree

import ecgzip
from ecgzip.system.identity import is_one_file
from ecgzip.system.staging import Staging

pytestmark = [pytest.mark.usefixtures("work"), posix_only()]


def test_staging_works_without_unnamed_files_and_links(monkeypatch):
    def no_links(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Staging, "_create_unnamed", lambda *_: False)
    monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(KeyError), Staging(Path("new"), [], False) as staging:
        staging.write("a", b"1")
        raise KeyError
    assert not Path("new").exists()
    with Staging(Path("new"), [], False) as staging:
        staging.write("a", b"1")
    assert tree("new") == {"a": b"1"}


@pytest.mark.parametrize("has_unnamed_files", [False, True])
def test_a_file_system_without_modes_links_or_sync_is_no_reason_to_fail(has_unnamed_files, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOTSUP, "not supported")

    def of_another_group(path, stat=Path.stat, **more):
        found = stat(path, **more)
        own = {name: getattr(found, name) for name in dir(found) if name.startswith("st_")}
        return type("Stat", (), own | {"st_gid": found.st_gid + path.name.startswith("holter.")})

    for name in ("link", "chmod", "fsync"):
        monkeypatch.setattr(os, name, refuse)
    monkeypatch.setattr(Path, "stat", of_another_group)
    if not has_unnamed_files:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    for options in ({"prd": 5}, {}):
        ecgzip.decode(ecgzip.encode("holter", force=True, **options).output, "out", force=True)
    assert tree("out") == {name: Path(name).read_bytes() for name in ("holter.atr", "holter.dat", "holter.hea")}


@pytest.fixture
def ignoring_case(monkeypatch):
    """As exFAT under FUSE: any spelling finds a file, and each gets a number of its own."""

    def stat(path, stat=Path.stat, **more):
        listed = {name.lower(): name for name in os.listdir(path.parent)}  # noqa: PTH208
        found = list(stat(path.parent / listed.get(path.name.lower(), path.name), **more))
        return os.stat_result([found[0], hash(path.name) % 2**32, *found[2:]])

    def exists(path):  # since Python 3.14, Path.exists does not call Path.stat
        return path.name.lower() in map(str.lower, os.listdir(path.parent))  # noqa: PTH208

    monkeypatch.setattr(Path, "stat", stat)
    monkeypatch.setattr(Path, "exists", exists)


def test_two_spellings_are_one_file_unless_both_are_listed(ignoring_case):
    Path("Anna").touch()
    assert is_one_file(Path("Anna"), Path("anna")) and not is_one_file(Path("Anna"), Path("holter.hea"))
    Path("anna").open("w").close()
    assert is_one_file(Path("Anna"), Path("anna")) == (len(list(Path().glob("[Aa]nna"))) == 1)


def test_files_of_one_record_do_not_replace_each_other(ignoring_case):
    Path("out").mkdir()
    with pytest.raises(ecgzip.OutputError, match=r"takes it for r\.atr"), Staging(Path("out"), [], True) as staging:
        staging.write("r.atr", b"1")
        staging.write("r.ATR", b"2")
    assert tree("out") == {}
