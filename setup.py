"""Compiles the kernels: every module of the package that imports cython."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Decoding must give the same samples everywhere, so no fused multiply-add and no reordered sums.
if sys.platform == "win32":
    FLAGS = ["/O2", "/fp:strict"]
else:
    FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fwrapv"]
    if sys.platform == "linux":
        FLAGS.append("--param=max-inline-insns-single=1000")  # or GCC leaves calls in the per-sample loops
        FLAGS.append("--param=max-completely-peel-times=8")  # or it unrolls a short dot product and cannot vectorise it

# For fuzzing: see docs/development.md.
SANITIZE = []
if os.environ.get("ECGZIP_SANITIZE"):
    SANITIZE = ["-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]

DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,  # on C integers, // and % round towards zero
    "infer_types": True,
    "auto_pickle": False,
}

kernels = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        extra_compile_args=FLAGS + SANITIZE,
        extra_link_args=SANITIZE,
    )
    for path in sorted(Path("ecgzip").rglob("*.py"))
    if "\nimport cython as cy\n" in path.read_text(encoding="utf-8")
]

setup(
    ext_modules=cythonize(kernels, build_dir="build/cython", compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
