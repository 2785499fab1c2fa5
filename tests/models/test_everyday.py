"""The everyday kinds on random plants, on real rigs, and in the awkward spots of daily use."""

import math
from statistics import fmean, median

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import lfilter

from benchmarks.accuracy_rigs import charge_errors
from benchmarks.everyday.battery import CHARGES, CURVES
from benchmarks.everyday.judge import PLANTS, judge
from driftline.config.root import Config
from driftline.engine.routing import Engine
from driftline.models.registry import read_settings
from tests.reference import data_path, load

HOUR, DAY = 3600, 86_400


def follow(table, times, model=None, **signals):
    settings = read_settings(table)
    model = model or settings.build()
    columns = [np.broadcast_to(signals[name], len(times)) for name in settings.signals]
    model.update_many(np.array(times, float), np.column_stack(columns).astype(float))
    return model


def holds(estimate, truth):
    return estimate.low <= truth <= (math.inf if estimate.high is None else estimate.high)


@pytest.mark.parametrize(
    ("kind", "runs"), [("process", 6), ("room", 3), ("battery", 2), ("level", 6)]
)
def test_reports_hold_the_truth_all_along_random_runs(kind, runs):
    judged = [judge(kind, seed) for seed in range(5002, 5002 + runs)]
    verdicts = [each for run, _ in judged for each in run]
    spoken = [each for each in verdicts if each.spoken]
    assert len(spoken) > 0.7 * len(verdicts)
    assert fmean(each.covered for each in spoken) > 0.85
    assert fmean(each.badly_wrong for each in spoken) < 0.02
    assert median(each.error for each in spoken) < 0.1
    for _, counts in judged:
        assert counts["false events"] == 0
        assert counts.get("overshoot under 25 %", 1) == 1


def test_the_hot_end():
    log = load("rigs/hot_end")
    found = follow({"kind": "process"}, log["t_s"], input=log["pwm"], output=log["T_degC"])
    assert 330 < found.report().estimates["gain"].value < 450
    assert 125 < found.report().estimates["time_constant"].value < 175


@pytest.mark.parametrize("briskness", [0.5, 1, 2])
def test_one_step_from_rest_gives_the_batch_fit_and_skogestads_gains(briskness):
    log, table = load("rigs/tclab_step"), {"kind": "process", "briskness": briskness}
    report = follow(table, log["t_s"], input=log["Q1_pct"], output=log["T1_degC"]).report()
    gain, first, second, delay, _, *pid = (each.value for each in report.estimates.values())
    assert (gain, first) == pytest.approx((34.4 / 50, 146), rel=0.05)
    reach = max(delay, first / 4) / briskness + delay
    series_gain, integral = first / (gain * reach), min(first, 4 * reach)
    factor = 1 + second / integral
    assert pid == pytest.approx([series_gain * factor, integral * factor, second / factor], 0.02)


@pytest.mark.parametrize("sun", [{}, {"sun": "sun"}])
def test_the_test_house(sun):
    log = load("rigs/test_house")
    columns = {"heating": "P_hea", "outside": "T_ext", "temperature": "T_int", "sun": "I_sol"}
    model = follow({"kind": "room"} | sun, log["t_s"], **{n: log[c] for n, c in columns.items()})
    loss = model.report().estimates["heat_loss"]
    assert 30 < loss.low < 51 < loss.high < 80
    assert loss.unit == "W/K"


@pytest.mark.parametrize(("first_row", "offset"), [(0, 0), (2000, 0.15)])
def test_the_full_discharge(first_row, offset):
    data_path("rigs")
    error, covered, _ = charge_errors(first_row, offset)
    assert error < 0.035
    assert covered > 0.85


@pytest.mark.parametrize("duty", [0, 40])
def test_a_process_whose_input_never_moves_gives_no_gains(duty):
    random = np.random.default_rng(duty)
    wander = 20 + lfilter([0.05], [1, -0.99], random.normal(size=600))
    report = follow({"kind": "process"}, range(600), input=duty, output=wander.round(1)).report()
    assert all(each.value is None for each in report.estimates.values())
    assert report.status == "unexcited"
    assert "constant_input" in [note.code for note in report.notes]


