"""Translates the bundles to C, and compiles them with the flags that the compiler at hand needs."""

import gc
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, PlatformError

from building.bundles import Bundle

_TABLE = runpy.run_path("ecgzip/kernels/__init__.py")
BUNDLES: dict[str, list[str]] = _TABLE["BUNDLES"]
WIDER: dict[str, list[str]] = _TABLE["WIDER"]

_WORK = Path("build/bundles")
_DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,  # on C integers, // and % round towards zero
    "infer_types": True,
    "auto_pickle": False,
    "binding": False,  # plain built-in functions, which take far less code
    "emit_code_comments": False,
    "optimize.unpack_method_calls": False,
}

# Decoding must give the same samples everywhere, so no fused multiply-add and no reordered sums.
_UNIX = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-w"]
_FLAGS = {
    "gcc": [
        *_UNIX,
        "--param=max-completely-peel-times=7",  # or it unrolls a loop over eight lanes and cannot vectorise it
        "-fno-ipa-cp-clone",  # which copies large functions for no gain
        "-fno-loop-unroll-and-jam",  # which makes scalar code of a sum over taps
        "-fno-tree-loop-distribute-patterns",  # or a row is copied in narrow pieces, which stalls its readers
    ],
    "clang": [*_UNIX, "-fno-builtin-memcpy", "-fno-builtin-memmove", "-fno-builtin-memset"],  # for that reason too
    "msvc": ["/O2", "/fp:precise"],  # compilers.h turns contraction off
}
# What max-completely-peel-times does for GCC. It is an option of LLVM's own, so it is used only where it is accepted.
_CLANG_UNROLLING = ["-mllvm", "-unroll-full-max-count=4"]
_AVX2 = ["-mavx2", "-mbmi2"]
_AVX512 = [*_AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl", "-mprefer-vector-width=512"]
_AVX512.append("-mtune=skylake-avx512")  # under the generic tuning, there are no gathers
_WIDE_FLAGS = {"gcc": {"avx2": _AVX2, "avx512": _AVX512}, "msvc": {"avx2": ["/arch:AVX2"]}}
_WIDE_FLAGS["clang"] = _WIDE_FLAGS["gcc"]
# For fuzzing: see docs/development.md. Python's own flags have -fwrapv, which MSVC lacks.
_SANITIZE = ["-O1", "-g", "-fno-wrapv", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]

_TO_INSTALL = {
    "darwin": "Apple's command line tools: xcode-select --install",
    "win32": "Microsoft's C++ Build Tools, with the workload 'Desktop development with C++'",
}.get(sys.platform, "GCC or clang and Python's headers: apt install gcc python3-dev, or dnf install gcc python3-devel")


def extensions() -> list[Extension]:
    """All that may be built. Their sources are made when they are compiled."""
    names = [*BUNDLES, *(f"{wide}.{bundle}" for wide, bundles in WIDER.items() for bundle in bundles)]
    return [Extension(f"ecgzip.kernels.{name}", []) for name in names]


class BuildKernels(build_ext):  # type: ignore[misc]
    parallel: int | None

    def build_extensions(self) -> None:
        kind, sanitize = self._kind_of_compiler(), _SANITIZE * bool(os.environ.get("ECGZIP_SANITIZE"))
        common = _FLAGS[kind] + _CLANG_UNROLLING * (kind == "clang" and self._compiles("", _CLANG_UNROLLING))
        wider = {name: flags for name, flags in _WIDE_FLAGS[kind].items() if self._compiles(_HAS_AVX2, flags)}
        self.extensions[:] = [one for one in self.extensions if _parts(one)[0] in ("", *wider)]
        translated = _translate()
        for extension in self.extensions:
            wide, bundle = _parts(extension)
            source = _WORK / f"{bundle}_{wide or 'portable'}.c"  # each build needs its own object file
            _write(source, _with_hints(translated[bundle].read_text(encoding="utf-8"), bundle))
            extension.sources, extension.include_dirs = [source.as_posix()], ["building"]
            extension.depends = ["building/compilers.h", "building/extensions.py"]
            extension.extra_compile_args = [*common, *wider.get(wide, []), *sanitize]
            extension.extra_link_args = sanitize
            Path("ecgzip/kernels", wide).mkdir(exist_ok=True)  # an editable install puts it there
        self.extensions.sort(key=lambda extension: -Path(extension.sources[0]).stat().st_size)
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def _kind_of_compiler(self) -> str:
        if not self._compiles("#include <Python.h>\n", []):
            raise PlatformError(f"ecgzip's kernels need a C compiler, and none works here; install {_TO_INSTALL}")
        if self.compiler.compiler_type == "msvc":
            return "msvc"
        return "clang" if self._compiles("#ifndef __clang__\n#error\n#endif\n", []) else "gcc"

    def _compiles(self, text: str, flags: list[str]) -> bool:
        _write(probe := _WORK / "probe.c", text + "int probe;\n")
        try:
            if self.compiler.compiler_type == "msvc":
                self.compiler.compile([probe.as_posix()], self.build_temp, extra_postargs=flags)
            else:  # which keeps the errors of a probe from the user
                folders = (f"-I{folder}" for folder in self.compiler.include_dirs)
                command = [*self.compiler.compiler_so, *folders, *flags, "-c", probe, "-o", probe.with_suffix(".o")]
                subprocess.run(command, check=True, capture_output=True)
        except (BaseError, CCompilerError, OSError, subprocess.CalledProcessError):
            return False
        return True


_HAS_AVX2 = "#if !defined(__AVX2__) || !(defined(__x86_64__) || defined(_M_X64))\n#error\n#endif\n"


def _parts(extension: Extension) -> tuple[str, str]:
    """Its instruction set, if it is a wider build, and its bundle."""
    return extension.name.removeprefix("ecgzip.kernels.").rpartition(".")[::2]


def _write(path: Path, text: str) -> None:
    """An unchanged file keeps its time, so that it is not compiled again."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def _translate() -> dict[str, Path]:
    from Cython.Build import cythonize

    folder = _WORK / "ecgzip/kernels"
    for package in (folder, folder.parent):
        _write(package / "__init__.py", "")
    for name in BUNDLES:
        bundle = Bundle(name, BUNDLES)
        _write(folder / f"{name}.py", bundle.code())
        _write(folder / f"{name}.pxd", bundle.declarations())
    modules = [Extension(f"ecgzip.kernels.{name}", [(folder / f"{name}.py").as_posix()]) for name in BUNDLES]
    gc.disable()  # Cython makes millions of objects and next to no garbage
    threads = os.cpu_count() if sys.platform == "linux" else 0  # elsewhere its workers would run setup.py again
    cythonize(modules, include_path=[str(_WORK), "."], compiler_directives=_DIRECTIVES, nthreads=threads or 0)
    return {name: folder / f"{name}.c" for name in BUNDLES}


def _with_hints(code: str, bundle: str) -> str:
    """Adds what Cython cannot say. compilers.h spells it for each compiler."""
    # Cython has one macro for the inlining of our functions and of its own helpers. Only ours are to be forced.
    code = re.sub(r"(?m)^static CYTHON_INLINE (?=[^(]*\b__pyx_(?:fuse_\w+)?f_)", "static ECGZIP_INLINE ", code)
    if bundle == "lockstep":
        for counters, hint in (("lane|i", "ECGZIP_INDEPENDENT"), ("cell", "ECGZIP_INDEPENDENT_CHUNK")):
            loops = rf"(?m)^(?= *for \(.*\{{\n *__pyx_v_(?:{counters}) = )"
            code = re.sub(loops, f"{hint}\n", code)
    return '#include "compilers.h"\n' + code
