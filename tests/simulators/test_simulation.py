"""Seeding, chunking, signals and sensors."""

import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from driftline.simulators import SCENARIOS, GaussianSensor, RandomBinary, RandomLevels, Sines, Steps

SPRING = SCENARIOS["spring_mass_damper"]
every_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)


@every_scenario
def test_the_seed_decides_the_run(scenario):
    assert scenario.run(1, seed=1).columns() == scenario.run(1, seed=1).columns()
    assert scenario.run(1, seed=1).columns() != scenario.run(1, seed=2).columns()


@every_scenario
def test_chunking_changes_nothing(scenario):
    scenario = replace(scenario, jitter=0.2)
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


@pytest.mark.parametrize(
    ("name", "call"),
    [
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
