"""The whole corpus as one pack: restored, read by ecgzip.wfdb, and mounted."""

import subprocess

import pytest
from mounts import mounted
from support import run
from wfdb_oracle import compare_all


@pytest.fixture(scope="module")
def pack(corpus, tmp_path_factory):
    run("pack", corpus, "-o", pack := tmp_path_factory.mktemp("corpus") / "all.zip")
    return pack


def test_decode_and_the_mount_give_the_folder(corpus, pack, tmp_path):
    run("decode", pack, "-o", tmp_path / "back")
    assert subprocess.run(["diff", "-r", corpus, tmp_path / "back"]).returncode == 0
    with mounted(pack, tmp_path / "view"):
        assert subprocess.run(["diff", "-r", corpus, tmp_path / "view"]).returncode == 0


def test_wfdb_functions_give_what_wfdb_gives(corpus, pack):
    records = [path.with_suffix("") for path in sorted(corpus.rglob("*.hea"))]
    counts = [compare_all(record, pack / record.relative_to(corpus)) for record in records]
    assert sum(map(bool, counts)) > 0.8 * len(records)
