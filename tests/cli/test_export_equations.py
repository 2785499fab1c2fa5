"""Plants written as equations, exported and compiled."""

import ctypes
import json
import subprocess

import numpy as np
import pytest

from benchmarks.equation_plants import levels, simulate
from benchmarks.export_plants import OVEN, compare, oven_log
from benchmarks.export_sizes import PLAIN, write_library
from driftline.config.file import load_config
from driftline.engine.routing import Engine
from driftline.models.base import Log
from driftline.models.export.library import export_library
from driftline.models.export.starts import follow
from driftline.models.registry import read_settings
from driftline.service.state.store import Store
from tests.cli.test_export import EXAMPLES, compile_c, need, write_config
from tests.commands import driftline
from tests.reference import data_path

VALVE = {
    "kind": "equations",
    "equations": [
        "opening = table(delay(u, dead), [0, 0.5, 1], [0, 0.2, 1])",
        "lag * d(y) = gain * opening - y",
    ],
    "measured": ["y"],
    "parameters": {"lag": 5, "gain": 3, "dead": 2},
    "half_life": 2000,
}


def valve_log(count, gains=2.0):
    """With a lag of 8 s and a dead time of 3 s."""
    rng, keep, y = np.random.default_rng(0), np.exp(-1 / 8), np.zeros(count)
    u = levels(rng, count, 0, 1, 15)
    targets = gains * np.interp(np.r_[[u[0]] * 3, u[:-3]], [0, 0.5, 1], [0, 0.2, 1])
    for k in range(1, count):
        y[k] = keep * y[k - 1] + (1 - keep) * targets[k - 1] + rng.normal(0, 0.002)
    return Log(np.arange(count, dtype=float), np.column_stack([u, y + rng.normal(0, 0.01, count)]))


def case(name):
    if name == "valve":
        return VALVE, {"lag": 8, "gain": 2, "dead": 3}, valve_log(900)
    (run,) = simulate(name, [1], 900, reach=2)
    signals = np.column_stack([run.signals[each] for each in read_settings(run.model).signals])
    return run.model, run.truth, Log(run.times, signals)


def rows(log, start, stop=None):
    return Log(log.times[start:stop], log.values[start:stop])


def checked_self_test(folder):
    """The sanitizer would see a carry that lies outside the state."""
    compile_c(folder, "-O0", "-fsanitize=address", *folder.glob("*.c"), "-o", "checked")
    return subprocess.run([folder / "checked"], check=False).returncode


class Library:
    def __init__(self, folder, estimates, real=ctypes.c_double):
        compile_c(folder, "-O0", "-shared", "-fPIC", "driftline_m.c", "-o", "library.so")
        self.c, self.state = ctypes.CDLL(folder / "library.so"), (real * 10_000)()
        self.real, self.estimates = real, estimates
        self.c.m_init(self.state)

    def feed(self, log):
        for dt, row in zip(np.diff(log.times, prepend=0), log.values.tolist(), strict=True):
            self.c.m_update(self.state, self.real(dt), (self.real * len(row))(*row))

    def read(self):
        found = [(self.real * self.estimates)() for _ in range(2)]
        self.c.m_read(self.state, *found)
        return np.array(found).T


@pytest.mark.parametrize(
    ("real", "tolerance"),
    [(ctypes.c_double, 1e-9), (ctypes.c_float, 0.01)],
    ids=["double", "single"],
)
@pytest.mark.parametrize("name", ["house", "pendulum", "valve"])
def test_a_library_goes_on_from_its_start_as_python_does(tmp_path, name, real, tolerance):
    table, truth, log = case(name)
    settings = read_settings(table)
    model = settings.build()
    model.update_many(*rows(log, 0, 400))
    write_library(tmp_path, table, single=real is ctypes.c_float, stored=model.to_bytes())
    assert checked_self_test(tmp_path) == 0

    library = Library(tmp_path, len(settings.plan.names), real)
    at_start = library.read()
    library.feed(rows(log, 400))
    model.load(settings.plan.kernel.settle(model.state))
    model.interrupt()
    for time, signals in zip(*rows(log, 400), strict=True):
        follow(settings.plan, model, time, signals)
    found = dict(zip(settings.plan.names, library.read(), strict=True))
    for key, (value, stderr, *_) in model.report().estimates.items():
        np.testing.assert_allclose(
            found[key], [value, stderr], rtol=2 * np.finfo(real).eps, atol=tolerance * stderr
        )
    for key, value in truth.items():
        assert abs(found[key][0] - value) < 4 * found[key][1]
    library.c.m_reset(library.state)
    np.testing.assert_array_equal(library.read(), at_start)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_example_house_is_exported_from_a_fit(tmp_path, precision):
    arguments = "--fit", data_path("rigs/test_house.csv"), "--precision", precision
    result = driftline("export", EXAMPLES / "house.toml", "--out", tmp_path, *arguments)
    assert (result.returncode, "leaves out warm" in result.stderr) == (0, True)
    header = (tmp_path / "driftline_house.h").read_text()
    assert ("HOUSE_ESTIMATE_HEAT_LOSS" in header, "WARM" in header) == (True, False)
    assert checked_self_test(tmp_path) == 0


