"""The commands, on a plant that is written as equations."""

import csv
import json
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import tomli_w

from benchmarks.equation_plants import simulate
from tests.commands import COMMAND, LINE_STREAM, ROOT, driftline

LAG = {
    "kind": "equations",
    "equations": ["lag * d(x) = gain * trim * u - x + offset", "total = gain * trim"],
    "measured": {"x": "y"},
    "smooth": ["u"],
    "parameters": {
        "lag": {"guess": 3, "min": 1, "max": 50},
        "gain": 1,
        "trim": 1,
        "offset": {"guess": 0, "spread": 2, "drifts": True},
    },
    "units": {"lag": "s", "x": "V"},
}
HEAD = '[streams.rig]\ntopic = "rig"\ntime = "t"\n'


def write_config(folder, model):
    (path := folder / "rig.toml").write_text(
        tomli_w.dumps({"streams": {"rig": {"topic": "rig", "time": "t", "model": model}}})
    )
    return path


def write_log(path, **columns):
    table = np.column_stack([*columns.values()])
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="")
    return path


def lag_log(path, rate, count=300, later=0.0):
    """The exact answer of a lag of 8 s and a gain of 2 to a sine, with noise of 0.01."""
    t = np.arange(count) / 2
    y = (2 * np.exp(1j * rate * t) / (1 + 8j * rate)).imag + 3 * np.exp(-t / 8)
    y += np.random.default_rng(count).normal(0, 0.01, count) + later * (t >= 10)
    return write_log(path, t=t, u=np.sin(rate * t), y=y)


def test_fit_gives_the_answer_and_a_table_that_can_be_pasted(tmp_path):
    config, log = write_config(tmp_path, LAG), lag_log(tmp_path / "a.csv", 0.1)
    text = driftline("fit", config, log).stdout
    words = {line.split()[1]: line.split()[2:] for line in text.splitlines() if line[:3] == "#  "}
    value, unit, low, _, high = words["lag"]
    assert (unit, float(low) < 8 < float(high)) == ("s", True)
    assert float(words["total"][0]) == pytest.approx(2, rel=0.02)
    assert words["gain"][0] == words["trim"][0] == "unknown"
    assert float(words["sensor"][1]) == pytest.approx(0.01, rel=0.2)
    table = tomllib.loads(text)["streams"]["rig"]["model"]
    assert table | {"parameters": LAG["parameters"]} == LAG
    assert table["parameters"] == LAG["parameters"] | {
        "lag": {"guess": float(value), "min": 1, "max": 50},
        "offset": {"guess": pytest.approx(0, abs=0.05), "spread": 2, "drifts": True},
    }
    config.write_text(HEAD + text)
    listing = " ".join(driftline("check", config).stdout.split())
    assert listing.endswith(
        "states: x parameters: gain, trim, lag, offset (drifts) inputs: u (smooth) "
        "quantities: total sensors: x (from y)"
    )


def test_validation_scores_a_free_simulation_and_is_drawn(tmp_path):
    config, log = write_config(tmp_path, LAG), lag_log(tmp_path / "a.csv", 0.1)
    other, plot = lag_log(tmp_path / "$b$.csv", 0.17, 200, later=0.5), tmp_path / "fit.svg"
    options = ["--validate", other, "--start-rows", 20, "--plot", plot, "--json"]
    answer = json.loads(driftline("fit", config, log, *options).stdout)
    assert answer["estimates"]["gain"]["value"] is None
    assert answer["simulations"]["fitted"]["x"]["rms"] == pytest.approx(0.01, rel=0.2)
    assert answer["simulations"]["validation"] == {
        "x": {"rms": pytest.approx(0.5, abs=0.01), "readings": 180, "failed_at": None}
    }
    assert "validation: $b$.csv" in plot.read_text()
    short = driftline("fit", config, log, "--validate", other, "--start-rows", 200)
    assert "fewer --start-rows" in short.stderr


def test_a_simulation_that_blows_up_has_no_score(tmp_path):
    model = {"kind": "equations", "equations": "d(x) = u * x**2", "measured": "x"}
    t = np.arange(200) / 100
    x = 1 / (1 + t) + np.random.default_rng(0).normal(0, 0.001, 200)
    log = write_log(tmp_path / "a.csv", t=t, u=-np.ones(200), x=x)
    other = write_log(tmp_path / "b.csv", t=t, u=np.where(t < 1, -1, 9), x=x)
    text = driftline("fit", write_config(tmp_path, model), log, "--validate", other).stdout
    assert "none: the simulation broke down by 1.2" in text  # 1 / x = 2 - 9 (t - 1)


@pytest.mark.parametrize("option", ["--json", "--plot a.png", "--validate b", "--start-rows 9"])
def test_other_kinds_refuse_the_options_of_equations(tmp_path, option):
    (config := tmp_path / "plant.toml").write_text(LINE_STREAM)
    result = driftline("fit", config, "a.csv", *option.split())
    assert result.returncode == 1
    assert f"{option.split()[0]} needs an equations model, and stream line is" in result.stderr


def test_replay_smooths_the_hidden_states(tmp_path):
    (run,) = simulate("pendulum", [1], 300, reach=2)
    log = write_log(tmp_path / "a.csv", t=run.times, **run.signals)
    output, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    options = ["--smooth", "--output", output, "--plot", plot]
    assert driftline("replay", write_config(tmp_path, run.model), log, *options).returncode == 0
    rows = list(csv.DictReader(output.read_text().splitlines()))
    low, high = np.array([[row[f"d(angle)_{end}"] for row in rows] for end in ("low", "high")], "d")
    assert np.mean((low < run.states[:, 1]) & (run.states[:, 1] < high)) > 0.85
    assert np.median(high - low) < 0.2 * run.states[:, 1].std()
    assert "d(angle)" in plot.read_text()
    assert plot.read_text().count(">angle<") == 2  # the state, and the signal that is predicted


@pytest.mark.parametrize(
    ("text", "key", "cause"),
    [
        ("total = (gain", "equations.1", "check its brackets"),
        ("total = total + gain", "equations.1", "defined by itself"),
        ("x = 1", "time_until.full", "needs exactly one of >="),
    ],
)
def test_a_faulty_equation_is_refused_with_its_key_and_text(tmp_path, text, key, cause):
    equations = {"equations": [LAG["equations"][0], text]}
    model = LAG | (equations if "equations" in key else {"time_until": {"full": text}})
    errors = driftline("check", write_config(tmp_path, model)).stderr
    assert f"streams.rig.model.{key}: in {text!r}: " in errors
    assert cause in errors


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_ends_a_fit_and_leaves_no_file(tmp_path):
    config, log = write_config(tmp_path, LAG), lag_log(tmp_path / "a.csv", 0.1, 10_000)
    command = [*COMMAND, "fit", config, log, "--plot", tmp_path / "fit.png"]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == "fitting rig to 10000 samples\n"
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert set(tmp_path.iterdir()) == {config, log}
