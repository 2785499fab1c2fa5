"""Each plant against an answer found another way."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from driftline.simulators import (
    PMSM,
    SCENARIOS,
    Constant,
    DCMotor,
    Drift,
    Fault,
    FrictionAxis,
    SpringMassDamper,
    Steps,
    Thermometer,
)


def integrate(derivative, samples, inputs, method="DOP853", start=(0, 0)):
    """Restart the solver at every sample, holding that sample's inputs."""
    states = [np.array(start, dtype=float)]
    for k in range(len(samples) - 1):
        held = [(samples.truth | samples.exact)[name][k] for name in inputs]
        span = samples.times[k : k + 2]
        solution = solve_ivp(
            derivative, span, states[-1], args=held, method=method, rtol=1e-11, atol=1e-13
        )
        states.append(solution.y[:, -1])
    return np.transpose(states)


@pytest.mark.parametrize(
    ("mass", "damping", "stiffness"),
    [(2, 1, 3), (1, 2, 1), (1, 0, 4), (1, 30, 2), (2000, 1000, 3000), (2, 100, 30000)],
    ids=["default", "critical", "undamped", "overdamped", "heavy", "faster than the sampling"],
)
def test_spring_follows_its_equation_over_uneven_intervals(mass, damping, stiffness):
    plant = SpringMassDamper(mass=mass, damping=damping, stiffness=stiffness)
    samples = replace(SCENARIOS["spring_mass_damper"], plant=plant, rate=7, jitter=0.4).run(5)
    position, _ = integrate(
        lambda t, x, force: [x[1], (force - damping * x[1] - stiffness * x[0]) / mass],
        samples,
        ["force"],
    )
    assert_allclose(samples.exact["position"], position, atol=1e-7 * np.abs(position).max())


def test_spring_truth_predicts_its_step_response():
    samples = replace(SCENARIOS["spring_mass_damper"], inputs={"force": Constant(3)}).run(300)
    frequency, ratio = samples.truth["natural_frequency"], samples.truth["damping_ratio"]
    root, t = np.sqrt(1 - ratio**2), samples.times
    swing = np.sin(frequency * root * t + np.arccos(ratio)) / root
    assert_allclose(
        samples.exact["position"], 1 - np.exp(-ratio * frequency * t) * swing, atol=1e-11
    )


def test_thermometer_rests_and_then_follows_each_plunge():
    samples = SCENARIOS["thermometer"].run(130)
    t, expected = samples.times, np.full(len(samples), 20.0)
    bath = expected.copy()
    for moment, step in [(2, 60), (32, -45), (62, 25), (92, -55), (122, 75)]:
        expected += step * (1 - np.exp(-np.maximum(t - moment, 0) / 4))
        bath += step * (t >= moment)
    assert_allclose(samples.truth["temperature"], expected, atol=1e-9)
    assert_allclose(samples.truth["final_temperature"], bath)


def test_motor_follows_its_equations_under_a_changing_load():
    samples = replace(SCENARIOS["dc_motor"], rate=100, jitter=0.3).run(1)
    current, speed = integrate(
        lambda t, x, voltage, load: [
            (voltage - 1.2 * x[0] - 0.05 * x[1]) / 0.01,
            (0.05 * x[0] - 1e-5 * x[1] - load) / 2e-4,
        ],
        samples,
        ["voltage", "load"],
    )
    assert len(set(samples.exact["load"])) > 1
    assert_allclose(samples.exact["current"], current, atol=1e-8)
    assert_allclose(samples.exact["speed"], speed, atol=1e-7)


def test_axis_is_the_limit_of_smooth_friction_through_reversals():
    samples = replace(SCENARIOS["regression"], rate=10, jitter=0.3).run(4)
    position, velocity = integrate(
        lambda t, x, force: [x[1], (force - 200 * x[1] - 20 * np.tanh(x[1] / 1e-7) + 3) / 95],
        samples,
        ["force"],
        method="LSODA",
    )
    assert velocity.min() < -0.05 and velocity.max() > 0.05
    assert_allclose(samples.exact["q"], position, atol=1e-6)


def test_axis_sticks_once_the_force_is_below_the_friction():
    force = Steps(initial=100, start=1, levels=(10,), hold=1)
    samples = replace(SCENARIOS["regression"], inputs={"force": force}).run(5)
    late = samples.exact["q"][samples.times > 3]
    assert late.min() == late.max() > 0


