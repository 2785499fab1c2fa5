"""Flash and RAM of exported libraries on a Cortex-M4: python -m benchmarks.export_sizes"""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.equation_plants import simulate
from driftline.kernels.arrays import Array
from driftline.models.base import Log
from driftline.models.export.library import export_library
from driftline.models.registry import read_settings
from driftline.simulators import SCENARIOS

CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]

PLAIN = {"kind": "regression", "target": "y", "terms": {"a": "u", "b": "v", "c": "w", "d": "1"}}
AXIS = {
    "kind": "regression",
    "target": "force",
    "terms": {"mass": "d2(q)", "viscous": "d(q)", "coulomb": "sign(d(q))", "offset": "1"},
    "bandwidth_hz": 30,
}
CART = {
    "kind": "state_space",
    "states": ["position", "speed"],
    "observations": ["y"],
    "transition": [[1, 0.01], [0, 1]],
    "observation": [1, 0],
    "process_noise": [0, 1e-4],
    "observation_noise": 0.01,
}
LEAN = {
    "robust": "off",
    "on_change": "ignore",
    "windup_protection": False,
    "intervals": "classical",
}
MODELS: dict[str, dict[str, Any]] = {
    "four plain terms, with forgetting": PLAIN | {"forgetting": 0.999},
    "the same, lean": PLAIN | {"forgetting": 0.999} | LEAN,
    "a positioning axis: four terms, filtered": AXIS,
    "the axis, lean": AXIS | LEAN,
    "`dc_motor`": {"kind": "dc_motor"},
    "`pmsm`": {"kind": "pmsm"},
    "`state_space`, two states": CART,
}
PHYSICAL: dict[str, dict[str, Any]] = {
    "spring_mass_damper": {"kind": "spring_mass_damper"},
    "oscillator": {"kind": "oscillator"},
    "spring_scale": {"kind": "spring_scale", "stiffness": 200, "damping": 0.8},
    "thermometer": {"kind": "thermometer"},
}


class Sizes(NamedTuple):
    flash: int  # code and constants, without the maths library
    ram: int  # the struct, and the library's own data
    stack: int  # the deepest chain of calls from `update`


def write_library(folder: Path, table: dict[str, Any], stream: str = "m", **options: Any) -> None:
    (folder / "kernel").mkdir(parents=True, exist_ok=True)
    for path, text in export_library(stream, read_settings(table), **options).items():
        (folder / path).write_text(text, encoding="utf-8")


def scenario_log(
    table: dict[str, Any], seconds: float, seed: int = 0
) -> tuple[Log, Mapping[str, Array]]:
    """A run of the kind's simulator, and its true values."""
    run = SCENARIOS[table["kind"]].run(seconds, seed=seed)
    columns = [run.measured[name] for name in read_settings(table).signals]
    return Log(run.times, np.column_stack(columns)), run.truth


def measure(table: dict[str, Any], single: bool, **options: Any) -> Sizes:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_library(folder, table, single=single, **options)
        (folder / "use.c").write_text('#include "driftline_m.h"\nm_estimator estimator;\n')
        compiler = ["arm-none-eabi-gcc", *CORTEX_M4, *STRICT, "-fcallgraph-info=su", "-c"]
        subprocess.run([*compiler, "driftline_m.c", "use.c"], cwd=folder, check=True)
        totals = subprocess.check_output(["arm-none-eabi-size", "-t", *folder.glob("*.o")])
        text, data, zeroed = map(int, totals.splitlines()[-1].split()[:3])
        return Sizes(text + data, data + zeroed, _stack((folder / "driftline_m.ci").read_text()))


def _stack(graph: str) -> int:
    frames = dict(re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def depth(function: str) -> int:
        callees = {callee for caller, callee in calls if caller == function}
        return int(frames.get(function, 0)) + max(map(depth, callees), default=0)

    return depth("m_update")


def _print_row(label: str, table: dict[str, Any], **options: Any) -> None:
    sizes = (*measure(table, single=True, **options), *measure(table, single=False, **options))
    print("|", " | ".join([label, *map(str, sizes)]), "|")


if __name__ == "__main__":
    print("| model | flash | RAM | stack | flash, double | RAM | stack |\n" + "|---" * 7 + "|")
    for label, table in MODELS.items():
        _print_row(label, table)
    for plant, parameters in ("pendulum", "three"), ("house", "four"):
        (run,) = simulate(plant, [1], 300, reach=2)
        columns = [run.signals[name] for name in read_settings(run.model).signals]
        log = Log(run.times, np.column_stack(columns))
        _print_row(
            f"`equations`, a {plant}: two states, {parameters} parameters", run.model, logs=[log]
        )
    for kind, table in PHYSICAL.items():
        _print_row(f"`{kind}`", table, logs=[scenario_log(table, 12)[0]])
