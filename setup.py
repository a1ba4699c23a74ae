"""Compiles the kernels. All else about the package is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import setup

sys.path.insert(0, str(Path(__file__).parent))

from building.extensions import BuildKernels, extensions  # noqa: E402

setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
