import os
import subprocess
import sys

import pytest
from support import TESTDATA, run, tree

from ecgzip.system.processor import instruction_set

PORTABLE = {**os.environ, "ECGZIP_PORTABLE": "1"}


def kernel_file(environment):
    code = "import ecgzip.payloads.beat.wavelet as kernel; print(kernel.__file__)"
    return subprocess.run([sys.executable, "-P", "-c", code], env=environment, capture_output=True, text=True).stdout


def test_the_portable_build_can_be_forced():
    assert "wavelet" in kernel_file(PORTABLE) and "avx2" not in kernel_file(PORTABLE)
    assert ("avx2" in kernel_file(os.environ)) == (instruction_set() == "avx2")


def test_both_builds_decode_the_golden_files():
    run("inspect", "--verify", TESTDATA / "golden", env=PORTABLE)
    assert run("inspect", "--verify", "-q", TESTDATA / "golden").out == ""


@pytest.mark.parametrize("options", ["", "--prd 5", "--max-error 10 --effort best"])
def test_both_builds_encode_to_the_same_bytes(options, tmp_path):
    for folder, environment in (("wide", os.environ), ("portable", PORTABLE)):
        run("encode", TESTDATA / "208x", "-o", f"{tmp_path / folder}/", *options.split(), env=environment)
    assert tree(tmp_path / "wide") == tree(tmp_path / "portable") != {}
