import os

import pytest
from packs_by_hand import database

import ecgzip

collect_ignore_glob = [] if os.name == "posix" else ["*.py"]  # the database has links and odd names


@pytest.fixture(scope="session")
def packed(tmp_path_factory):
    """A database and its pack, neither of which a test may change."""
    folder = tmp_path_factory.mktemp("packed")
    ecgzip.pack(database(folder / "db"), folder / "db.zip")
    return folder / "db", folder / "db.zip"


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return database(tmp_path / "db").relative_to(tmp_path)
