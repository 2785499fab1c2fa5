"""Exported plants in single precision against double: python -m benchmarks.export_plants"""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.export_sizes import STRICT, write_library
from driftline.kernels.arrays import Array
from driftline.models.base import Log

OVEN = {
    "kind": "equations",
    "equations": ["lag * d(T) = 300 + gain * power - T"],
    "measured": ["T"],
    "parameters": {"lag": 500, "gain": 20},
}
_LAG, _GAIN, _NOISE, _DISTURBANCE = 1000, 10, 0.01, 1e-3

_DRIVER = """
#include <stdio.h>
#include "driftline_m.h"
int main(void)
{
    static m_estimator estimator;
    double row[1 + M_SIGNALS];
    m_real signals[M_SIGNALS];
    m_init(&estimator);
    while (fread(row, sizeof row, 1, stdin)) {
        for (int i = 0; i < M_SIGNALS; i++) signals[i] = (m_real)row[1 + i];
        m_update(&estimator, (m_real)row[0], signals);
    }
    for (int i = 0; i < M_ESTIMATES; i++)
        printf("%.17g %.17g\\n", m_value(&estimator, i), m_stderr(&estimator, i));
    return 0;
}
"""


def oven_log(interval: float, samples: int) -> Log:
    """In kelvin, so that a step of the temperature is small beside the temperature."""
    rng, times = np.random.default_rng(0), interval * np.arange(samples, dtype=float)
    power, keep = (times // 700 % 2), np.exp(-interval / _LAG)
    kicks = rng.normal(0, _DISTURBANCE * np.sqrt(interval), samples)
    rise = lfilter([0, 1], [1, -keep], (1 - keep) * _GAIN * power + kicks)
    return Log(times, np.column_stack([power, 300 + rise + rng.normal(0, _NOISE, samples)]))


def compare(model: dict[str, Any], fitted: Log, log: Log, folder: Path) -> tuple[float, float]:
    """The largest difference in a value, and in a standard error, both in standard errors."""
    double, single = (_run(model, fitted, log, folder, each) for each in (False, True))
    values, stderrs = (np.abs(single - double) / double[:, 1:]).max(axis=0)
    return float(values), float(stderrs)


def _run(model: dict[str, Any], fitted: Log, log: Log, folder: Path, single: bool) -> Array:
    write_library(folder, model, single=single, logs=[fitted])
    (folder / "driver.c").write_text(_DRIVER)
    command = ["cc", *STRICT, "-O1", "driver.c", "driftline_m.c", "-lm", "-o", "driver"]
    subprocess.run(command, cwd=folder, check=True)
    rows = np.column_stack([np.diff(log.times, prepend=0), log.values])
    output = subprocess.check_output([folder / "driver"], input=rows.tobytes())
    return np.array(output.split(), dtype=float).reshape(-1, 2)


if __name__ == "__main__":
    print("| interval | half-life | values | standard errors |\n" + "|---" * 4 + "|")
    for interval, half_life in (10, None), (10, 1e6), (0.1, None), (0.002, None):
        with tempfile.TemporaryDirectory() as name:
            table, log = OVEN | {"half_life": half_life}, oven_log(interval, 1_000_000)
            found = compare(table, oven_log(10, 500), log, Path(name))
        print(f"| {interval} | {half_life} | {found[0]:.2g} | {found[1]:.2g} |", flush=True)
