"""Single-precision export against Python, on long runs with large offsets:
python -m benchmarks.export_precision
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.export_sizes import CART, write_library
from driftline.kernels.arrays import Array
from driftline.models.registry import read_settings

INTERVAL = 2.0**-10  # about 1 kHz, and exact in both precisions
BLOCK = 250_000
DRIVER = """#include "driftline_m.h"
static m_estimator estimator;
void start(void) { m_init(&estimator); }
void finish(float *found) { m_read(&estimator, found, found + M_ESTIMATES); }
void feed(int rows, float dt, const float *signals)
{
    for (int k = 0; k < rows; k++) m_update(&estimator, dt, signals + k * M_SIGNALS);
}
"""

LINE = {"kind": "regression", "target": "y", "terms": {"gain": "x", "offset": "1"}}
LEVEL = {
    "kind": "state_space",
    "states": ["level"],
    "observations": ["y"],
    "transition": 1,
    "observation": 1,
    "process_noise": 0,
    "observation_noise": 0.04,
}


class Case(NamedTuple):
    """y = level + gain (x - centre) + drift t + noise of 0.2; x swings by 1 about its centre."""

    model: dict[str, Any]
    level: float = 230
    gain: float = 0
    centre: float = 0
    drift: float = 0


CASES = {
    "no forgetting": Case(LINE, gain=4),
    "offset regressor": Case(LINE, gain=4, centre=1000),
    "offset first": Case(LINE | {"terms": {"offset": "1", "gain": "x"}}, 51_000, 4, 1000),
    "half-life of an hour": Case(LINE | {"half_life": 3600}, gain=4, drift=2e-5),
    "factor between floats": Case(LINE | {"forgetting": 1 - 1.5e-7}, gain=4, drift=2e-5),
    "window": Case(LINE | {"window": 100_000}, gain=4, centre=100, drift=2e-5),
    "instruments": Case(LINE | {"instruments": ["x", "1"]}, gain=4),
    "filtered": Case(
        LINE | {"terms": {"gain": "x", "lead": "d(x)", "offset": "1"}, "bandwidth_hz": 30},
        gain=4,
        centre=100,
    ),
    "constant level": Case(LEVEL, 51_000),
    "wandering level": Case(LEVEL | {"process_noise": 1e-10, "gate": 4}, 51_000, drift=1e-3),
    "level and trend": Case(
        CART | {"process_noise": [0, 1e-14], "observation_noise": 0.04}, 51_000, drift=0.1
    ),
    "leaking level": Case(
        LEVEL | {"transition": 0.9999, "control": 5.1, "inputs": ["u"], "process_noise": 1e-8},
        51_000,
    ),
    "leaking level, continuous": Case(
        LEVEL
        | {"continuous": True, "transition": -0.1, "control": 5100, "inputs": ["u"]}
        | {"process_noise": 1e-5},
        51_000,
    ),
}


def compare(case: Case, samples: int, folder: Path) -> tuple[float, float]:
    """The worst difference of the values, in standard errors and beyond the spacing of floats, and
    the worst relative difference of the standard errors."""
    write_library(folder, case.model, single=True)
    (folder / "driver.c").write_text(DRIVER)
    command = "cc -std=c99 -O2 -shared -fPIC driver.c driftline_m.c -lm -o library.so"
    subprocess.run(command.split(), cwd=folder, check=True)
    library, settings = ctypes.CDLL(str(folder / "library.so")), read_settings(case.model)
    model, rng = settings.build(), np.random.default_rng(1)
    library.start()
    for first in range(0, samples, BLOCK):
        times = INTERVAL * np.arange(first, first + BLOCK, dtype=np.float64)
        swing, noise = np.sin(4.4 * times), rng.normal(0, 0.2, BLOCK)
        y = case.level + case.gain * swing + case.drift * times + noise
        columns = {"x": case.centre + swing, "y": y, "u": np.ones(BLOCK)}
        signals = np.column_stack([columns[name] for name in settings.signals]).astype(np.float32)
        library.feed(BLOCK, ctypes.c_float(INTERVAL), signals.ctypes)
        model.update_many(times, signals.astype(np.float64))

    expected: Array = np.array([each[:2] for each in model.report().estimates.values()]).T
    found = np.zeros(expected.shape, np.float32)
    library.finish(found.ctypes)
    beyond = np.maximum(np.abs(found[0] - expected[0]) - np.spacing(np.abs(found[0])), 0)
    return float((beyond / expected[1]).max()), float(np.abs(found[1] / expected[1] - 1).max())


if __name__ == "__main__":
    print("| 20 million samples | values, in standard errors | standard errors |\n|---|---|---|")
    for label, each in CASES.items():
        with tempfile.TemporaryDirectory() as name:
            values, stderrs = compare(each, 20_000_000, Path(name))
        print(f"| {label} | {values:.3f} | {stderrs:.2%} |", flush=True)
