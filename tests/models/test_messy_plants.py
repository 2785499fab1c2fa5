"""The physical kinds on imperfect plants; benchmarks/messy_kinds.py has the long runs."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.messy_draws import KINDS, draw
from benchmarks.messy_kinds import judge
from driftline.embedded import Estimator
from driftline.simulators import SCENARIOS, Drift
from tests.models.test_responses import plunges, swing


def tally(kind, flaws):
    runs = (draw(kind, 500 + seed, [flaw]) for seed, flaw in enumerate(flaws))
    return sum(map(judge, runs), Counter())


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_hold_through_each_imperfection(kind):
    total = tally(kind, KINDS[kind].imperfections)
    assert total["spoken"] > 0.7 * total["chances"]
    assert total["covered"] > 0.85 * total["spoken"]
    assert total["wrong"] < 0.01 * total["spoken"]
    assert total["poor"] < 0.1 * total["reports"]
    assert total["false"] <= 1


@pytest.mark.parametrize(
    ("kind", "flaw", "words"),
    [
        ("spring_mass_damper", "dry friction", "dry friction"),
        ("spring_mass_damper", "saturation", "saturates"),
        ("spring_mass_damper", "second mode", "second mode"),
        ("oscillator", "dry friction", "dry friction"),
    ],
)
def test_a_missing_term_makes_the_fit_poor_and_is_named(kind, flaw, words):
    run = draw(kind, 4, [flaw])
    estimator = Estimator(run.model)
    estimator.update_many(run.samples.measured, time=run.samples.times)
    report = estimator.report()
    assert report.fit == "poor"
    assert words in dict(report.notes)["missing_term"]


def test_a_force_that_never_moves_is_named():
    times = np.arange(1000) / 100
    position = swing(times, 6, 0.05) + 0.01 * np.random.default_rng(0).normal(size=1000)
    estimator = Estimator({"kind": "spring_mass_damper", "force": "load"})
    estimator.update_many({"load": np.ones(1000), "position": position}, time=times)
    report = estimator.report()
    assert report.estimates["natural_frequency"].value == pytest.approx(6, rel=0.002)
    assert "load" in dict(report.notes)["constant_input"]
    assert "mass" in dict(report.notes)["indistinguishable"]


def test_a_sensor_of_the_wrong_sign_is_suspected():
    run = draw("spring_mass_damper", 4, [])
    signals = dict(run.samples.measured, position=-run.samples.measured["position"])
    estimator = Estimator(run.model)
    estimator.update_many(signals, time=run.samples.times)
    report = estimator.report()
    assert (report.estimates["mass"].value, report.fit) == (None, "poor")


def test_plucks_pool_and_the_last_answer_stays_on_show():
    estimator, errors, rng = (
        Estimator({"kind": "oscillator"}, sample_period=0.01),
        [],
        np.random.default_rng(1),
    )
    for pluck in range(6):
        position = swing(np.arange(800) / 100, 12, 0.1) + 0.01 * rng.normal(size=800)
        for part in np.split(position, 200):
            estimator.update_many({"position": part})
            frequency = estimator.report().estimates["natural_frequency"]
            assert pluck == 0 or frequency.value == pytest.approx(12, rel=0.01)
        errors.append(frequency.stderr)
    assert estimator.changes == 5
    assert errors[-1] < 0.7 * errors[0]


def test_a_probe_that_moves_from_water_to_air_is_learned_afresh():
    times = np.arange(1500) / 2
    reading = plunges(times, [20], [80], tau=5) + plunges(times, [200], [-30], tau=60) - 20
    reading += 0.03 * np.random.default_rng(2).normal(size=len(times))
    estimator = Estimator({"kind": "thermometer"})
    estimator.update_many({"temperature": reading[:700]}, time=times[:700])
    final, _, lag = estimator.report().estimates.values()
    assert (final.value, lag.value) == pytest.approx((30, 60), rel=0.01)
    assert estimator.changes == 2


def test_a_days_slow_swing_is_no_plunge():
    times = np.arange(2000) * 45.0
    reading = (
        19 + 2 * np.cos(times / 13_750 + 1) + 0.03 * np.random.default_rng(3).normal(size=2000)
    )
    estimator = Estimator({"kind": "thermometer"})
    for part in np.split(np.arange(2000), 100):
        estimator.update_many({"temperature": reading[part]}, time=times[part])
        assert estimator.report().status != "tracking"
    assert estimator.changes == 0


def test_a_spring_that_softens_is_followed_without_events():
    scenario = replace(
        SCENARIOS["spring_mass_damper"], changes={"stiffness": Drift(factor=0.9, duration=200)}
    )
    samples, estimator = scenario.run(200, seed=5), Estimator({"kind": "spring_mass_damper"})
    estimator.update_many(samples.measured, time=samples.times)
    found = estimator.report().estimates["stiffness"]
    first, last = samples.truth["stiffness"][[0, -1]]
    assert found.low < last < found.high < first
    assert abs(found.value - last) < 0.2 * (first - last)
    assert estimator.changes == 0
