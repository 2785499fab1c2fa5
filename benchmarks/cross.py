"""The kernels on other processors and C libraries: python -m benchmarks.cross [TARGET ...]

On Debian for x86-64 it needs qemu-user, gcc-aarch64-linux-gnu, libc6-dev-arm64-cross,
gcc-arm-linux-gnueabihf, libc6-dev-armhf-cross and musl-tools. It fails if any check does.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.equation_plants import simulate
from benchmarks.export_sizes import AXIS, CART, PHYSICAL, STRICT, scenario_log, write_library
from driftline.models.base import Log
from driftline.models.registry import read_settings

KERNELS = Path(__file__).parents[1] / "driftline" / "kernels"


class Target(NamedTuple):
    compiler: str
    emulator: tuple[str, ...] = ()


TARGETS = {
    "aarch64": Target("aarch64-linux-gnu-gcc", ("qemu-aarch64",)),
    "armhf": Target("arm-linux-gnueabihf-gcc", ("qemu-arm",)),
    "musl": Target("musl-gcc"),
}


def models() -> Iterator[tuple[str, dict[str, Any], list[Log]]]:
    """A label, a model's table, and the logs that it starts from."""
    yield "`regression`", AXIS, []
    yield "`pmsm`", {"kind": "pmsm"}, []
    yield "`state_space`", CART, []
    for plant in "pendulum", "house":
        (run,) = simulate(plant, [1], 300, reach=2)
        columns = [run.signals[name] for name in read_settings(run.model).signals]
        yield f"`equations`, a {plant}", run.model, [Log(run.times, np.column_stack(columns))]
    table = PHYSICAL["oscillator"]
    yield "`oscillator`", table, [scenario_log(table, 12)[0]]


def compile_kernels(target: Target, folder: Path) -> str:
    """As the Python build has them, but unoptimised, since their unrolled loops take minutes."""
    options = [*STRICT, "-Wvla", "-DDL_UNROLLED", f"-I{KERNELS}", "-fPIC", "-shared"]
    command = [target.compiler, *options, *KERNELS.rglob("*.c"), "-lm", "-Wl,--no-undefined"]
    return "FAILED" if subprocess.run(command, cwd=folder).returncode else "compiled"


def self_test(target: Target, folder: Path) -> str:
    """Linked statically, so that the emulator needs none of the target's libraries."""
    sources = ["driftline_m.c", "driftline_m_self_test.c"]
    command = [target.compiler, *STRICT, "-O2", "-static", *sources, "-lm", "-o", "self_test"]
    if subprocess.run(command, cwd=folder).returncode:
        return "FAILED to compile"
    result = subprocess.run([*target.emulator, folder / "self_test"], timeout=300)
    return "FAILED" if result.returncode else "passed"


def rows(targets: list[Target], folder: Path) -> Iterator[list[str]]:
    yield ["all kernels", "double", *(compile_kernels(target, folder) for target in targets)]
    for label, table, logs in models():
        for precision in "double", "single":
            write_library(folder, table, single=precision == "single", logs=logs)
            yield [label, precision, *(self_test(target, folder) for target in targets)]


def main(names: list[str]) -> bool:
    if unknown := set(names) - TARGETS.keys():
        sys.exit(f"no target is called {min(unknown)}; choose from {', '.join(TARGETS)}")
    targets = [TARGETS[name] for name in names]
    programs = [program for each in targets for program in (each.compiler, *each.emulator)]
    if missing := [program for program in programs if not shutil.which(program)]:
        sys.exit(f"not installed: {', '.join(missing)}\n\n{__doc__}")
    print("| model | precision |", " | ".join(names), "|\n" + "|---" * (2 + len(names)) + "|")
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for row in rows(targets, Path(folder)):
            print("|", " | ".join(row), "|", flush=True)
            failed |= any(cell.startswith("FAILED") for cell in row)
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TARGETS)))
