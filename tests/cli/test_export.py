"""Exported C, through real compilers."""

import ctypes
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from benchmarks.export_precision import CASES, compare
from benchmarks.export_sizes import AXIS, CART, LEAN, PLAIN, STRICT, measure, write_library
from driftline.config.file import load_config
from driftline.engine.routing import Engine
from driftline.models.expressions.operations import BINARY, UNARY
from driftline.models.registry import read_settings
from driftline.service.state.store import Store
from driftline.simulators import SCENARIOS
from tests.commands import driftline
from tests.models.running import feed
from tests.reference import data_path, load, missing

EXAMPLES = Path(__file__).parents[2] / "examples"
FUNCTIONS = [f"{name}(u)" for name in UNARY[1:]] + [f"{name}(u, v)" for name in BINARY[5:]]
MODELS = {
    "axis": AXIS,
    "window": PLAIN | {"window": 50, "fixed": {"a": 2}, "robust": "huber"},
    "functions": PLAIN | {"terms": {"all": " + ".join(FUNCTIONS), "rest": "-u**v / lag(w, 3)"}},
    "outputs": PLAIN | {"target": ["y", "z"], "noise_covariance": [["1 + u", 0.5], [0.5, 1]]},
    "armax": {"kind": "arx", "input": "u", "nc": 1, "half_life": 3},
    "instrumental": {"kind": "arx", "input": "u", "instrumental": True},
    "dc_motor": {"kind": "dc_motor"},
    "pmsm": {"kind": "pmsm"},
    "state_space": CART | {"gate": 5, "form": "sqrt"},
    "continuous": CART
    | {
        "continuous": True,
        "transition": [[0, 1], [-1, 0]],
        "observation": ["u", 0],
        "control": [0, 1],
        "inputs": ["f"],
    },
}


def need(program):
    return shutil.which(program) or missing(f"{program} is not installed")


def compile_c(folder, *arguments):
    command = [need("cc"), *STRICT, "-Wdouble-promotion", "-O2", *arguments, "-lm"]
    subprocess.run(command, cwd=folder, check=True)


def self_test(folder):
    compile_c(folder, *folder.glob("*.c"), "-o", "self_test")
    return subprocess.run([folder / "self_test"], check=False).returncode


def run_in_c(folder, name, real, times, signals, estimates):
    """Values and standard errors after the samples."""
    compile_c(folder, "-shared", "-fPIC", f"driftline_{name}.c", "-o", "library.so")
    library, state = ctypes.CDLL(folder / "library.so"), (real * 10_000)()
    library[f"{name}_init"](state)
    update, found = library[f"{name}_update"], [(real * estimates)() for _ in range(2)]
    for dt, row in zip(np.diff(times, prepend=0), signals.tolist(), strict=True):
        update(state, real(dt), (real * len(row))(*row))
    library[f"{name}_read"](state, *found)
    return np.array(found).T


def write_config(folder, model, **stream):
    streams = {"axis": {"topic": "plant/+/axis", "model": model} | stream}
    (folder / "c.toml").write_text(tomli_w.dumps({"state": {"path": "s.db"}, "streams": streams}))
    return folder / "c.toml"


@pytest.mark.parametrize("single", [False, True], ids=["double", "single"])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_library_compiles_cleanly_and_passes_its_self_test(tmp_path, model, single):
    write_library(tmp_path, model, single=single)
    assert self_test(tmp_path) == 0
    expected = (tmp_path / "driftline_m_self_test.c").read_text().partition("expected[] =")[2]
    numbers = expected.partition("}")[0]
    assert numbers.count("NAN") < numbers.count(",") / 2  # it compares real numbers
    included = {
        name
        for file in tmp_path.rglob("*.[chi]*")
        for name in re.findall(r"#include <(.+)>", file.read_text())
    }
    assert included == {"math.h", "string.h"}


def test_the_self_test_fails_when_the_code_is_wrong(tmp_path):
    write_library(tmp_path, PLAIN | {"forgetting": 0.99})
    source = tmp_path / "driftline_m.c"
    source.write_text(source.read_text().replace("0.99", "0.9901"))
    assert self_test(tmp_path) == 1


