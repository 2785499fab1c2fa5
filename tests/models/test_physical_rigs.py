"""The physical kinds on recordings of real equipment, judged all along each."""

import numpy as np
import pytest

from benchmarks.accuracy_rigs import BETWEEN_PLUCKS
from driftline.embedded import Estimator
from tests.reference import load


def reports(kind, signal, times, readings, every):
    """The estimator, and the report at the end of each stretch with that stretch's last row."""
    estimator, found = Estimator({"kind": kind}), []
    for start in range(0, len(times), every):
        part = slice(start, start + every)
        estimator.update_many({signal: readings[part]}, time=times[part])
        found.append((min(start + every, len(times)) - 1, estimator.report()))
    return estimator, found


def test_a_hot_end_is_followed_while_it_heats_and_cools():
    data = load("rigs/hot_end")
    _, found = reports("thermometer", "temperature", data["t_s"], data["T_degC"], 5)
    for row, report in found[6:]:
        assert report.estimates["temperature"].value == pytest.approx(data["T_degC"][row], abs=3)
    assert found[-1][1].estimates["final_temperature"].value == pytest.approx(28.6, abs=3)


def test_a_probe_in_air_with_a_slow_tail_has_one_plunge():
    data = load("rigs/air_thermometer")
    estimator, found = reports("thermometer", "temperature", data["t_s"], data["T_degC"], 20)
    final, _, lag = found[-1][1].estimates.values()
    assert estimator.changes == 1
    assert final.low < 25.17 < final.high < final.low + 0.5
    assert 110 < lag.value < 190  # a batch fit gives 150 ± 24 s


def test_each_pluck_of_a_cantilever_and_the_rests_between():
    data = load("rigs/cantilever_plucks")
    times = data["t_us"] / 1e6
    estimator, found = reports("oscillator", "position", times, data["acceleration_g"], 10)
    first_has_rung = 21.8  # seconds
    later = [report for row, report in found if times[row] > first_has_rung]
    for report in later:
        value, _, low, high, _ = report.estimates["natural_frequency"]
        assert low < 137.1 and high > 136 and value == pytest.approx(136.5, rel=0.1)
    for moment in BETWEEN_PLUCKS:
        report = next(report for row, report in found if times[row] > moment)
        assert report.estimates["natural_frequency"].value == pytest.approx(136.5, rel=0.02)
    assert estimator.changes == 5  # the last pluck is cut short
    assert np.mean([any(n.code == "clipping" for n in report.notes) for report in later]) > 0.9