def test_the_self_test_fails_when_the_plant_is_wrong(tmp_path):
    write_library(tmp_path, VALVE, logs=[valve_log(200)])
    source = tmp_path / "driftline_m.c"
    source.write_text(source.read_text().replace(" 0.2,", " 0.2001,"))
    assert checked_self_test(tmp_path) == 1


@pytest.mark.parametrize(("later_gain", "changes"), [(2, 0), (6, 1)])
def test_a_change_is_counted_once(tmp_path, later_gain, changes):
    log = valve_log(3000, np.where(np.arange(3000) < 1000, 2, later_gain))
    write_library(tmp_path, VALVE, logs=[rows(log, 0, 400)])
    library = Library(tmp_path, len(read_settings(VALVE).plan.names))
    library.feed(rows(log, 400))
    assert library.c.m_changes(library.state) == changes


def test_single_precision_keeps_steps_that_are_small_beside_a_state(tmp_path):
    need("cc")
    values, stderrs = compare(OVEN, oven_log(10, 300), oven_log(0.002, 100_000), tmp_path)
    assert values < 0.03
    assert stderrs < 0.001


@pytest.mark.parametrize(
    ("equations", "offset", "cause"),
    [
        (["lag * d(T) = 1e6 + 300 + gain * power - T"], 1e6, "too coarse for T"),
        ([*OVEN["equations"], "tiny = 1e-20 * gain"], 0, "variance of tiny"),
        ([*OVEN["equations"], "tiny = 1e-50 * gain"], 0, "too small"),
    ],
)
def test_what_a_float_cannot_hold_is_refused(equations, offset, cause):
    settings, log = read_settings(OVEN | {"equations": equations}), oven_log(10, 200)
    log.values[:, 1] += offset
    with pytest.raises(ValueError, match=cause):
        export_library("m", settings, single=True, logs=[log])


def test_a_stored_device_is_exported_once_it_has_a_fit(tmp_path):
    config, log = write_config(tmp_path, VALVE, time="t"), valve_log(200)
    engine = Engine(load_config(config).streams)
    with Store(tmp_path / "s.db") as store:
        for name, part in ("new", rows(log, 0, 2)), ("old", log):
            samples = dict(zip("tuy", [part.times.tolist(), *part.values.T.tolist()], strict=True))
            (device,) = engine.handle(f"plant/{name}/axis", json.dumps(samples).encode(), 0.0)
            store.put("axis", name, device.to_bytes())
    assert "no fit yet" in driftline("export", config, "--out", tmp_path, "--device", "new").stderr
    assert driftline("export", config, "--out", tmp_path, "--device", "old").returncode == 0
    assert checked_self_test(tmp_path) == 0


def test_a_start_is_needed_and_only_a_plant_takes_a_fit(tmp_path):
    result = driftline("export", EXAMPLES / "house.toml", "--out", tmp_path / "out")
    assert (result.returncode, "--fit LOG" in result.stderr) == (1, True)
    arguments = "--out", tmp_path / "out", "--fit", "log.csv"
    assert "takes no --fit" in driftline("export", write_config(tmp_path, PLAIN), *arguments).stderr
    assert not (tmp_path / "out").exists()


def test_a_log_of_several_devices_is_not_pooled(tmp_path):
    log, file = valve_log(100), tmp_path / "log.jsonl"
    payload = dict(zip("tuy", [log.times.tolist(), *log.values.T.tolist()], strict=True))
    lines = (json.dumps({"topic": f"plant/{name}/axis", "payload": payload}) for name in "ab")
    file.write_text("\n".join(lines))
    command = "export", write_config(tmp_path, VALVE, time="t"), "--out", tmp_path, "--fit", file
    assert "holds 2 devices" in driftline(*command).stderr
    assert driftline(*command, "--device", "b").returncode == 0


def test_names_and_units_stay_text(tmp_path):
    text = "*/\n#error $name ??/ \\"
    table = OVEN | {
        "equations": ["τ * d(T) = 300 + int * power - T", "INT = 2 * int"],
        "measured": {"T": f"T {text}"},
        "parameters": {"τ": 500, "int": 20},
        "inputs": {"power": f"power {text}"},
        "units": {"int": text},
    }
    write_library(tmp_path, table, text, logs=[oven_log(10, 200)])
    assert checked_self_test(tmp_path) == 0
    assert not any("#error" in file.read_text() for file in tmp_path.glob("*.[ch]"))
