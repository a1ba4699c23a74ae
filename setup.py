"""Compiles the kernels: every module of the package that imports cython."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Decoding must give the same samples everywhere, so no fused multiply-add and no reordered sums.
if sys.platform == "win32":
    FLAGS = ["/O2", "/fp:strict"]
else:
    FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fwrapv"]
    if sys.platform == "linux":
        FLAGS.append("--param=max-inline-insns-single=3000")  # or GCC leaves calls in the per-sample loops
        FLAGS.append("--param=max-completely-peel-times=8")  # or it unrolls a short dot product and cannot vectorise it

# ecgzip/system/processor.py chooses between the builds when the program runs.
AVX2 = ["-mavx2", "-mbmi2"] if sys.platform != "win32" and sysconfig.get_platform().endswith("x86_64") else []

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


def avx2_builds(portable: list[Extension]) -> list[Extension]:
    """The same C once more, for the kernels of the packages that ask for it."""
    builds = []
    for kernel in portable if AVX2 else []:
        *package, name = kernel.name.split(".")
        if "prefer_wide_kernels(" not in Path(*package, "__init__.py").read_text(encoding="utf-8"):
            continue
        Path(*package, "avx2").mkdir(exist_ok=True)  # an editable install puts it there
        source = Path(kernel.sources[0])
        twin = source.with_name(f"{name}_avx2.c")  # under a name of its own, so that it gets its own object file
        if not twin.exists():
            twin.write_text(f'#include "{source.name}"\n', encoding="utf-8")
        builds.append(
            Extension(
                ".".join([*package, "avx2", name]),
                [twin.as_posix()],
                depends=kernel.sources,
                extra_compile_args=kernel.extra_compile_args + AVX2,
                extra_link_args=kernel.extra_link_args,
            )
        )
    return builds


compiled = cythonize(kernels, build_dir="build/cython", compiler_directives=DIRECTIVES)
setup(ext_modules=compiled + avx2_builds(compiled), options={"build_ext": {"parallel": os.cpu_count()}})
