from dataclasses import replace

import numpy as np
import pytest

from benchmarks import messy_motors
from driftline.embedded import Estimator
from driftline.simulators import SCENARIOS, Constant, Drift, Fault, GaussianSensor, Steps
from tests.models.running import feed, values
from tests.reference import load

both = pytest.mark.parametrize("kind", ["dc_motor", "pmsm"])
RESTING = {
    "dc_motor": {"voltage": 12, "load": 0.05},
    "pmsm": {"v_d": -12, "v_q": 23, "speed_demand": 500},
}


def simulate(kind, samples, seed=0, **changes):
    scenario = replace(SCENARIOS[kind], **changes)
    return scenario.run(samples / scenario.rate, seed)


def estimate(kind, run, first=0, stop=None, **keys):
    signals = {name: column[first:stop] for name, column in run.measured.items()}
    return feed({"kind": kind} | keys, run.times[first:stop], **signals)


def truth(run, sample=-1):
    return {name: column[sample] for name, column in run.truth.items()}


def at_one_point(kind, seed=0, **changes):
    inputs = {name: Constant(value=value) for name, value in RESTING[kind].items()}
    return simulate(kind, 12_000, seed, inputs=inputs, **changes)


@both
def test_a_warming_winding_is_followed(kind):
    warming = Drift(factor=1.3, duration=60_000 / SCENARIOS[kind].rate)
    run = simulate(kind, 60_000, changes={"resistance": warming})
    for stop in (20_000, 40_000, 60_000):
        found = values(estimate(kind, run, stop=stop))
        assert found == pytest.approx(truth(run, stop - 1), rel=0.02)


@pytest.mark.parametrize(("kind", "name"), [("dc_motor", "inductance"), ("pmsm", "inductance_q")])
def test_a_fall_of_inductance_is_reported_and_followed(kind, name):
    fall = Fault(factor=0.7, start=20_000 / SCENARIOS[kind].rate)
    run = simulate(kind, 22_000, changes={name: fall})
    model = estimate(kind, run)
    assert model.changes == 1
    assert values(model) == pytest.approx(truth(run), rel=0.02)


def test_inductance_is_followed_into_saturation():
    scenario = SCENARIOS["dc_motor"]
    inputs = {**scenario.inputs, "load": Steps(levels=(0.05, 0.3), hold=10)}
    run = simulate(
        "dc_motor", 20_000, plant=replace(scenario.plant, saturation_current=6), inputs=inputs
    )
    for stop in (10_000, 20_000):
        recent = run.truth["inductance"][stop - 2000 : stop].mean()
        assert values(estimate("dc_motor", run, stop=stop))["inductance"] == pytest.approx(
            recent, rel=0.05
        )


@both
@pytest.mark.parametrize("quiet", [None, "speed"])
@pytest.mark.parametrize("seed", range(5))
def test_one_operating_point_gives_nothing_that_is_sure_and_wrong(kind, quiet, seed):
    sensors = {n: GaussianSensor() if n == quiet else s for n, s in SCENARIOS[kind].sensors.items()}
    run = at_one_point(kind, seed, sensors=sensors)
    report = estimate(kind, run, first=4000).report()
    assert report.status == "unexcited"
    for name, found in report.estimates.items():
        assert found.value is None or abs(found.value - truth(run)[name]) < 4 * found.stderr


def test_a_fixed_parameter_frees_another_at_one_point():
    run = at_one_point("dc_motor")
    found = values(estimate("dc_motor", run, first=4000, fixed={"back_emf_constant": 0.05}))
    assert (found["resistance"], found["inductance"]) == (pytest.approx(1.2, rel=0.01), None)
    run = at_one_point("pmsm")
    known = {"flux_linkage": 0.05, "resistance": 0.5}
    assert values(estimate("pmsm", run, first=4000, fixed=known)) == pytest.approx(
        truth(run), rel=0.01
    )


@both
def test_what_was_learned_is_held_at_one_operating_point(kind):
    run, rest = simulate(kind, 10_000), at_one_point(kind)
    model = estimate(kind, run)
    still = np.column_stack([rest.measured[name][4000:] for name in model._plan.program.signals])
    for repeat in range(1, 30):
        model.update_many(20 * repeat + rest.times[4000:], still)
    assert model.report().status == "unexcited"
    assert values(model) == pytest.approx(truth(run), rel=0.01)


@both
def test_jitter_and_loss(kind):
    run = simulate(kind, 10_000, jitter=0.2, loss=0.05)
    assert values(estimate(kind, run)) == pytest.approx(truth(run), rel=0.01)


def test_a_slow_sample_rate_does_not_inflate_the_inductance():
    run = simulate("dc_motor", 10_000, rate=100)
    assert values(estimate("dc_motor", run, bandwidth_hz=10)) == pytest.approx(truth(run), rel=0.02)