def test_a_slow_process_that_is_sampled_very_finely():
    random, keep = np.random.default_rng(1), math.exp(-1 / 1500)
    duty = np.repeat([20, 60, 35, 80, 10, 50], 4000)
    output = 20 + lfilter([0] * 60 + [0.5 * (1 - keep)], [1, -keep], duty - 20)
    readings = (output + random.normal(0, 0.03, len(duty))).round(1)
    found = follow({"kind": "process"}, range(len(duty)), input=duty, output=readings).report()
    for name, truth in {"gain": 0.5, "time_constant": 1500}.items():
        assert found.estimates[name].value == pytest.approx(truth, rel=0.05)
        assert holds(found.estimates[name], truth)


def test_an_unheated_room_gives_its_temperature_but_no_heat_loss():
    times = np.arange(0, 6 * DAY, 600)
    outside = 22 + 5 * np.sin(2 * np.pi * times / DAY)
    inside = 24 + lfilter([0, 0.005], [1, -0.995], outside - 22)
    signals = {"heating": 0, "outside": outside.round(1), "temperature": inside.round(1)}
    found = follow({"kind": "room"}, times, **signals).report().estimates
    assert found["heat_loss"].value is None
    assert found["temperature"].value == pytest.approx(inside[-1], abs=0.1)


@pytest.mark.parametrize(
    ("unit", "labels"),
    [("W", ["W/K", "J/K", "W"]), ("kW", ["kW/K", "kJ/K", "kW"]), ("%", ["%/K", "%·s/K", "%"])],
)
def test_a_rooms_units_follow_its_heating(unit, labels):
    found = read_settings({"kind": "room", "heating_unit": unit}).build().report().estimates
    assert [found[name].unit for name in ("heat_loss", "heat_capacity", "free_heat")] == labels


def test_a_room_on_separate_topics_that_speak_only_on_change():
    plant, names = PLANTS["room"](5), ("heating", "outside", "temperature")
    plant.periods //= 2
    plant.window, plant.delivery = 0, "regular"
    stream = {"topics": {name: name for name in names}, "model": {"kind": "room"}}
    engine, last = Engine(Config(streams={"room": stream}).streams), dict.fromkeys(names)
    for sample in plant.samples(names):
        for place, (name, value) in enumerate(zip(names, sample, strict=True)):
            if value != last[name]:
                engine.handle(name, repr(float(value)).encode(), 1.8e9 + plant.time + place / 100)
                last[name] = value
    (device,) = engine.devices()
    loss = device.model.report().estimates["heat_loss"]
    assert holds(loss, plant.truth()["heat_loss"])
    assert loss.stderr < 0.15 * loss.value


def cell(chemistry, start, current, period=30):
    """The times, the charges and the signals of a 10 Ah cell whose sensor reads 0.05 A high."""
    charge = start + (np.cumsum(current) - current) * period / (10 * HOUR)
    keep = math.exp(-period / 200)
    voltage = np.interp(charge, CHARGES, CURVES[chemistry]) + 0.006 * current
    voltage += 0.004 * lfilter([0, 1 - keep], [1, -keep], current)
    return period * np.arange(len(current)), charge, voltage.round(3), current + 0.05


def battery(chemistry):
    curve = {"charge": CHARGES, "voltage": CURVES[chemistry]}
    return {"kind": "battery", "capacity": 10.5, "open_circuit": curve}


def test_an_lfp_cell_counts_on_the_flat_and_anchors_at_the_knee():
    load = -np.repeat(np.random.default_rng(0).uniform(0, 2, 110), 10)
    times, charge, voltage, current = cell("LFP", 0.999, np.r_[np.zeros(40), load])
    model, widths = None, []
    for part in np.array_split(np.flatnonzero(charge > 0.04), 20):
        signals = {"voltage": voltage[part], "current": current[part]}
        model = follow(battery("LFP"), times[part], model, **signals)
        found = model.report().estimates["state_of_charge"]
        assert holds(found, charge[part[-1]])
        widths.append(found.high - found.low)
    assert max(widths[5:15]) > 2 * max(widths[0], widths[-1])


