import compileall
import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import ROOT, TESTDATA

from ecgzip.system.memory import reuse_freed_memory

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), derandomize=False, max_examples=3000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


def pytest_configure():
    """These settings only save time."""
    compileall.compile_dir(ROOT / "ecgzip", quiet=2)  # where Python writes no bytecode, each command would do that
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for pytest's workers, which have a core each
    gc.set_threshold(50_000)
    reuse_freed_memory(30 << 20)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def work(tmp_path, monkeypatch):
    """A working folder with the records 208x (real), holter and twelve (synthetic)."""
    for path in [*TESTDATA.glob("208x.*"), *(TESTDATA / "synthetic").iterdir()]:
        shutil.copyfile(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def corpus():
    if not os.environ.get("ECGZIP_CORPUS"):
        pytest.skip("ECGZIP_CORPUS is not set")
    return Path(os.environ["ECGZIP_CORPUS"]).resolve()