def test_a_pmsm_allows_for_its_sampling_when_the_noise_is_tiny():
    covered = []
    for seed in range(40):
        run = simulate("pmsm", 5000, seed)
        found = estimate("pmsm", run).report().estimates
        covered.append([e.low <= truth(run)[name] <= e.high for name, e in found.items()])
    assert np.mean(covered, axis=0).min() >= 0.85


def covers(found, true):
    return abs(found.value - true) < 3 * found.stderr


@pytest.mark.parametrize("motor", [messy_motors.dc_motor, messy_motors.pmsm])
def test_intervals_hold_on_motors_drawn_at_random(motor):
    score = messy_motors.score(map(messy_motors.judge, messy_motors.draw(motor, 16)))
    assert 0.88 <= score.covers <= 0.99
    assert score.badly_wrong <= 0.01
    assert score.speaks > 0.7
    assert score.half_interval < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_rate_too_slow_for_the_inductance_still_gives_the_rest(seed):
    plant = replace(SCENARIOS["dc_motor"].plant, inductance=1e-3)
    inputs = {**SCENARIOS["dc_motor"].inputs, "voltage": Steps(levels=(6, 12, 8), hold=0.5)}
    run = simulate("dc_motor", 3000, seed, plant=plant, inputs=inputs, rate=100)
    report = estimate("dc_motor", run).report()
    assert (report.status, report.estimates["inductance"].value) == ("tracking", None)
    assert [note.code for note in report.notes] == ["sampling_too_slow"]
    for name in ("resistance", "back_emf_constant"):
        assert covers(report.estimates[name], truth(run)[name])
        assert report.estimates[name].stderr < 0.02 * truth(run)[name]


@both
def test_the_interval_holds_a_warming_winding_and_it_is_no_change(kind):
    warming = Drift(factor=1.2, duration=20_000 / SCENARIOS[kind].rate)
    run = simulate(kind, 20_000, changes={"resistance": warming})
    model = estimate(kind, run)
    found = model.report().estimates["resistance"]
    assert covers(found, truth(run)["resistance"])
    assert found.stderr < 0.003 * found.value  # a lag of one memory would be 3 %
    assert model.changes == 0


@pytest.mark.parametrize("keys", [{}, {"window": 2000}, {"bounds": {"resistance": {"min": 0}}}])
def test_a_brush_drop_is_not_taken_for_resistance(keys):
    inputs = {**SCENARIOS["dc_motor"].inputs, "load": Constant(value=0.3)}
    inputs["voltage"] = Steps(levels=(12, 16, 10, 14), hold=0.13)
    run = simulate("dc_motor", 6000, inputs=inputs)
    assert run.measured["current"][100:].min() > 0
    run.measured["voltage"][:] += 1.5
    found = estimate("dc_motor", run, first=100, **keys).report().estimates
    assert {name: e.value for name, e in found.items()} == pytest.approx(truth(run), rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_a_drop_that_turns_between_samples_is_not_taken_for_inductance(seed):
    plant = replace(SCENARIOS["dc_motor"].plant, inductance=3e-3, voltage_drop=0.8)
    inputs = {**SCENARIOS["dc_motor"].inputs, "voltage": Steps(levels=(12, -6, 4, -12), hold=0.06)}
    run = simulate("dc_motor", 2000, seed, plant=plant, inputs=inputs, rate=250)
    found = estimate("dc_motor", run).report().estimates["inductance"]
    assert covers(found, truth(run)["inductance"])
    assert found.stderr < 0.1 * found.value


def test_a_start_at_one_voltage_does_not_make_the_first_step_a_change():
    inputs = {"voltage": Steps(levels=(6, 12), hold=1.5), "load": Constant(value=0.02)}
    assert estimate("dc_motor", simulate("dc_motor", 4000, inputs=inputs)).changes == 0


def test_a_current_of_the_wrong_sign_gives_nothing():
    report = estimate("dc_motor", simulate("dc_motor", 3000), current="=-current").report()
    assert report.status == "unexcited"
    assert [note.code for note in report.notes] == ["negative_resistance"]
    assert all(found.value is None for found in report.estimates.values())


def test_every_resistance_of_a_real_motor_is_plausible():
    data, estimator = load("rigs/dc_machine_reversal"), Estimator({"kind": "dc_motor"})
    signals = {"voltage": "voltage_V", "current": "current_A", "speed": "speed_rad_s"}
    for part in np.array_split(data, 600):
        estimator.update_many({name: part[key] for name, key in signals.items()}, time=part["t_s"])
        found = estimator.report().estimates["resistance"]
        assert found.value is None or (found.high > 0.55 and found.low < 0.95)
    assert 0.55 < found.value < 0.95
