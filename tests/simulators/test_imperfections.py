"""Each imperfection against an answer found another way."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from driftline import simulators as sim
from driftline.simulators import SCENARIOS
from tests.simulators.test_plants import integrate

SPRING, PROBE = SCENARIOS["spring_mass_damper"], SCENARIOS["thermometer"]
PUSH = sim.ColouredNoise(deviation=0.3, correlation_time=0.2)


def held(numerator, denominator, inputs, period=0.01):
    times = np.arange(len(inputs)) * period
    return signal.lsim((numerator, denominator), inputs, times, interp=False)[1]


def test_coloured_noise_has_its_deviation_and_correlation():
    values = PUSH.at(np.arange(20_000) * 0.1, seed=1)
    assert values.std() == pytest.approx(0.3, rel=0.03)
    assert abs(values.mean()) < 0.02
    for lag in (1, 2, 6):
        found = np.corrcoef(values[lag:], values[:-lag])[0, 1]
        assert found == pytest.approx(np.exp(-lag / 2), abs=0.03)


@pytest.mark.parametrize("quarters", [0, 1, 20, 23])
def test_the_plant_feels_a_limited_late_and_disturbed_input_that_its_sensor_does_not(quarters):
    samples = replace(
        SPRING,
        limits={"force": (-0.4, 0.7)},
        delays={"force": quarters * 0.0025},
        disturbances={"force": sim.Ramp(0.2)},
    ).run(6)
    assert_array_equal(samples.measured["force"], SPRING.run(6).measured["force"])
    force = np.repeat(samples.measured["force"].clip(-0.4, 0.7), 4)
    felt = np.pad(force, (quarters, 0), "edge")[: len(force)] + np.repeat(0.2 * samples.times, 4)
    assert_allclose(samples.exact["position"], held([1], [2, 1, 3], felt, 0.0025)[::4], atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "denominator"), [("oscillator", [1, 0.4, 100]), ("spring_scale", [2, 0.8, 200])]
)
def test_a_force_disturbs_a_free_swing(kind, denominator):
    calm = SCENARIOS[kind].run(4)
    pushed = replace(SCENARIOS[kind], disturbances={"force": sim.Ramp(3)}).run(4)
    moved = pushed.exact["position"] - calm.exact["position"]
    assert_allclose(moved, held([1], denominator, 3 * calm.times), atol=1e-10)


def test_a_second_mode_adds_its_transfer_function():
    mode = sim.SecondMode(ratio=4, share=0.2, damping_ratio=0.1)
    samples = replace(SPRING, plant=sim.SpringMassDamper(second_mode=mode)).run(6)
    force, omega = samples.exact["force"], 4 * 1.5**0.5
    second = held([omega**2 / 3], [1, 0.2 * omega, omega**2], force)
    expected = 0.8 * held([1], [2, 1, 3], force) + 0.2 * second
    assert_allclose(samples.exact["position"], expected, atol=1e-10)


@pytest.mark.parametrize("rate", [100, 1.3])
def test_dry_friction_takes_the_same_from_each_swing_until_it_sticks(rate):
    plant = sim.Oscillator(damping_ratio=0, equilibrium=0, dry_friction=0.4)
    samples = replace(SCENARIOS["oscillator"], plant=plant, rate=rate).run(4)
    phase = np.minimum(10 * samples.times, 6 * np.pi)  # After six swings 2 mm are left, of 50.
    swings = phase // np.pi
    expected = (0.046 - 0.008 * swings) * np.cos(phase) + 0.004 * (-1) ** swings
    assert_allclose(samples.exact["position"], expected, atol=1e-12)


@pytest.mark.parametrize("damping", [0.5, 2, 6], ids=["light", "critical", "heavy"])
def test_dry_friction_agrees_with_small_steps(damping):
    plant = sim.SpringMassDamper(mass=1, damping=damping, stiffness=1, dry_friction=0.4)
    samples = replace(SPRING, plant=plant, rate=2).run(12)
    x, v, h, expected = 0.0, 0.0, 2.5e-4, []
    for force in samples.exact["force"].tolist():
        expected.append(x)
        for _ in range(2000):
            v += h * (force - damping * v - x)
            v -= max(-0.4 * h, min(0.4 * h, v))
            x += h * v
    assert_allclose(samples.exact["position"], expected, atol=5e-4)


def test_a_sheath_is_a_second_lag():
    samples = replace(PROBE, plant=sim.Thermometer(sheath=1)).run(30)
    since = np.clip(samples.times - 2, 0, None)
    left = (4 * np.exp(-since / 4) - np.exp(-since)) / 3
    assert_allclose(samples.exact["temperature"], 80 - 60 * left, atol=1e-9)


def test_brushes_take_their_drop_through_reversals():
    motor = SCENARIOS["dc_motor"]
    inputs = {**motor.inputs, "voltage": sim.Steps(levels=(6, -6, 0.3), hold=0.02)}
    samples = replace(motor, plant=sim.DCMotor(voltage_drop=0.7), inputs=inputs).run(0.08)

    def slope(t, x, voltage, load):
        lost = 1.2 * x[0] + 0.05 * x[1] + 0.7 * x[0] / np.hypot(x[0], 0.01)
        return [(voltage - lost) / 0.01, (0.05 * x[0] - 1e-5 * x[1] - load) / 2e-4]

    current, _ = integrate(slope, samples, ["voltage", "load"])
    assert_allclose(samples.exact["current"], current, atol=1e-5)


def test_an_inverter_takes_its_drop_along_the_current():
    samples = replace(SCENARIOS["pmsm"], plant=sim.PMSM(voltage_drop=1.5)).run(0.01)

    def slope(t, x, v_d, v_q, demand):
        i_d, i_q, speed = x
        r = 0.5 + 1.5 / np.sqrt(i_d**2 + i_q**2 + 1e-4)
        d, q = v_d - r * i_d + speed * 4e-3 * i_q, v_q - r * i_q - speed * (2e-3 * i_d + 0.05)
        return [d / 2e-3, q / 4e-3, (demand - speed) / 0.02]

    start = (0, 0, samples.exact["speed"][0])
    i_d, i_q, _ = integrate(slope, samples, ["v_d", "v_q", "speed_demand"], start=start)
    assert_allclose([samples.exact["i_d"], samples.exact["i_q"]], [i_d, i_q], atol=1e-4)


def test_a_sensor_drifts_rounds_clips_and_sends_only_changes():
    samples = replace(
        PROBE,
        sensors={"temperature": sim.GaussianSensor(resolution=2, limits=(30, 70))},
        offsets={"temperature": sim.Ramp(0.13)},
        on_change=5,
    ).run(60)
    clean, expected, last = PROBE.run(60), [], None
    for k, (t, value) in enumerate(zip(clean.times, clean.exact["temperature"], strict=True)):
        reading = min(70, max(30, 2 * round((value + 0.13 * t) / 2)))
        if reading != last or k % 100 == 0:
            expected.append((t, reading))
        last = reading
    assert list(zip(samples.times, samples.measured["temperature"], strict=True)) == expected


@pytest.mark.parametrize("size", [1, 7, 64])
def test_chunks_do_not_change_a_run_with_everything_wrong(size):
    mode = sim.SecondMode(ratio=3, share=0.1)
    scenario = replace(
        SPRING,
        plant=sim.SpringMassDamper(dry_friction=0.1, second_mode=mode),
        inputs={"force": sim.RandomBinary(low=-1, high=1, hold=0.1)},
        sensors={"position": sim.GaussianSensor(0.001, 0.002)},
        changes={"mass": sim.Drift(factor=2, duration=1)},
        delays={"force": 0.123},
        disturbances={"force": PUSH},
        offsets={
            "position": sim.Sum((sim.Ramp(0.01), sim.Sines(amplitude=0.01, frequencies_hz=(3,))))
        },
        jitter=0.3,
        loss=0.1,
        on_change=0.2,
    )
    whole, chunks = scenario.run(1.5), list(scenario.start().chunks(size, 1.5))
    assert_array_equal(np.concatenate([each.times for each in chunks]), whole.times)
    pieces = np.concatenate([each.exact["position"] for each in chunks])
    assert_allclose(pieces, whole.exact["position"], atol=1e-12)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"delays": {"force": -1}}, "delay of force must be zero or more"),
        ({"delays": {"position": 1}}, "delays must be among"),
        ({"limits": {"force": (1, -1)}}, "limits of force must go from low to high"),
        ({"disturbances": {"wind": PUSH}}, "disturbances must be among"),
        ({"offsets": {"velocity": PUSH}}, "offsets must be among"),
        ({"on_change": 0}, "on_change must be positive"),
    ],
)
def test_a_bad_imperfection_is_named(option, message):
    with pytest.raises(ValueError, match=message):
        replace(SPRING, **option)
