"""Builds the C kernels and their binding; everything else is in pyproject.toml."""

import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("driftline/estimators/core")

# No fused multiply-add and no fast-math: every machine must compute the same numbers.
FLAGS = (
    []
    if sys.platform == "win32"
    else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-fvisibility=hidden", "-g0"]
)

kernels = Extension(
    "driftline.estimators.core.kernels",
    sources=[str(path) for path in (CORE / "kernels.pyx", *sorted(CORE.glob("*.c")))],
    depends=[str(path) for pattern in ("*.h", "*.pxi") for path in sorted(CORE.glob(pattern))],
    include_dirs=[str(CORE), numpy.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("DL_TUNED", None)],
    extra_compile_args=FLAGS,
)

setup(
    ext_modules=cythonize(
        kernels,
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )
)