@pytest.mark.parametrize(
    ("precision", "real", "tolerance"),
    [("double", ctypes.c_double, 1e-9), ("single", ctypes.c_float, 0.01)],
)
def test_a_real_axis_gives_the_same_in_c_as_in_replay(tmp_path, precision, real, tolerance):
    model = json.loads(json.dumps(AXIS).replace("(q)", "(q_m)")) | {"target": "force_N"}
    config, data = write_config(tmp_path, model, time="t_s"), load("rigs/emps")
    assert (
        driftline(
            "export", config, "--stream", "axis", "--out", tmp_path, "--precision", precision
        ).returncode
        == 0
    )
    replayed = json.loads(driftline("replay", config, data_path("rigs/emps.csv"), "--json").stdout)
    expected = [[each["value"], each["stderr"]] for each in replayed["estimates"].values()]
    found = run_in_c(
        tmp_path, "axis", real, data["t_s"], np.column_stack([data["q_m"], data["force_N"]]), 4
    )
    print(f"largest relative difference {np.abs(found / expected - 1).max(axis=0)}")
    np.testing.assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.parametrize("kind", ["dc_motor", "pmsm"])
def test_motors_work_in_single_precision(tmp_path, kind):
    run = SCENARIOS[kind].run(20_000 / SCENARIOS[kind].rate)
    model = feed({"kind": kind}, run.times, **run.measured)
    write_library(tmp_path, {"kind": kind}, single=True)
    signals = np.column_stack([run.measured[name] for name in model._plan.program.signals])
    expected = np.array([estimate[:2] for estimate in model.report().estimates.values()])
    found = run_in_c(tmp_path, "m", ctypes.c_float, run.times, signals, len(expected))
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-3)
    np.testing.assert_allclose(found[:, 1], expected[:, 1], rtol=0.1)


def test_a_library_starts_from_a_stored_device(tmp_path):
    config = write_config(tmp_path, PLAIN)
    engine, rng = Engine(load_config(config).streams), np.random.default_rng(0)
    samples = {name: rng.normal(size=50).tolist() for name in "uvwy"}
    (device,) = engine.handle("plant/x1/axis", json.dumps(samples).encode(), 0.0)
    with Store(tmp_path / "s.db") as store:
        store.put("axis", "x1", device.to_bytes())
    assert (
        "did you mean 'x1'"
        in driftline("export", config, "--out", tmp_path, "--device", "x11").stderr
    )
    assert driftline("export", config, "--out", tmp_path, "--device", "x1").returncode == 0
    assert self_test(tmp_path) == 0
    expected = [estimate[:2] for estimate in device.model.report().estimates.values()]
    found = run_in_c(tmp_path, "axis", ctypes.c_double, [], np.empty((0, 4)), 4)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_two_libraries_with_awkward_names_link_into_one_cpp_program(tmp_path):
    terms = {"*/ int ??/": "`a */ b\\`", "int": "µ", "INT": "1"}
    write_library(tmp_path, PLAIN | {"terms": terms, "units": {"int": "/* \\"}}, "1-é")
    write_library(tmp_path, CART, "dl", single=True)
    (tmp_path / "main.cpp").write_text(
        '#include "driftline_stream_1.h"\n#include "driftline_stream_dl.h"\n'
        "int main() { return stream_1_self_test() + stream_dl_self_test(); }\n"
    )
    compile_c(tmp_path, "-DARDUINO", "-c", *tmp_path.glob("*.c"))
    subprocess.run(
        [need("c++"), "-Wall", "-Werror", "main.cpp", *tmp_path.glob("*.o")],
        cwd=tmp_path,
        check=True,
    )
    assert subprocess.run([tmp_path / "a.out"], check=False).returncode == 0


@pytest.mark.parametrize("model", [PLAIN | {"forgetting": 0.999}, AXIS], ids=["plain", "filtered"])
def test_four_parameters_fit_a_small_microcontroller(model):
    need("arm-none-eabi-gcc")
    lean, default = measure(model | LEAN, single=True), measure(model, single=True)
    assert lean.flash < 8000
    assert lean.ram < 1000
    assert default.flash < 13_500
    assert default.ram < 2500


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("offset regressor", 10_000_000),
        ("factor between floats", 1_000_000),
        ("wandering level", 1_000_000),
        ("leaking level", 250_000),
        ("leaking level, continuous", 250_000),
    ],
)
def test_single_precision_stays_right_on_long_runs_with_large_offsets(tmp_path, name, samples):
    need("cc")
    values, stderrs = compare(CASES[name], samples, tmp_path)
    assert values < 0.1
    assert stderrs < 0.01


