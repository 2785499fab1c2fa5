"""Prints the real rigs' figures of docs/accuracy.md: python -m benchmarks.accuracy_rigs"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy_fits import Array
from driftline.config.file import load_config
from driftline.models.base import Log, Model
from driftline.models.equations.offline import FittedPlant
from driftline.models.registry import read_settings

ROOT = Path(__file__).resolve().parents[1]
RIGS = ROOT.parent / "shared" / "data" / "rigs"
SILVERBOX_HZ = 610.35
BETWEEN_PLUCKS = 22.2, 23.2, 24.2, 25.2  # seconds
GIVEN_ROWS = 50  # whose readings start a simulation


def load(name: str) -> Any:
    return np.genfromtxt(RIGS / f"{name}.csv", delimiter=",", names=True)


def follow(table: Any, times: Array, **signals: Array) -> Model:
    settings = read_settings(table)
    model = settings.build()
    model.update_many(times, np.column_stack([signals[name] for name in settings.signals]))
    return model


def told(model: Model, *names: str) -> str:
    """Each estimate with its interval, then the events and the verdict."""
    report, parts = model.report(), []
    for name in names or report.estimates:
        value, _, low, high, _ = report.estimates[name]
        parts.append(
            f"{name} " + ("null" if value is None else f"{value:.5g} ({low:.5g} to {high:.5g})")
        )
    codes = " ".join(note.code for note in report.notes)
    return f"{', '.join(parts)}; {model.changes} events; {report.status}, {report.fit} {codes}"


def example(name: str) -> Any:
    (stream,) = load_config(ROOT / "examples" / f"{name}.toml").streams.values()
    return stream.model


def emps() -> Iterator[str]:
    log = load("emps")
    terms = {"mass": "d2(q)", "viscous": "d(q)", "coulomb": "sign(d(q))", "offset": "1"}
    table = {"kind": "regression", "target": "force", "terms": terms}
    yield told(follow(table, log["t_s"], force=log["force_N"], q=log["q_m"]))


def hair_dryer() -> Iterator[str]:
    log, table = load("hair_dryer"), {"kind": "arx", "input": "u", "na": 2, "nb": 2, "delay": 3}
    yield told(follow(table, log["t_s"], u=log["u_heater"], output=log["y_thermocouple"]))


def thermometers() -> Iterator[str]:
    for name, column, stops in (
        ("thermometer_plunge", "v_V", [6, np.inf]),
        ("air_thermometer", "T_degC", [2000, np.inf]),
        ("tclab_step", "T1_degC", [np.inf]),
        ("hot_end", "T_degC", [np.inf]),
    ):
        log = load(name)
        for part in (log[log["t_s"] <= stop] for stop in stops):
            model = follow({"kind": "thermometer"}, part["t_s"], temperature=part[column])
            yield f"{name} at {part['t_s'][-1]:.0f} s: {told(model)}"


def damped_oscillation() -> Iterator[str]:
    log = load("damped_oscillation")
    for part in log[:400], log:
        yield told(follow({"kind": "oscillator"}, part["t_s"], position=part["x"]))


def cantilever_plucks() -> Iterator[str]:
    log = load("cantilever_plucks")
    for part in (log[log["t_us"] < seconds * 1e6] for seconds in BETWEEN_PLUCKS):
        model = follow({"kind": "oscillator"}, part["t_us"] / 1e6, position=part["acceleration_g"])
        yield told(model, "natural_frequency", "damping_ratio")


def silverbox() -> Iterator[str]:
    log, settings = load("silverbox_multisine"), example("silverbox")
    times = np.arange(len(log)) / SILVERBOX_HZ
    model = follow({"kind": "spring_mass_damper"}, times, force=log["u_V"], position=log["y_V"])
    yield told(model, "natural_frequency", "damping_ratio")
    rows = np.column_stack([log[name] for name in settings.signals])
    first, last = (Log(times[part], rows[part]) for part in (np.s_[:20_000], np.s_[-20_000:]))
    yield f"one pass simulates to {1e3 * simulation_error(one_pass(settings, first), last):.2f} mV"


def dc_machine_reversal() -> Iterator[str]:
    log = load("dc_machine_reversal")
    columns = {"voltage": "voltage_V", "current": "current_A", "speed": "speed_rad_s"}
    signals = {name: log[column] for name, column in columns.items()}
    yield told(follow({"kind": "dc_motor"}, log["t_s"], **signals))


def test_house() -> Iterator[str]:
    log, settings = load("test_house"), example("house")
    yield told(follow(settings, log["t_s"], **{n: log[n] for n in settings.signals}), "heat_loss")
    signals = {"heating": log["P_hea"], "outside": log["T_ext"], "temperature": log["T_int"]}
    yield f"as a room: {told(follow({'kind': 'room'}, log['t_s'], **signals))}"


def cascaded_tanks() -> Iterator[str]:
    settings = example("cascaded_tanks")
    first, second = (
        Log(log["t_s"].copy(), np.column_stack([log[name] for name in settings.signals]))
        for log in map(load, ("cascaded_tanks", "cascaded_tanks_test"))
    )
    for way, plant in ("fit", settings.fit([first])), ("one pass", one_pass(settings, first)):
        yield f"{way} simulates to {simulation_error(plant, second):.2f} V"


def one_pass(settings: Any, log: Log) -> FittedPlant:
    model = settings.build()
    model.update_many(*log)
    return as_fit(settings, model, log)


def as_fit(settings: Any, model: Any, log: Log) -> FittedPlant:
    """What a live device has learned from this log, in the form of a fit."""
    plant: FittedPlant = settings.fit([Log(log.times[:60], log.values[:60])])
    plant.state = settings.plan.kernel.settle(model.state)
    return plant


def simulation_error(plant: FittedPlant, log: Log) -> float:
    (simulated,) = plant.simulate(log, given=GIVEN_ROWS).values()
    return float(np.sqrt(np.mean((simulated - log.values[:, -1])[GIVEN_ROWS:] ** 2)))


def battery_pulses() -> Iterator[str]:
    log, table = (
        load("battery_pulses"),
        {"kind": "regression", "target": "y", "terms": {"resistance": "x"}},
    )
    steps = {"x": np.diff(log["current_A"]), "y": np.diff(log["voltage_V"])}
    yield told(follow(table, np.arange(len(log) - 1.0), **steps))


def charge_errors(first_row: int, offset: float) -> tuple[float, float, Model]:
    """The RMS error of the charge over 200 reports, and the share of them that hold the truth."""
    log, curve = load("battery_full_discharge"), load("battery_open_circuit")
    open_circuit = {"charge": curve["soc"].tolist(), "voltage": curve["voltage_V"].tolist()}
    table = {"kind": "battery", "capacity": 2.995, "open_circuit": open_circuit}
    model, found = read_settings(table).build(), []
    for part in np.array_split(log[first_row:], 200):
        signals = np.column_stack([part["current_A"] + offset, part["voltage_V"]])
        model.update_many(part["t_s"].copy(), signals)
        found.append((*model.report().estimates["state_of_charge"][:4], part["true_soc"][-1]))
    value, _, low, high, truth = np.array(found, float).T
    covered = (low <= truth) & (truth <= high)
    return float(np.sqrt(np.mean((value - truth) ** 2))), float(covered.mean()), model


def battery_full_discharge() -> Iterator[str]:
    for first_row, offset in (0, 0), (2000, 0.15):
        error, covered, model = charge_errors(first_row, offset)
        yield f"from row {first_row}, {offset} A off: errs by {error:.3f}, covered {covered:.0%}"
        yield told(model)


def processes() -> Iterator[str]:
    for name, drive, answer in ("hot_end", "pwm", "T_degC"), ("tclab_step", "Q1_pct", "T1_degC"):
        log = load(name)
        model = follow({"kind": "process"}, log["t_s"], input=log[drive], output=log[answer])
        yield f"{name}: {told(model)}"


def battery_drive_cycle() -> Iterator[str]:
    paths = ROOT / "examples" / "battery_resistance.toml", RIGS / "battery_drive_cycle.csv"
    printed = subprocess.run(
        [sys.executable, "-m", "driftline", "replay", *map(str, paths), "--json"],
        stdout=subprocess.PIPE,
        check=True,
    )
    ours = json.loads(printed.stdout)["estimates"]["resistance"]["value"]
    log = load("battery_drive_cycle")
    current, voltage = np.diff(log["current_A"]), np.diff(log["voltage_V"])
    batch = np.linalg.lstsq(np.column_stack([current[1:], current[:-1]]), voltage[1:])[0].sum()
    yield f"{1e3 * ours:.2f} mΩ; the batch fit gives {1e3 * batch:.2f} mΩ"


def main() -> None:
    if not RIGS.is_dir():
        sys.exit(f"The recordings are not in {RIGS}.")
    for rig in (
        *(emps, hair_dryer, thermometers, damped_oscillation, cantilever_plucks, silverbox),
        *(dc_machine_reversal, test_house, cascaded_tanks, processes),
        *(battery_drive_cycle, battery_pulses, battery_full_discharge),
    ):
        for line in rig():
            print(f"{rig.__name__}: {line}", flush=True)


if __name__ == "__main__":
    main()
