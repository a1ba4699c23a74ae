"""Which of the wider builds of the kernels this processor runs."""

import os

import cython as cy
from cython.cimports.ecgzip.system.cpuid import runs_avx2, runs_avx512


def instruction_sets() -> list[str]:
    """The wider ones that may be used, the widest last. ECGZIP_PORTABLE rules out all; ECGZIP_NO_AVX512 that one."""
    avx2: cy.bint = runs_avx2() and not _is_set("ECGZIP_PORTABLE")
    avx512: cy.bint = avx2 and runs_avx512() and not _is_set("ECGZIP_NO_AVX512")
    return ["avx2", "avx512"][: avx2 + avx512]


def _is_set(name: str) -> bool:
    return os.environ.get(name, "0") not in ("", "0")
