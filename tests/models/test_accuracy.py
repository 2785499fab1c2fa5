"""The claims of docs/accuracy.md."""

import numpy as np
import pytest

from benchmarks.accuracy import RUNS, cramer_rao, driftline_outcomes, summary
from benchmarks.accuracy_cases import CASES
from tests.models.running import feed, values
from tests.reference import load

SEARCHING = "spring_mass_damper", "oscillator", "spring_scale", "thermometer"


@pytest.mark.parametrize("kind", SEARCHING)
def test_a_kind_that_searches_holds_on_a_part_of_the_benchmarks_runs(kind):
    runs = [CASES[kind].run(seed) for seed in range(RUNS // 4)]
    bounds, outcomes = cramer_rao(kind, runs[:20]), driftline_outcomes(kind, runs)
    assert 0.9 <= summary([each for own in outcomes.values() for each in own])[1] <= 0.99
    for name, bound in bounds.items():
        assert summary(outcomes[name])[0] < 1.5 * bound, name


@pytest.mark.parametrize("kind", [kind for kind in CASES if kind not in SEARCHING])
def test_intervals_cover_the_truth_and_errors_are_near_the_bound(kind):
    runs = [CASES[kind].run(seed) for seed in range(RUNS)]
    bounds = cramer_rao(kind, runs[:20])
    for name, outcomes in driftline_outcomes(kind, runs).items():
        error, coverage = summary(outcomes)
        assert 0.9 <= coverage <= 0.99, name
        if name in bounds:
            assert error < 1.5 * bounds[name], name


def test_a_real_axis():
    data = load("rigs/emps")
    terms = {"mass": "d2(q)", "viscous": "d(q)", "coulomb": "sign(d(q))", "offset": "1"}
    table = {"kind": "regression", "target": "force", "terms": terms}
    found = values(feed(table, data["t_s"], force=data["force_N"], q=data["q_m"]))
    print(found)
    published = {"mass": 95.1089, "viscous": 203.5034, "coulomb": 20.3935, "offset": -3.1648}
    assert found == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize(("until", "share_of_step"), [(6, 0.12), (15, 0.03)])
def test_a_real_thermometer(until, share_of_step):
    data = load("rigs/thermometer_plunge")
    data = data[data["t_s"] <= until]
    model = feed({"kind": "thermometer"}, data["t_s"], temperature=data["v_V"])
    miss = (values(model)["final_temperature"] + 0.0125) / 0.018
    print(f"{miss:.3f} of the step")
    assert abs(miss) < share_of_step
    assert model.changes == 1
    assert model.report().diagnostics.change_time == pytest.approx(2.6, abs=0.15)


def test_a_real_heater_with_a_delay():
    data = load("rigs/tclab_step")
    found = values(feed({"kind": "thermometer"}, data["t_s"], temperature=data["T1_degC"]))
    assert found["final_temperature"] - 20.9 == pytest.approx(34.4, rel=0.02)


@pytest.mark.parametrize(("rows", "frequency"), [(400, 8.423), (None, 8.511)])
def test_a_real_oscillation_that_drifts(rows, frequency):
    data = load("rigs/damped_oscillation")[:rows]
    found = values(feed({"kind": "oscillator", "half_life": 10}, data["t_s"], position=data["x"]))
    print(found)
    assert found["natural_frequency"] == pytest.approx(frequency, rel=0.003)


def test_a_real_resonance_at_70_hertz():
    data = load("rigs/silverbox_multisine")
    times = np.arange(len(data)) / 610.35
    found = values(
        feed({"kind": "spring_mass_damper"}, times, force=data["u_V"], position=data["y_V"])
    )
    print(found["natural_frequency"] / (2 * np.pi), found["damping_ratio"])
    assert found["natural_frequency"] == pytest.approx(2 * np.pi * 69.5, rel=0.03)
    assert found["damping_ratio"] == pytest.approx(0.048, rel=0.1)
