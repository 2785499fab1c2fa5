import json
import tomllib

import numpy as np
import pytest

from driftline.cli.fit.model_table import format_model, with_keys
from driftline.config.text import parse_toml
from driftline.engine.observer import LogGatherer
from driftline.engine.routing import Engine
from driftline.models.base import Log
from driftline.models.registry import read_settings
from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import MODEL, line_config, noisy_points, points

COUNT = 3000
TIMES = np.arange(COUNT) / 100
FILTERED = {"kind": "regression", "target": "y", "terms": {"a": "d(x)", "b": "1"}}


def tune(table, x, y):
    settings = read_settings(table)
    values = np.column_stack([{"x": x, "y": y}[name] for name in settings.signals])
    return settings.tune([Log(TIMES[: len(x)], values)], lambda score: None).keys


@pytest.mark.parametrize("noise", ["normal", "cauchy", "none"])
def test_a_constant_plant_does_not_forget(noise):
    random = np.random.default_rng(1)
    x = random.normal(size=COUNT)
    errors = {"normal": random.normal(size=COUNT), "cauchy": random.standard_cauchy(COUNT)}
    assert tune(MODEL, x, 2 * x + 1 + errors.get(noise, 0)) == {"forgetting": 1.0}


def test_a_random_walk_gets_about_the_kalman_gain():
    random = np.random.default_rng(2)
    y = np.cumsum(random.normal(0, 0.05, COUNT)) + random.normal(size=COUNT)
    level = {"kind": "regression", "target": "y", "terms": {"level": "1"}}
    assert 0.025 < 1 - tune(level, y, y)["forgetting"] < 0.1  # √(q/r) = 0.05
    assert 0.07 < tune(level | {"half_life": 9}, y, y)["half_life"] < 0.28


def test_filtered_errors_are_not_taken_for_drift():
    x, rate = np.sin(5 * TIMES), 5 * np.cos(5 * TIMES)
    noise = np.random.default_rng(3).normal(0, 0.5, COUNT)
    assert tune(FILTERED, x, 2 * rate + noise) == {"forgetting": 1.0}
    assert 0.98 < tune(FILTERED, x, (2 + TIMES / 30) * rate + noise)["forgetting"] < 1


@pytest.mark.parametrize(
    ("keys", "count", "words"), [({"window": 9}, 500, "window"), ({}, 20, "longer log")]
)
def test_what_cannot_be_tuned_is_refused(keys, count, words):
    with pytest.raises(ValueError, match=words):
        tune(MODEL | keys, np.sin(TIMES[:count]), TIMES[:count])


def test_logs_hold_accepted_samples_and_split_at_a_new_clock():
    engine = Engine(line_config().streams)
    engine.streams["line"].observer = gatherer = LogGatherer()
    rows = points([1000, 1001, 1002, 1, 2, 3])
    engine.handle("lab/a/line", json.dumps([*rows[:2], *rows[1:]]).encode(), 0)
    logs = gatherer.logs()["a"]
    assert [log.times.tolist() for log in logs] == [[1000, 1001, 1002], [1, 2, 3]]


def test_a_weekly_device_is_one_run():
    engine = Engine(line_config().streams)
    engine.streams["line"].observer = gatherer = LogGatherer()
    engine.handle("lab/a/line", json.dumps(points(range(0, 5 * 604_800, 604_800))).encode(), 0)
    assert [len(log.times) for log in gatherer.logs()["a"]] == [5]


def test_names_and_notes_stay_text():
    name = 'a"\n[b]\x1b\x7f = 0' * 9
    table = with_keys({"terms": {name: name}, "old": 1}, {"q": np.eye(9) / 3, "old": None})
    document = tomllib.loads(format_model("é", table, [name]))
    expected = {"terms": {name: name}, "q": (np.eye(9) / 3).tolist()}
    assert document == {"streams": {"é": {"model": expected}}}


def test_each_device_gets_a_table_that_can_be_pasted(tmp_path):
    config, log = tmp_path / "plant.toml", tmp_path / "log.jsonl"
    config.write_text(LINE_STREAM + "half_life = 5\n")
    slopes = {"steady": [2] * 600, "drifting": np.linspace(2, 3, 600).tolist()}
    lines = ({"topic": f"lab/{d}/line", "payload": noisy_points(s)} for d, s in slopes.items())
    log.write_text("\n".join(map(json.dumps, lines)))
    steady, drifting = (driftline("fit", config, log, "--device", name) for name in slopes)
    assert "trial 1" in steady.stderr
    assert tomllib.loads(steady.stdout)["streams"]["line"]["model"] == MODEL | {"forgetting": 1}
    assert tomllib.loads(drifting.stdout)["streams"]["line"]["model"]["half_life"] < 60
    assert "did you mean 'steady'" in driftline("fit", config, log, "--device", "stedy").stderr
    config.write_text(LINE_STREAM.split("[streams.line.model]")[0] + drifting.stdout)
    assert driftline("check", config).returncode == 0


@pytest.mark.parametrize("unseen", ["\u00a0", "\u00ad", "\u200b", "\u202e", "\ufeff", "\t", "\n"])
def test_a_table_with_a_hard_to_see_character_can_be_pasted_into_a_config(unseen):
    table = MODEL | {"terms": {f"a{unseen}b": f"`x{unseen}y`"}}
    document = parse_toml(format_model("line", table, []).encode())
    assert document["streams"]["line"]["model"] == table
