import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import TESTDATA, run

from ecgzip import kernels
from ecgzip.system.processor import instruction_sets

PLAIN = {name: value for name, value in os.environ.items() if name not in ("ECGZIP_PORTABLE", "ECGZIP_NO_AVX512")}
BUILDS = {"portable": {**PLAIN, "ECGZIP_PORTABLE": "1"}, "avx2": {**PLAIN, "ECGZIP_NO_AVX512": "1"}, "avx512": PLAIN}
ENCODING = f"""
import hashlib, ecgzip
hashes = [
    hashlib.sha256(ecgzip.compress({str(TESTDATA)!r} + record, **options)).hexdigest()
    for record in ("/208x", "/synthetic/twelve")
    for options in (dict(), dict(effort="fast"), dict(effort="best"), dict(prd=5), dict(max_error=10, effort="best"))
]
"""


def kernel_folder(environment):
    code = "import pathlib, ecgzip.payloads.lanes.lockstep as kernel; print(pathlib.Path(kernel.__file__).parent.name)"
    return subprocess.check_output([sys.executable, "-P", "-c", code], env=environment, text=True).strip()


@pytest.fixture(params=BUILDS)
def build(request):
    """The environment that chooses a build, if it was built and this processor runs it."""
    if request.param != "portable" and kernel_folder(BUILDS[request.param]) != request.param:
        pytest.skip(f"{request.param} does not run here")
    return BUILDS[request.param]


def test_a_narrower_build_can_be_forced():
    built = [name for name in instruction_sets() if any(Path(kernels.__path__[0], name).glob("lockstep*"))]
    assert kernel_folder(BUILDS["portable"]) == "kernels"
    assert kernel_folder(os.environ) == ["kernels", *built][-1]
    assert kernel_folder({**os.environ, "ECGZIP_NO_AVX512": "1"}) == ["kernels", *built[:1]][-1]


def test_every_build_decodes_the_golden_files(build):
    """Each file holds the hash of its samples."""
    assert run("inspect", "--verify", "-q", "-j1", TESTDATA / "golden", env=build).out == ""


@pytest.fixture(scope="module")
def hashes():
    exec(ENCODING, scope := {})
    return scope["hashes"]


def test_every_build_encodes_to_the_same_bytes(build, hashes):
    found = subprocess.check_output([sys.executable, "-P", "-c", f"{ENCODING}print(hashes)"], env=build, text=True)
    assert found.strip() == str(hashes) and len(set(hashes)) == 10
