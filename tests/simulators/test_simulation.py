"""Seeding, chunking, signals and sensors."""

import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from driftline.simulators import (
    SCENARIOS,
    CauchySensor,
    Chirp,
    Fault,
    GaussianSensor,
    RandomBinary,
    RandomLevels,
    Sines,
    Steps,
    UniformSensor,
)

SPRING = SCENARIOS["spring_mass_damper"]
every_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)


@every_scenario
def test_the_seed_decides_the_run(scenario):
    first, again, other = (scenario.start(seed).take(100).columns() for seed in (1, 1, 2))
    assert first == again != other


@every_scenario
def test_chunking_changes_nothing(scenario):
    scenario = replace(scenario, jitter=0.2, loss=0.3)
    whole, simulation = scenario.start(3).take(1000), scenario.start(3)
    parts = [simulation.take(count) for count in (1, 2, 3, 94, 900)]
    assert_array_equal(np.concatenate([part.times for part in parts]), whole.times)
    for group in ("measured", "truth"):
        for name, values in getattr(whole, group).items():
            joined = np.concatenate([getattr(part, group)[name] for part in parts])
            assert_allclose(joined, values, atol=1e-10)


def test_chunks_end_at_the_duration():
    assert [len(chunk) for chunk in SPRING.start().chunks(50, duration=1.1)] == [50, 50, 10]


def test_an_endless_run_keeps_no_history():
    chunks = SPRING.start().chunks(2000)
    next(chunks)
    tracemalloc.start()
    try:
        count = sum(map(len, islice(chunks, 100)))
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 2 * count  # bytes; keeping one float a sample would take 8


def test_sensor_noise_is_white_and_leaves_the_plant_alone():
    noisy = replace(SPRING, sensors={"position": GaussianSensor(0.5)}).run(100)
    assert_array_equal(noisy.exact["position"], SPRING.run(100).exact["position"])
    noise = noisy.measured["position"] - noisy.exact["position"]
    assert stats.kstest(noise / 0.5, "norm").pvalue > 0.001
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.04


def test_jitter_stays_within_its_fraction_of_a_period():
    times = replace(SPRING, jitter=0.2).run(100).times
    assert 0.19 < np.abs(times * 100 - np.arange(len(times))).max() <= 0.2


def test_random_levels_are_uniform_and_independent():
    levels = RandomLevels(low=2, high=5, hold=1).at(np.arange(10_000.0), seed=7)
    assert stats.kstest((levels - 2) / 3, "uniform").pvalue > 0.001
    assert abs(np.corrcoef(levels[1:], levels[:-1])[0, 1]) < 0.04


def test_random_binary_switches_only_between_holds():
    holds = RandomBinary(low=-1, high=1, hold=0.1).at(np.arange(50_000) / 100, 7).reshape(-1, 10)
    assert (holds == holds[:, :1]).all()
    assert set(holds.flat) == {-1, 1}
    assert abs(holds.mean()) < 0.05


def test_sines_have_only_their_frequencies():
    values = Sines(amplitude=2, frequencies_hz=(1, 3), offset=5).at(np.arange(10) / 10, seed=7)
    assert_allclose(np.abs(np.fft.rfft(values)) / 10, [5, 1, 0, 1, 0, 0], atol=1e-12)


def test_chirp_matches_scipy_and_never_jumps():
    times = np.arange(0, 9, 1e-3)
    values = Chirp(amplitude=1, start_hz=0.3, end_hz=4, duration=3).at(times, 0)
    assert_allclose(values[:3000], signal.chirp(times[:3000], 0.3, 3, 4, phi=-90), atol=1e-12)
    assert np.abs(np.diff(values)).max() < 2 * np.pi * 4e-3


@pytest.mark.parametrize(
    ("sensor", "law"),
    [(UniformSensor, stats.uniform(-(12**0.5), 2 * 12**0.5)), (CauchySensor, stats.cauchy(0, 2))],
)
def test_other_noises_have_their_distributions(sensor, law):
    noise = sensor(2).read(np.zeros(10_000), np.random.default_rng(0))
    assert stats.kstest(noise, law.cdf).pvalue > 0.001


def test_loss_only_removes_samples():
    whole, lossy = SPRING.run(100), replace(SPRING, loss=0.3).run(100)
    assert len(lossy) == pytest.approx(7000, abs=150)
    kept = np.isin(whole.times, lossy.times)
    assert_array_equal(lossy.measured["position"], whole.measured["position"][kept])
    singles = replace(SPRING, loss=0.3).start().chunks(1, duration=1)
    assert [chunk.times[0] for chunk in singles] == lossy.times[lossy.times < 1].tolist()


def test_a_fleet_has_its_spread_and_its_own_noise():
    masses = [each.scenario.plant.mass for each in SPRING.fleet(300, spread=0.2)]
    assert stats.kstest(np.log(masses), stats.norm(np.log(2), 0.2).cdf).pvalue > 0.001
    assert masses[:2] == [each.scenario.plant.mass for each in SPRING.fleet(2, spread=0.2)]
    first, second = SPRING.fleet(2)
    assert first.scenario.plant == SPRING.plant
    assert first.take(5).columns() != second.take(5).columns()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("loss", lambda: replace(SPRING, loss=1)),
        ("changes", lambda: replace(SPRING, changes={"colour": Fault(factor=2, start=1)})),
        ("mass", lambda: replace(SPRING, changes={"mass": Fault(factor=0, start=1)}).run(2)),
        ("spread", lambda: SPRING.fleet(2, spread=np.nan)),
        ("rate", lambda: replace(SPRING, rate=0)),
        ("jitter", lambda: replace(SPRING, jitter=0.5)),
        ("inputs", lambda: replace(SPRING, inputs={})),
        ("sensors", lambda: replace(SPRING, sensors={"colour": GaussianSensor()})),
        ("seed", lambda: SPRING.start(-1)),
        ("count", lambda: SPRING.start().take(0)),
        ("duration", lambda: SPRING.run(np.nan)),
        ("noise", lambda: GaussianSensor(-1)),
        ("levels", lambda: Steps(levels=(), hold=1)),
        ("hold", lambda: RandomBinary(low=0, high=1, hold=0)),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call()
