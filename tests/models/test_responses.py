"""The spring, the oscillator, the scale and the thermometer, beyond their default experiments."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter, lsim

from driftline.models.registry import read_settings
from driftline.simulators import SCENARIOS, Constant, RandomBinary, SpringMassDamper
from tests.models.running import feed, values

SPRING = {"kind": "spring_mass_damper"}


def spring(duration=300, speed=1, weight=1, seed=0, jitter=0, loss=0, force=None):
    """With 5 % noise on the position; returns the times, the signals and the truth."""
    truth = {"mass": 2 * weight, "damping": weight * speed, "stiffness": 3 * weight * speed**2}
    scenario = replace(
        SCENARIOS["spring_mass_damper"],
        plant=SpringMassDamper(**truth),
        inputs={"force": force or RandomBinary(low=-1, high=1, hold=1 / speed)},
        rate=100 * speed,
        jitter=jitter,
    )
    samples, rng = scenario.run(duration / speed, seed), np.random.default_rng(seed)
    exact, kept = samples.exact["position"], rng.random(len(samples)) >= loss
    position = exact + 0.05 * exact.std() * rng.normal(size=len(exact))
    return (
        samples.times[kept],
        {"force": samples.exact["force"][kept], "position": position[kept]},
        truth,
    )


def assert_found(model, truth, rel):
    assert {name: values(model)[name] for name in truth} == pytest.approx(truth, rel=rel)


@pytest.mark.parametrize("clock", [{}, {"jitter": 0.2, "loss": 0.05}], ids=str)
@pytest.mark.parametrize("plant", [{}, {"speed": 100}, {"weight": 1000}], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_spring_is_found_at_any_scale(seed, plant, clock):
    times, signals, truth = spring(seed=seed, **plant, **clock)
    assert_found(feed(SPRING, times, **signals), truth, 0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"bandwidth_hz": 1},
        {"half_life": 30},
        {"fixed": {"mass": 2}},
        {"fixed": {"damping": 1, "stiffness": 3}},
    ],
    ids=str,
)
def test_offsets_epoch_times_spikes_and_long_gaps_do_no_harm(keys):
    times, signals, truth = spring()
    signals["position"][3000::997] += 50
    kept = times % 70 < 50
    signals = {name: column[kept] + 1000 for name, column in signals.items()}
    assert_found(feed(SPRING | keys, times[kept] + 1.8e9, **signals), truth, 0.02)


@pytest.mark.parametrize("force_noise", [0, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_a_constant_force_gives_no_mass(seed, force_noise):
    times, signals, _ = spring(seed=seed, force=Constant(value=1))
    signals["force"] += force_noise * np.random.default_rng(99).normal(size=len(times))
    report = feed(SPRING, times, **signals).report()
    assert (report.status, report.estimates["mass"].value) == ("unexcited", None)


@pytest.mark.parametrize("seed", range(5))
def test_feedback_of_sensor_noise_gives_no_mass(seed):
    noise = np.random.default_rng(seed).normal(size=600)
    force = -200 * noise - lfilter([1500, -1500], [1, -0.5], noise)
    for stop in range(50, 600, 50):
        model = feed(SPRING, np.arange(stop) / 100, force=force[:stop], position=noise[:stop])
        assert values(model)["mass"] is None


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("shape", ["step", "square", "chirp"])
def test_data_without_noise_raises_no_alarm(shape, held):
    times = np.arange(12_000) / 100
    force = {
        "step": 1.0 * (times > 5),
        "square": np.sign(np.sin(0.6 * times)),
        "chirp": np.sin(0.02 * times**2),
    }[shape]
    position = lsim(([1], [2, 1, 3]), force, times, interp=not held)[1]
    model = feed(SPRING, times, force=force, position=position)
    assert_found(model, {"mass": 2, "damping": 1, "stiffness": 3}, 0.002)
    assert model.changes == 0


@pytest.mark.parametrize(("rest", "pushed"), [(2, np.inf), (5, np.inf), (60, 10), (600, 10)])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_after_a_short_rest_or_a_push_and_release_after_a_long_one(seed, rest, pushed):
    times = np.arange(100 * (rest + 25)) / 100
    since = np.array([times - rest, times - rest - pushed])
    position = np.diff(swing(since, np.sqrt(1.5), 0.25 / np.sqrt(1.5)), axis=0)[0] / 3
    position += 0.005 * np.random.default_rng(seed).normal(size=len(times))
    model = feed(SPRING, times, force=1.0 * ((since[0] >= 0) & (since[1] < 0)), position=position)
    assert_found(model, {"mass": 2, "damping": 1, "stiffness": 3}, 0.02)


def test_a_mass_with_no_spring():
    times, signals, _ = spring(duration=30)
    position = lsim(([1], [2, 1, 0]), signals["force"], times, interp=False)[1]
    position += 0.01 * np.random.default_rng(0).normal(size=len(times))
    model = feed(SPRING | {"fixed": {"stiffness": 0}}, times, **signals | {"position": position})
    assert_found(model, {"mass": 2, "damping": 1}, 0.01)
    assert model.report().status == "tracking"


@pytest.mark.parametrize("kind", ["spring_mass_damper", "oscillator"])
@pytest.mark.parametrize("seed", range(8))
def test_noise_alone_has_no_resonance(seed, kind):
    force, position = np.random.default_rng(seed).normal(size=(2, 5000))
    report = feed({"kind": kind}, np.arange(5000), force=force, position=position).report()
    assert report.status == "unexcited"
    assert all(estimate.value is None for estimate in report.estimates.values())


def swing(times, omega, zeta):
    """From 1 at rest."""
    damped, times = omega * np.sqrt(1 - zeta**2), times.clip(min=0)
    phase = np.cos(damped * times) + zeta * omega / damped * np.sin(damped * times)
    return np.exp(-zeta * omega * times) * phase


@pytest.mark.parametrize(
    ("rate", "omega", "zeta", "noise"),
    [(20, 8, 0.002, 0.02), (100, 6, 0.2, 0.01), (1000, 3, 0.05, 0.1)],
)
def test_an_oscillators_intervals_hold_from_coarse_sampling_to_heavy_noise(
    rate, omega, zeta, noise
):
    times, truth = np.arange(4000) / rate, np.array([omega, zeta, 5])
    covered = []
    for seed in range(100):
        x = 5 + swing(times, omega, zeta) + noise * np.random.default_rng(seed).normal(size=4000)
        found = feed({"kind": "oscillator"}, times, position=x).report().estimates.values()
        covered.append([e.low <= true <= e.high for e, true in zip(found, truth, strict=True)])
    assert np.mean(covered, axis=0).min() >= 0.88


@pytest.mark.parametrize("seed", range(5))
def test_a_scale_weighs_each_load_within_one_swing(seed):
    table, rest = {"kind": "spring_scale", "stiffness": 100, "damping": 0.8}, 9.80665 / 100
    times = np.arange(900) / 100
    x = rest * np.where(times < 3, 1, 2 - swing(times - 3, np.sqrt(50), 0.2 / np.sqrt(50)))
    x += 0.002 * np.random.default_rng(seed).normal(size=900)
    assert_found(feed(table, times[:300], position=x[:300]), {"mass": 1}, 0.01)
    assert_found(feed(table, times[:390], position=x[:390]), {"mass": 2}, 0.01)
    model = feed(table, times, position=x)
    assert_found(model, {"mass": 2, "mass_from_crossings": 2}, 0.003)
    assert model.changes == 1


def plunges(times, starts, levels, tau=10):
    steps = zip(starts, np.diff([20, *levels]), strict=True)
    return 20 + sum(
        step * (1 - np.exp(-(times - start).clip(min=0) / tau)) for start, step in steps
    )


@pytest.mark.parametrize("keys", [{}, {"time_constant": 10}], ids=str)
@pytest.mark.parametrize("start", [0, 3.5, 12.5, 30.5, 500.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_slow_coarse_thermometer_finds_each_plunge(seed, start, keys):
    times, table = np.arange(start + 100, dtype=float), {"kind": "thermometer"} | keys
    reading = plunges(times, [start, start + 60], [80, 35])
    reading = np.round(16 * reading + np.random.default_rng(seed).normal(size=len(times))) / 16
    for until, final in ((start + 22, 80), (start + 75, 35)):
        model = feed(table, times[times < until], temperature=reading[times < until])
        assert values(model)["final_temperature"] == pytest.approx(final, abs=1)
    assert model.report().diagnostics.change_time == pytest.approx(start + 60, abs=2)


def test_the_ticks_of_a_coarse_sensor_are_no_plunges():
    times = np.arange(20_000.0)
    reading = np.round(16 * (plunges(times, [19_970.5], [60]) + 0.2 * np.sin(times / 3000))) / 16
    model = feed({"kind": "thermometer"}, times, temperature=reading)
    assert model.changes <= 2  # the very first tick cannot be told from a step
    assert values(model)["final_temperature"] == pytest.approx(60, abs=0.5)


def test_a_thermometer_at_rest_reads_what_it_reads():
    reading = 21 + 0.1 * np.random.default_rng(0).normal(size=1000)
    report = feed({"kind": "thermometer"}, np.arange(1000), temperature=reading).report()
    assert report.estimates["final_temperature"].value == pytest.approx(21, abs=0.03)
    assert (report.status, report.estimates["time_constant"].value) == ("unexcited", None)


@pytest.mark.parametrize("size", [1e-5, 1e-3, 1, 100])
def test_the_alarms_of_a_fit_to_a_rest_do_not_put_off_the_search(size):
    times, force = 0.04 * np.arange(150), 10.0 * (np.arange(150) // 25 % 2)
    position = lsim(([1], [2, 3, 200]), force, times, interp=False)[1]
    position += np.random.default_rng(0).normal(0, 2e-4, 150)
    model = read_settings({"kind": "spring_mass_damper"}).build()
    model.update_many(times, np.column_stack([force, size * position]))
    assert model.report().estimates["mass"].value == pytest.approx(2 / size, rel=0.02)
