from dataclasses import replace

import numpy as np
import pytest

from driftline.simulators import SCENARIOS, Constant, Drift, Fault, GaussianSensor, Steps
from tests.models.running import feed, values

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
