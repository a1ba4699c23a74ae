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
        FLAGS.append("-fno-loop-unroll-and-jam")  # which makes scalar code of a sum over taps
        FLAGS.append(
            "-fno-tree-loop-distribute-patterns"
        )  # or a row is copied in narrow pieces, which stalls its readers

# ecgzip/system/processor.py chooses between the builds when the program runs.
WIDER = {}
if sys.platform != "win32" and sysconfig.get_platform().endswith("x86_64"):
    WIDER["avx2"] = ["-mavx2", "-mbmi2"]
    WIDER["avx512"] = [*WIDER["avx2"], "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]
    WIDER["avx512"] += ["-mprefer-vector-width=512", "-mtune=skylake-avx512"]  # under the generic tuning, no gathers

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


def wider_builds(portable: list[Extension], instructions: str) -> list[Extension]:
    """The same C once more, for the kernels of the packages that ask for it."""
    builds = []
    for kernel in portable:
        *package, name = kernel.name.split(".")
        if f'"{instructions}"' not in Path(*package, "__init__.py").read_text(encoding="utf-8"):
            continue
        if not any(
            "nogil" in path.read_text(encoding="utf-8") for path in Path(*package).glob(f"{name}.p[yx]*")
        ):  # it has no loop over samples
            continue
        Path(*package, instructions).mkdir(exist_ok=True)  # an editable install puts it there
        source = Path(kernel.sources[0])
        twin = source.with_name(f"{name}_{instructions}.c")  # a name of its own, so that it gets its own object file
        if not twin.exists():
            twin.write_text(f'#include "{source.name}"\n', encoding="utf-8")
        builds.append(
            Extension(
                ".".join([*package, instructions, name]),
                [twin.as_posix()],
                depends=kernel.sources,
                extra_compile_args=kernel.extra_compile_args + WIDER[instructions],
                extra_link_args=kernel.extra_link_args,
            )
        )
    return builds


compiled = cythonize(kernels, build_dir="build/cython", compiler_directives=DIRECTIVES)
wider = [build for instructions in WIDER for build in wider_builds(compiled, instructions)]
setup(ext_modules=compiled + wider, options={"build_ext": {"parallel": os.cpu_count()}})
