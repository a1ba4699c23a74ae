import os
import select
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest
from support import posix_only, tree
from threadpoolctl import threadpool_info, threadpool_limits

import ecgzip
from ecgzip.algorithms.lossless import encoder
from ecgzip.system.workers import cluster, run_jobs

pytestmark = pytest.mark.usefixtures("work")


@posix_only()
@pytest.mark.parametrize("has_threads", [False, True])
def test_a_killed_worker_fails_only_its_own_job(has_threads, monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 1 + has_threads)
    jobs = [
        (f"r{n}", partial(signal.raise_signal, signal.SIGKILL) if n in (1, 2, 7) else partial(abs, -n))
        for n in range(12)
    ]
    outcomes = run_jobs(jobs, workers=2)
    assert [own for own in outcomes if isinstance(own, int)] == [0, 3, 4, 5, 6, 8, 9, 10, 11]
    assert all(str(outcomes[n]).startswith(f"r{n}: its worker was killed") for n in (1, 2, 7))


@pytest.mark.parametrize("first", ["", "threading.Thread(target=threading.Event().wait, daemon=True).start()"])
def test_a_script_without_a_main_guard_runs_once(first):
    lines = [
        "import threading, ecgzip",
        first,
        "print('ran', flush=True)",
        "print(len(ecgzip.encode_all(['.'], 'out', jobs=2).done))",
    ]
    Path("script.py").write_text("\n".join(lines))
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("ran\n3\n", "") and len(tree("out")) == 3


def test_blas_is_limited_during_a_call_and_is_the_callers_own_afterwards(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    seen, real, environment = [], encoder.find_mixes, dict(os.environ)
    monkeypatch.setattr(encoder, "find_mixes", lambda levels: seen.append(threads()) or real(levels))
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        ecgzip.compress("208x")
        assert seen == [{1}] and threads() == {2} and dict(os.environ) == environment


@pytest.fixture
def small_cluster():
    distributed = pytest.importorskip("distributed")
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://", "silence_logs": 60}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **place) as own:
        yield own


def test_losing_the_last_dask_worker_ends_with_a_message(small_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "_NO_WORKER_SECONDS", 2)
    jobs = [(f"r{n}", partial(select.select, [], [], [], 0.2)) for n in range(50)]
    outcomes = run_jobs(jobs, scheduler=small_cluster.scheduler_address, progress=lambda *_: small_cluster.scale(0))
    assert {str(own).partition("has had ")[2][:18] for own in outcomes} == {"", "no workers for 2 s"}


def test_a_dask_worker_of_another_version_is_named(small_cluster, monkeypatch):
    monkeypatch.setattr(ecgzip, "__version__", "0.9")
    batch = ecgzip.encode_all(["."], "out", scheduler=small_cluster.scheduler_address)
    assert len(batch.failed) == 3 and all(
        "has ecgzip 0.9; install ecgzip 1." in str(own) for own in batch.failed.values()
    )