@pytest.mark.parametrize(
    ("model", "real"),
    [
        (PLAIN | LEAN | {"forgetting": 0.99}, ctypes.c_double),
        (PLAIN | {"robust": "off", "forgetting": 0.99}, ctypes.c_float),
        (PLAIN | {"on_change": "ignore", "window": 70}, ctypes.c_float),
        (PLAIN | {"instruments": ["u", "v", "w", "1"]}, ctypes.c_float),
        (PLAIN | LEAN | {"instruments": ["u", "v", "w", "1"]}, ctypes.c_float),
    ],
    ids=["lean", "unscreened", "window", "instruments", "lean instruments"],
)
def test_a_packed_state_goes_on_as_the_whole_one_does(tmp_path, model, real):
    rng, times = np.random.default_rng(0), np.arange(200.0)
    signals = rng.normal(size=(200, 4)) * np.linspace(1, 3, 200)[:, None]
    whole = read_settings(model).build()
    whole.update_many(times[:100], signals[:100])
    write_library(tmp_path, model, single=real is ctypes.c_float, stored=whole.to_bytes())
    compile_c(tmp_path, "-O0", "-fsanitize=address", *tmp_path.glob("*.c"), "-o", "checked")
    subprocess.run([tmp_path / "checked"], check=True)
    whole.update_many(times[100:], signals[100:])
    expected = [estimate[:2] for estimate in whole.report().estimates.values()]
    found = run_in_c(tmp_path, "m", real, times[100:], signals[100:], 4)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_state_is_not_read_under_other_intervals():
    robust, classical = (read_settings(PLAIN | keys).build() for keys in ({}, LEAN))
    for reader, writer in (robust, classical), (classical, robust):
        with pytest.raises(ValueError, match="learned with other intervals"):
            reader.restore(writer.to_bytes())


@pytest.mark.parametrize(
    ("model", "stream", "named"),
    [
        (
            {"kind": "time_series", "value": "y", "components": {"a": {"type": "level"}}},
            {},
            "kind time_series",
        ),
        (
            {"kind": "spring_scale", "stiffness": 1, "damping": 0, "on_change": "report"},
            {},
            "on_change",
        ),
        (PLAIN | {"bounds": {"a": {"min": 0}}}, {}, "bounds"),
        (PLAIN | {"regimes": {"signals": ["u"], "count": 2}}, {}, "regimes"),
        (CART | {"lag": 2, "forecast": 3}, {}, "lag, forecast"),
        (PLAIN, {"sentinels": {"u": [85]}}, "sentinels"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(tmp_path, model, stream, named):
    result = driftline("export", write_config(tmp_path, model, **stream), "--out", tmp_path / "out")
    assert (result.returncode, f"{named} cannot be exported" in result.stderr) == (1, True)
    assert not (tmp_path / "out").exists()


def test_a_file_of_the_users_is_never_overwritten(tmp_path):
    (tmp_path / "driftline_axis.c").write_text("mine")
    result = driftline("export", write_config(tmp_path, PLAIN), "--out", tmp_path)
    assert "was not written by an export" in result.stderr
    assert (tmp_path / "driftline_axis.c").read_text() == "mine"


def test_the_example_loop_follows_its_warming_motor(tmp_path):
    shutil.copytree(EXAMPLES / "c_loop", tmp_path, dirs_exist_ok=True)
    driftline("export", tmp_path / "motor.toml", "--out", tmp_path, "--precision", "single")
    compile_c(tmp_path, "loop.c", "driftline_motor.c", "-o", "loop")
    last = subprocess.check_output([tmp_path / "loop"], text=True).splitlines()[-1]
    found, truth, gain = map(float, re.findall(r"[\d.]+", last))
    assert found == pytest.approx(truth, rel=0.02)
    assert gain == pytest.approx(200 * 1.5, rel=0.02)
