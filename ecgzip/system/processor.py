"""Chooses between the two builds of a package's kernels: the portable one, and one for AVX2 in a folder of that name.

Both come from one source and round alike, so they give the same results.
"""

import os
from collections.abc import MutableSequence

import cython as cy
from cython.cimports.ecgzip.system.cpuid import runs_avx2


def instruction_set() -> str:
    forced: cy.bint = os.environ.get("ECGZIP_PORTABLE", "0") not in ("", "0")
    return "avx2" if runs_avx2() and not forced else "portable"


def prefer_wide_kernels(package_path: MutableSequence[str]) -> None:
    """For a package's __init__ to call with its __path__. setup.py builds such a package's kernels twice."""
    if instruction_set() != "portable":
        package_path.insert(0, package_path[0] + os.sep + instruction_set())
