"""The spring, the oscillator, the scale and the thermometer: exported, fitted and smoothed."""

import csv
import ctypes
import json
from functools import cache

import numpy as np
import pytest

from benchmarks.export_plants import compare
from benchmarks.export_sizes import PHYSICAL, measure, scenario_log, write_library
from driftline.models.base import Log
from driftline.models.export.library import export_library
from driftline.models.registry import read_settings
from tests.cli.test_export import need, write_config
from tests.cli.test_export_equations import Library, checked_self_test, rows
from tests.commands import driftline

PRECISIONS = pytest.mark.parametrize(
    "real", [ctypes.c_double, ctypes.c_float], ids=["double", "single"]
)


@cache
def start(kind):
    return scenario_log(PHYSICAL[kind], 12)[0]


def library_of(folder, kind, real, log=None, **keys):
    table = PHYSICAL[kind] | keys
    write_library(folder, table, single=real is ctypes.c_float, logs=[log or start(kind)])
    assert checked_self_test(folder) == 0
    return Library(folder, len(read_settings(table).plan.shown), real)


def readings(library, log):
    """A value and a standard error for each estimate after each sample."""
    found = []
    for dt, row in zip(np.diff(log.times, prepend=0), log.values, strict=True):
        library.feed(Log(np.array([dt]), row[None]))
        found.append(library.read())
    return np.array(found)


def write_log(folder, kind, log):
    header = ",".join(["t", *read_settings(PHYSICAL[kind]).signals])
    np.savetxt(folder / "log.csv", np.column_stack(log), delimiter=",", header=header, comments="")
    return write_config(folder, PHYSICAL[kind], time="t"), folder / "log.csv"


@PRECISIONS
@pytest.mark.parametrize(
    ("kind", "seconds", "kicks"), [("thermometer", 45, 2), ("oscillator", 25, 1)]
)
def test_a_library_follows_further_kicks_and_counts_them(tmp_path, kind, seconds, kicks, real):
    library, (log, truth) = (
        library_of(tmp_path, kind, real),
        scenario_log(PHYSICAL[kind], seconds, 1),
    )
    assert library.c.m_changes(library.state) == 0
    library.feed(log)
    assert library.c.m_changes(library.state) == kicks
    shown = read_settings(PHYSICAL[kind]).plan.shown
    for name, (value, stderr) in zip(shown, library.read(), strict=True):
        assert abs(value - truth[name][-1]) < 4 * stderr < 0.02 * value


@PRECISIONS
def test_a_scale_weighs_each_new_load_and_is_never_sure_of_a_wrong_mass(tmp_path, real):
    """The run begins with another load than the fit's."""
    log, truth = scenario_log(PHYSICAL["spring_scale"], 59, 1)
    library = library_of(tmp_path, "spring_scale", real)
    assert np.isnan(library.read()).all()
    found, masses = readings(library, rows(log, 1500)), truth["mass"][1500:]
    assert library.c.m_changes(library.state) == 2
    age = np.arange(len(masses)) % 1500
    errors = np.abs(found[:, :, 0] - masses[:, None]) / found[:, :, 1]
    assert not (errors[age > 10] > 5).any()  # it takes a few samples to see that a load has come
    assert (found[age > 500, :, 1] < 0.005).all()


def test_a_load_that_does_not_swing_is_weighed_by_its_sag(tmp_path):
    library = library_of(tmp_path, "spring_scale", ctypes.c_float)
    sags = np.random.default_rng(0).normal(5 * 9.80665 / 200, 1e-3, (300, 1))
    library.feed(Log(np.arange(300) / 100, sags))
    (mass, stderr), from_swing = library.read()
    assert abs(mass - 5) < 4 * stderr < 0.05
    assert np.isnan(from_swing).all()


def test_a_spring_runs_long_on_a_large_offset_in_single_precision(tmp_path):
    need("cc")
    table = PHYSICAL["spring_mass_damper"]
    log, _ = scenario_log(table, 500, 1)
    log = Log(log.times, log.values + np.array([1000, 500]))
    values, stderrs = compare(table, rows(log, 0, 1200), rows(log, 1200), tmp_path)
    assert values < 0.1
    assert stderrs < 0.01