def test_oscillator_is_a_sum_of_free_decays():
    samples = SCENARIOS["oscillator"].run(40)
    expected, root = np.full(len(samples), 0.1), np.sqrt(1 - 0.02**2)
    for moment, pluck in [(0, 0.05), (15, -0.04), (30, 0.06)]:
        t = samples.times - moment
        expected += (
            (t >= 0) * pluck * np.exp(-0.2 * t) * np.sin(10 * root * t + np.arccos(0.02)) / root
        )
    assert_allclose(samples.exact["position"], expected, atol=1e-11)


def test_scale_follows_its_equation_as_the_load_changes():
    load = Steps(levels=(2, 0.1, 30), hold=1)
    samples = replace(SCENARIOS["spring_scale"], inputs={"mass": load}, rate=9, jitter=0.3).run(4)
    position, _ = integrate(
        lambda t, x, m: [x[1], 9.80665 - (0.8 * x[1] + 200 * x[0]) / m], samples, ["mass"]
    )
    assert_allclose(samples.exact["position"], position, atol=1e-8)


@pytest.mark.parametrize(("rate", "knee"), [(10_000, None), (500, None), (10_000, 4), (500, 1)])
def test_pmsm_follows_its_flux_equations_while_it_warms(rate, knee):
    warming = {"resistance": Drift(factor=1.5, duration=0.02)}
    plant = PMSM(saturation_current=knee)
    scenario = replace(SCENARIOS["pmsm"], plant=plant, rate=rate, jitter=0.3, changes=warming)
    samples = scenario.start().take(200)

    def current_q(flux):
        # The clip only keeps the solver's rejected trial steps from overflowing.
        return knee * np.sinh(np.clip(flux / 4e-3 / knee, -20, 20)) if knee else flux / 4e-3

    def derivative(t, x, v_d, v_q, demand, r):
        return [
            v_d - r * (x[0] - 0.05) / 2e-3 + x[2] * x[1],
            v_q - r * current_q(x[1]) - x[2] * x[0],
            (demand - x[2]) / 0.02,
        ]

    inputs, start = ["v_d", "v_q", "speed_demand", "resistance"], samples.exact["speed"][0]
    flux_d, flux_q, speed = integrate(derivative, samples, inputs, start=(0.05, 0, start))
    tolerance = 1e-8 if (rate, knee) == (10_000, None) else 1e-4
    assert_allclose(samples.exact["i_d"], (flux_d - 0.05) / 2e-3, atol=tolerance)
    assert_allclose(samples.exact["i_q"], current_q(flux_q), atol=tolerance)
    assert_allclose(samples.exact["speed"], speed)
    assert_allclose(samples.truth["inductance_q"] * samples.exact["i_q"], flux_q, atol=1e-6)


@pytest.mark.parametrize("knee", [None, 2])
def test_motor_follows_its_truth_through_a_fault_and_saturation(knee):
    fault = {"resistance": Fault(factor=2, start=0.2)}
    plant = DCMotor(saturation_current=knee)
    samples = replace(SCENARIOS["dc_motor"], plant=plant, rate=200, changes=fault).run(0.5)

    def inductance(current):
        return 0.01 / np.sqrt(1 + (current / (knee or np.inf)) ** 2)

    current, _ = integrate(
        lambda t, x, voltage, load, r: [
            (voltage - r * x[0] - 0.05 * x[1]) / inductance(x[0]),
            (0.05 * x[0] - 1e-5 * x[1] - load) / 2e-4,
        ],
        samples,
        ["voltage", "load", "resistance"],
    )
    assert_allclose(samples.truth["resistance"], np.where(samples.times < 0.2, 1.2, 2.4))
    assert_allclose(samples.exact["current"], current, atol=1e-4 if knee else 1e-8)
    assert_allclose(samples.truth["inductance"], inductance(current), rtol=1e-4)


@pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
def test_any_parameter_changed_from_the_start_gives_the_plant_built_that_way(scenario):
    for name, value in vars(scenario.plant).items():
        if value is not None:
            changed = replace(scenario, changes={name: Constant(1.3)}).start().take(300)
            built = replace(scenario, plant=replace(scenario.plant, **{name: 1.3 * value}))
            expected = built.start().take(300)
            for key, values in (expected.exact | expected.truth).items():
                assert_allclose((changed.exact | changed.truth)[key], values, atol=1e-9)


@pytest.mark.parametrize(
    ("plant", "name", "value"),
    [
        (SpringMassDamper, "mass", 0),
        (SpringMassDamper, "damping", -1),
        (Thermometer, "time_constant", np.inf),
        (DCMotor, "inductance", np.nan),
        (FrictionAxis, "offset", np.nan),
    ],
)
def test_an_impossible_parameter_is_named(plant, name, value):
    with pytest.raises(ValueError, match=name):
        plant(**{name: value})