@pytest.mark.parametrize(("chemistry", "widest"), [("NMC", 0.2), ("LFP", 1)])
def test_weeks_of_rest_neither_move_the_charge_nor_make_it_certain(chemistry, widest):
    times, _, voltage, current = cell(chemistry, 0.55, np.zeros(1000), period=HOUR / 2)
    model = follow(battery(chemistry), times, voltage=voltage + 0.008, current=current)
    found = model.report().estimates
    assert holds(found["state_of_charge"], 0.55)
    assert found["state_of_charge"].high - found["state_of_charge"].low < widest
    assert found["current_offset"].value == pytest.approx(0.05, abs=0.01)


def test_a_charge_that_happened_during_an_outage_is_found():
    load = -np.repeat(np.random.default_rng(0).uniform(0, 3, 30), 10)
    model = None
    for start, since in (0.5, 0), (0.95, DAY / 2):
        times, charge, voltage, current = cell("NMC", start, load[: 20 if since else None])
        model = follow(battery("NMC"), since + times, model, voltage=voltage, current=current)
        assert model.report().estimates["state_of_charge"].value == pytest.approx(
            charge[-1], abs=0.05
        )


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        ({"charge": [0, 100], "voltage": [3, 4]}, "divide percentages by 100"),
        ({"charge": [0, 0.5, 1], "voltage": [3, 4]}, "one length"),
        ({"charge": [0, 0.6, 0.5, 1], "voltage": [3, 3.4, 3.5, 4]}, "in order"),
        ({"charge": [0, 1], "voltage": [4, 3]}, "higher when full"),
    ],
)
def test_an_impossible_curve_is_refused(curve, cause):
    with pytest.raises(ValidationError, match=cause):
        read_settings({"kind": "battery", "capacity": 3, "open_circuit": curve})


@pytest.mark.parametrize("way", [1, -1], ids=["level", "distance"])
@pytest.mark.parametrize("filling", [1, 40])
@pytest.mark.parametrize("period", [1, HOUR])
def test_a_refill_is_one_event_and_leaves_the_rate(period, filling, way):
    count = np.arange(900)
    level = 80 - 0.08 * count + 50 * np.clip((count - 600) / filling, 0, 1)
    readings = (way * level + np.random.default_rng(filling).normal(0, 0.1, 900)).round(1)
    model = None
    for part in np.array_split(count, 3):
        model = follow({"kind": "level"}, period * part, model, value=readings[part])
        rate = model.report().estimates["rate"]
        assert rate.value == pytest.approx(-0.08 * way / period, rel=0.05)
    assert model.changes == 1
    assert model.report().diagnostics.change_time == pytest.approx(600 * period, abs=5 * period)


def test_one_high_reading_may_be_a_refill_or_a_spike_until_the_next():
    table, count = {"kind": "level", "time_until": {"empty": "level <= 0"}}, np.arange(300)
    readings = (50 - 0.1 * count + np.random.default_rng(0).normal(0, 0.1, 300)).round(1)
    model = follow(table, count, value=readings)
    model.update(300, [90])
    found = model.report().estimates
    assert holds(found["level"], 20) and holds(found["level"], 90)
    assert holds(found["empty"], 200) and holds(found["empty"], 900)
    model.update(301, [19.9])
    assert model.report().estimates["level"].high < 20.5
    assert model.changes == 0


def test_a_leak_is_followed():
    rates = np.r_[np.full(700, -0.02), np.full(100, -0.4)]
    readings = (90 + rates.cumsum() + np.random.default_rng(0).normal(0, 0.1, 800)).round(1)
    model = follow({"kind": "level"}, 60 * np.arange(800), value=readings)
    assert model.report().estimates["rate"].value == pytest.approx(-0.4 / 60, rel=0.15)
    assert model.changes == 0