@PRECISIONS
def test_a_spring_goes_on_from_another_offset(tmp_path, real):
    library = library_of(tmp_path, "spring_mass_damper", real)
    log, truth = scenario_log(PHYSICAL["spring_mass_damper"], 30, 1)
    library.feed(Log(log.times, log.values + np.array([0, 50])))
    for name, (value, stderr) in zip(
        ["mass", "damping", "stiffness"], library.read(), strict=False
    ):
        assert abs(value - truth[name][-1]) < 4 * stderr < 0.02 * value


def test_a_free_mass_has_no_frequency(tmp_path):
    rng, times = np.random.default_rng(0), np.arange(600) / 100
    force = np.sign(np.sin(5 * times))
    speed = np.r_[0, np.cumsum(force[:-1]) / 200]
    position = np.r_[0, np.cumsum(speed[:-1] + speed[1:]) / 200] + rng.normal(0, 1e-4, 600)
    log, fixed = Log(times, np.column_stack([force, position])), {"stiffness": 0, "damping": 0}
    found = library_of(tmp_path, "spring_mass_damper", ctypes.c_float, log, fixed=fixed).read()
    assert found[0, 0] == pytest.approx(2, rel=0.01)
    assert np.isnan(found[3:]).all()


@pytest.mark.parametrize("kind", PHYSICAL)
def test_a_stored_device_compiles_for_a_microcontroller(kind):
    need("arm-none-eabi-gcc")
    model = read_settings(PHYSICAL[kind]).build()
    model.update_many(*start(kind))
    assert measure(PHYSICAL[kind], single=True, stored=model.to_bytes()).flash < 32_000


@pytest.mark.parametrize("kind", ["oscillator", "spring_scale", "thermometer"])
def test_a_start_that_shows_no_motion_is_refused(kind):
    settings = read_settings(PHYSICAL[kind])
    with pytest.raises(ValueError, match=r"--fit LOG.*--device NAME"):
        export_library("m", settings)
    still = Log(np.arange(300) / 100, np.random.default_rng(0).normal(1, 0.001, (300, 1)))
    with pytest.raises(ValueError, match="the log does not determine"):
        export_library("m", settings, logs=[still])


@pytest.mark.parametrize(
    ("kind", "seconds", "name", "noise"),
    [("spring_mass_damper", 12, "mass", 0.005), ("oscillator", 20, "natural_frequency", 5e-4)],
)
def test_fit_simulates_through_an_offset_and_a_kick(tmp_path, kind, seconds, name, noise):
    log, truth = scenario_log(PHYSICAL[kind], seconds)
    files = write_log(tmp_path, kind, Log(log.times, log.values + 10))
    found = json.loads(driftline("fit", *files, "--json", "--start-rows", "200").stdout)
    assert found["model"] == PHYSICAL[kind]
    assert list(found["estimates"]) == read_settings(PHYSICAL[kind]).plan.shown
    assert found["estimates"][name]["value"] == pytest.approx(truth[name][-1], rel=0.01)
    assert found["simulations"]["fitted"]["position"]["rms"] < 2 * noise


@pytest.mark.parametrize(
    ("kind", "seconds", "name", "tolerance"),
    [("spring_scale", 20, "mass", 0.01), ("thermometer", 45, "final_temperature", 0.5)],
)
def test_smoothing_gives_each_trial_its_own_answer(tmp_path, kind, seconds, name, tolerance):
    log, truth = scenario_log(PHYSICAL[kind], seconds)
    driftline("replay", *write_log(tmp_path, kind, log), "--smooth", "--output", tmp_path / "o.csv")
    with (tmp_path / "o.csv").open() as file:
        values = [float(row[f"{name}_value"] or "nan") for row in csv.DictReader(file)]
    assert np.mean(np.abs(values - truth[name]) < tolerance) > 0.98
