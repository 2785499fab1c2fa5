"""`time_until` against the closed forms of the plants."""

import math
from functools import cache

import numpy as np
import pytest
import tomli_w
from pydantic import ValidationError
from scipy.optimize import brentq

from driftline.models.registry import read_settings
from tests.commands import driftline
from tests.models.running import feed

SWING_TIMES = 0.02 * np.arange(400)


def first_time(course, goal, within):
    grid = np.linspace(0, within, 2000)
    after = np.flatnonzero(course(grid) >= goal)[0]
    return brentq(lambda t: course(t) - goal, grid[after - 1], grid[after])


# Each plant gives its model, times, signals, subject, goal and the true wait for that goal.
def thermometer(rng):
    times, lag = 0.25 * np.arange(200), rng.uniform(25, 35)
    readings = 80 - 60 * np.exp(-np.maximum(times - 10, 0) / lag) + rng.normal(0, 0.05, 200)
    wait = 10 + lag * math.log(60 / 5) - times[-1]
    return {"kind": "thermometer"}, times, {"temperature": readings}, "temperature", 75, wait


def swinging(rng, model, rest, size, frequency):
    """The swing decays at 0.05 a second, and is near its lowest at the last sample."""
    phase = rng.uniform(2.5, 3.5)

    def course(t):
        return rest + size * np.exp(-0.05 * t) * np.cos(frequency * t + phase)

    readings = course(SWING_TIMES - SWING_TIMES[-1]) + rng.normal(0, size / 50, 400)
    goal = rest + size / 3
    return model, SWING_TIMES, {"position": readings}, "position", goal, first_time(course, goal, 1)


def oscillator(rng):
    return swinging(rng, {"kind": "oscillator"}, 5, 1, rng.uniform(5, 7))


def spring_scale(rng):
    model = {"kind": "spring_scale", "stiffness": 40, "damping": 0.1}  # under 1 kg
    return swinging(rng, model, 9.80665 / 40, 0.1, math.sqrt(40 - 0.05**2))


def spring_mass_damper(rng):
    """1 kg, 4 N·s/m and 40 N/m, read by a sensor whose zero is 100 m away."""
    force = np.repeat(rng.uniform(-5, 5, 10), 40)
    force[:10], force[-80:-3], force[-3:] = 0, -5, 10

    def position(t):
        age = np.maximum(np.subtract.outer(t, SWING_TIMES), 0)
        step = 1 - np.exp(-2 * age) * (np.cos(6 * age) + np.sin(6 * age) / 3)
        return 100 + step @ np.diff(force, prepend=0) / 40

    signals = {"force": force, "position": position(SWING_TIMES) + rng.normal(0, 0.002, 400)}
    wait = first_time(lambda t: position(SWING_TIMES[-1] + t), 100.2, 0.5)
    return {"kind": "spring_mass_damper"}, SWING_TIMES, signals, "position", 100.2, wait


def equations(rng):
    model = {
        "kind": "equations",
        "equations": ["lag * d(y) = gain * u - y"],
        "measured": {"y": "y"},
        "parameters": {"lag": 10, "gain": 2},
    }
    times, u = np.arange(400.0), np.repeat(rng.uniform(-1, 1, 10), 40)
    u[-60:-5], u[-5:] = -1, 1
    age = np.maximum(np.subtract.outer(times, times), 0)
    y = 3 * (1 - np.exp(-age / 20)) @ np.diff(u, prepend=0)
    return model, times, {"u": u, "y": y + rng.normal(0, 0.05, 400)}, "y", 2, 20 * np.log(3 - y[-1])


PLANTS = [thermometer, oscillator, spring_scale, spring_mass_damper, equations]
plants = pytest.mark.parametrize("plant", PLANTS)


@cache
def learned(plant, seed=0):
    """The table without conditions, the model with them, and the true wait."""
    table, times, signals, subject, goal, wait = plant(np.random.default_rng(seed))
    conditions = {
        "there": f"{subject} >= {goal}",
        "never": f"{subject} >= {goal + 20}",
        "already": f"{subject} < {goal}",
    }
    return table, feed(table | {"time_until": conditions}, times, **signals), wait


def test_the_waits_are_near_the_closed_forms_and_their_intervals_cover_them():
    covered = {plant.__name__: 0 for plant in PLANTS}
    for plant in PLANTS:
        for seed in range(6):
            _, model, wait = learned(plant, seed)
            found = model.report().estimates["there"]
            assert found.value == pytest.approx(wait, rel=0.05), (plant.__name__, seed)
            assert 0 < found.high - found.low < 0.3 * wait, (plant.__name__, seed)
            covered[plant.__name__] += found.low <= wait <= found.high
    assert sum(covered.values()) >= 26, covered  # of 30; true 95 % intervals fail 2 % of the time
    assert min(covered.values()) >= 4, covered


