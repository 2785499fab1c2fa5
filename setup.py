"""Builds the C kernels and their binding; everything else is in pyproject.toml."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("driftline/kernels")

# No fused multiply-add and no fast-math: every machine must compute the same numbers.
FLAGS = [
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-wrapv",
    "-fvisibility=hidden",
    "-g0",
]
if "-O" not in os.environ.get("CFLAGS", ""):
    FLAGS.append("-O3")


class BuildInParallel(build_ext):
    """setuptools runs extensions side by side, but not the files of one."""

    def build_extension(self, extension):
        compile_files = self.compiler.compile

        def compile_each(sources, **options):
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda source: compile_files([source], **options)[0], sources))

        if sys.platform != "win32":
            self.compiler.compile = compile_each
        super().build_extension(extension)


kernels = Extension(
    "driftline.kernels.binding",
    sources=[str(path) for path in (KERNELS / "binding.pyx", *sorted(KERNELS.rglob("*.c")))],
    depends=[str(path) for pattern in ("*.h", "*.pxi") for path in sorted(KERNELS.rglob(pattern))],
    include_dirs=[str(KERNELS), numpy.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("DL_UNROLLED", None)],
    libraries=[] if sys.platform == "win32" else ["m"],
    # MSVC knows `restrict` only as C11.
    extra_compile_args=["/std:c11"] if sys.platform == "win32" else FLAGS,
)

setup(
    cmdclass={"build_ext": BuildInParallel},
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
    ),
)
