"""The process, the room, the battery and the tank, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import StateSpace, lsim

from driftline.simulators import SCENARIOS, Constant, Room, Steps

DAY = 86_400


def test_a_process_answers_a_step_as_two_lags_after_its_dead_time():
    step = Steps(initial=20, start=60, levels=(70,), hold=1e6)
    samples = replace(SCENARIOS["process"], inputs={"input": step}, disturbances={}).run(900)
    since = np.maximum(samples.times - 60 - 15, 0)
    risen = 1 - (120 * np.exp(-since / 120) - 30 * np.exp(-since / 30)) / 90
    assert_allclose(samples.exact["output"], 20 + 0.8 * (20 + 50 * risen), atol=1e-9)


def test_the_truth_of_a_process_follows_its_delay():
    truth = replace(SCENARIOS["process"], delays={"input": 40}).run(1).truth
    # SIMC in series form: a gain of 120 / (0.8 · 80), with times of 120 and 30 s.
    names = ("dead_time", "pid_gain", "pid_integral_time", "pid_derivative_time")
    assert [truth[name][0] for name in names] == pytest.approx([40, 1.875 * 1.25, 150, 24])


def test_a_room_follows_its_network_of_resistances():
    samples = SCENARIOS["room"].run(2 * DAY)
    draught, inner, outer, capacities = 18, 420, 42 / 0.9, np.array([[0.64e6], [7.36e6], [600]])
    flows = [[-draught - inner, inner, 1], [inner, -inner - outer, 0], [0, 0, -1]]
    sources = [[draught, 150, 0], [outer, 0, 0], [0, 0, 1]]
    network = StateSpace(flows / capacities, sources / capacities, [[1, 0, 0]], np.zeros((1, 3)))
    inputs = np.column_stack([samples.exact[name] for name in ("outside", "activity", "heating")])
    start = [17, 17 - 0.1 * (17 - inputs[0, 0]), 0]
    _, air, _ = lsim(network, inputs, samples.times, start, interp=False)
    assert_allclose(samples.exact["temperature"], air, atol=1e-7)
    assert_allclose(samples.truth["time_constant"], -1 / np.linalg.eigvals(network.A).max())


def test_a_room_that_never_gets_warm_settles_where_its_heat_loss_says():
    inputs = {"setpoint": Constant(30), "outside": Constant(5), "activity": Constant(1)}
    scenario = replace(SCENARIOS["room"], plant=Room(power=600), inputs=inputs, rate=1 / 7200)
    assert scenario.run(30 * DAY).exact["temperature"][-1] == pytest.approx(5 + (600 + 150) / 60)


def test_the_thermostat_switches_at_the_edges_of_its_band_and_readings_are_in_tenths():
    samples = SCENARIOS["room"].run(3 * DAY)
    error = samples.exact["temperature"][1:] - samples.exact["setpoint"][:-1]
    switched = np.diff(samples.exact["heating"])
    assert np.count_nonzero(switched) > 20
    assert error[switched > 0].max() < -0.3 and error[switched < 0].min() >= 0.3
    assert np.all(samples.exact["heating"][1:][error < -0.3] == 2000)
    assert all(each == round(each, 1) for each in samples.measured["temperature"].tolist())


def test_a_cell_cycles_and_its_charge_is_the_sum_of_the_true_current():
    samples = SCENARIOS["battery"].run(30_000)
    current, charge = samples.exact["current"] - 0.03, samples.truth["state_of_charge"]
    assert_allclose(charge[1:], 0.8 + np.cumsum(current[:-1]) * 10 / (2.8 * 3600), atol=1e-9)
    assert (charge.min(), charge.max()) == pytest.approx((0.1, 0.95), abs=0.003)


def test_a_cell_under_a_steady_load_sags_at_once_and_then_slowly():
    samples = replace(SCENARIOS["battery"], inputs={"load": Constant(2)}).run(900)
    resting = 4.0 - 0.9 * 2 * samples.times / (2.8 * 3600)  # The curve is straight here.
    sag = 2 * (0.04 + 0.025 * (1 - np.exp(-samples.times / 60)))
    assert_allclose(samples.exact["voltage"], resting - sag, atol=1e-9)


def test_a_tank_falls_at_its_rate_between_refills():
    samples = SCENARIOS["level"].run(60 * DAY)
    level = samples.truth["level"]
    steps = np.diff(level)
    assert level[1:][steps > 0].tolist() == [1000] * 4
    assert level.min() == pytest.approx(150, abs=3)
    assert steps[steps <= 0].mean() / 1800 == pytest.approx(samples.truth["rate"][0], rel=0.03)