@plants
def test_it_is_null_if_never_and_zero_if_it_holds_already(plant):
    found = learned(plant)[1].report().estimates
    assert found["never"] == (None, None, None, None, "s")
    assert found["already"] == (0, 0, 0, 0, "s")


@plants
def test_the_path_meets_its_goal_at_the_true_time(plant):
    _, model, wait = learned(plant)
    path = next(path for path in model.paths() if path.name == "there")
    assert path.condition == f"{path.subject} >= {path.goal}".removesuffix(".0")
    assert path.seconds[0] == 0 < wait < path.seconds[-1]
    assert np.all((path.low < path.value) & (path.value < path.high))
    at_goal = np.interp(wait, path.seconds, path.value)
    assert at_goal == pytest.approx(path.goal, abs=0.03 * np.ptp(path.value))


def test_a_goal_within_the_final_band_may_never_be_met():
    table, model, _ = learned(thermometer)
    final = model.report().estimates["final_temperature"]
    condition = f"temperature >= {final.value - final.stderr / 2}"
    other = read_settings(table | {"time_until": {"maybe": condition}}).build()
    other.restore(model.to_bytes())
    found = other.report().estimates["maybe"]
    assert 0 < found.low < found.value
    assert found.high is None


@plants
def test_nothing_is_foreseen_from_three_samples(plant):
    table, times, signals, subject, goal, _ = plant(np.random.default_rng(0))
    table |= {"time_until": {"up": f"{subject} >= {goal}", "down": f"{subject} < {goal}"}}
    model = feed(table, times[:3], **{name: column[:3] for name, column in signals.items()})
    found = model.report().estimates
    assert (found["up"].value, found["down"].value, list(model.paths())) == (None, None, [])


@plants
def test_a_bad_condition_or_a_taken_name_is_refused_at_its_key(plant):
    table, _, _, subject, _, _ = plant(np.random.default_rng(0))
    taken = next(iter(read_settings(table).build().report().estimates))
    for name, text, cause in [
        ("soon", f"{subject} = 1", "needs exactly one of >="),
        ("soon", "nonsense > 1", "'nonsense' is no "),
        (taken, f"{subject} > 1", f"{taken} is in use"),
    ]:
        with pytest.raises(ValidationError) as refusal:
            read_settings(table | {"time_until": {"fine": f"{subject} > 0", name: text}})
        (error,) = refusal.value.errors()
        assert error["loc"] == ("time_until", name)
        assert cause in error["msg"]


@plants
def test_a_stored_state_opens_after_conditions_are_added_changed_or_removed(plant):
    table, times, signals, subject, goal, wait = plant(np.random.default_rng(0))
    model = feed(table, times, **signals)
    before = model.report().estimates
    for conditions in ({"a": f"{subject} < 0"}, {"a": f"{subject} >= {goal}"}, {}):
        stored, model = model.to_bytes(), read_settings(table | {"time_until": conditions}).build()
        model.restore(stored)
        found = model.report().estimates
        assert set(found) == {*before, *conditions}
        assert all(found[name] == pytest.approx(before[name]) for name in before)
        if ">=" in conditions.get("a", ""):
            assert found["a"].value == pytest.approx(wait, rel=0.05)


@plants
def test_reporting_changes_nothing(plant):
    table, times, signals, subject, goal, _ = plant(np.random.default_rng(0))
    settings = read_settings(table | {"time_until": {"there": f"{subject} >= {goal}"}})
    rows = np.column_stack([signals[name] for name in settings.signals])
    asked, left = settings.build(), settings.build()
    for part in np.array_split(np.arange(len(times)), 4):
        for model in (asked, left):
            model.update_many(times[part], rows[part])
        report, paths = asked.report(), asked.paths()
        assert asked.to_bytes() == left.to_bytes()
    assert report.estimates["there"].value > 0
    assert len(paths) == 1


def test_export_leaves_the_forecasts_out_and_says_so(tmp_path):
    table, times, signals, *_ = oscillator(np.random.default_rng(0))
    model = table | {"time_until": {"crest": "position >= 5.5"}}
    stream = {"topic": "lab/+/swing", "time": "t", "model": model}
    config, log, out = tmp_path / "driftline.toml", tmp_path / "log.csv", tmp_path / "out"
    config.write_text(tomli_w.dumps({"streams": {"swing": stream}}))
    rows = np.column_stack([times, signals["position"]])
    np.savetxt(log, rows, delimiter=",", header="t,position", comments="")
    result = driftline("export", config, "--out", out, "--fit", log)
    assert result.returncode == 0, result.stderr
    assert "makes no forecasts, so it leaves out crest\n" in result.stderr
    (header,) = (path.read_text().lower() for path in out.glob("*.h"))
    assert "natural_frequency" in header
    assert "crest" not in header
