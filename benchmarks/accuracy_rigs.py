"""Prints the real rigs' figures of docs/accuracy.md: python -m benchmarks.accuracy_rigs"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy_fits import Array
from driftline.models.registry import read_settings

ROOT = Path(__file__).resolve().parents[1]
RIGS = ROOT.parent / "shared" / "data" / "rigs"
SILVERBOX_HZ = 610.35
SETTLED_VOLTS, STEP_VOLTS = -0.0125, 0.018  # of the thermometer's recording


def load(name: str) -> Any:
    return np.genfromtxt(RIGS / f"{name}.csv", delimiter=",", names=True)


def estimates(table: dict[str, Any], times: Array, **signals: Array) -> dict[str, float]:
    settings = read_settings(table)
    model = settings.build()
    model.update_many(times, np.column_stack([signals[name] for name in settings.signals]))
    found = model.report().estimates
    return {name: np.nan if each.value is None else each.value for name, each in found.items()}


def axis() -> str:
    log = load("emps")
    terms = {"mass": "d2(q)", "viscous": "d(q)", "coulomb": "sign(d(q))", "offset": "1"}
    table = {"kind": "regression", "target": "force", "terms": terms}
    found = estimates(table, log["t_s"], force=log["force_N"], q=log["q_m"])
    return ", ".join(f"{name} {found[name]:.2f}" for name in terms)


def thermometer() -> str:
    log = load("thermometer_plunge")

    def shortfall(part: Any) -> str:
        found = estimates({"kind": "thermometer"}, part["t_s"], temperature=part["v_V"])
        share = (SETTLED_VOLTS - found["final_temperature"]) / STEP_VOLTS
        return f"{100 * share:.1f} % short at {part['t_s'][-1]:.0f} s"

    return f"{shortfall(log[log['t_s'] <= 6])}, {shortfall(log)}"


def oscillation() -> str:
    log, table = load("damped_oscillation"), {"kind": "oscillator", "half_life": 10}
    first, last = (estimates(table, part["t_s"], position=part["x"]) for part in (log[:400], log))
    return f"{first['natural_frequency']:.3f} and {last['natural_frequency']:.3f} rad/s"


def silverbox() -> str:
    log = load("silverbox_multisine")
    times = np.arange(len(log)) / SILVERBOX_HZ
    found = estimates({"kind": "spring_mass_damper"}, times, force=log["u_V"], position=log["y_V"])
    hertz = found["natural_frequency"] / (2 * np.pi)
    return f"{hertz:.1f} Hz, damping ratio {found['damping_ratio']:.3f}"


def battery() -> str:
    paths = ROOT / "examples" / "battery.toml", RIGS / "battery_drive_cycle.csv"
    printed = subprocess.run(
        [sys.executable, "-m", "driftline", "replay", *map(str, paths), "--json"],
        stdout=subprocess.PIPE,
        check=True,
    )
    ours = json.loads(printed.stdout)["estimates"]["resistance"]["value"]
    log = load("battery_drive_cycle")
    current, voltage = np.diff(log["current_A"]), np.diff(log["voltage_V"])
    batch = np.linalg.lstsq(np.column_stack([current[1:], current[:-1]]), voltage[1:])[0].sum()
    return f"{1e3 * ours:.2f} mΩ; the batch fit gives {1e3 * batch:.2f} mΩ"


def main() -> None:
    if not RIGS.is_dir():
        sys.exit(f"The recordings are not in {RIGS}.")
    for rig in axis, thermometer, oscillation, silverbox, battery:
        print(f"{rig.__name__}: {rig()}")


if __name__ == "__main__":
    main()
