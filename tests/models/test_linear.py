"""The least-squares family, reached from a model's settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from driftline import RLS
from driftline.models.registry import read_settings
from tests.models.running import feed, values
from tests.reference import load

LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}}


def line(rng, samples, slope=2.0, noise=0.1):
    x = rng.normal(size=samples)
    return {"x": x, "y": slope * x + 1 + noise * rng.normal(size=samples)}


def test_hair_dryer():
    data = load("rigs/hair_dryer")
    table = {"kind": "arx", "input": "u", "output": "y", "na": 2, "nb": 2, "delay": 3}
    found = values(
        feed(table, np.arange(len(data)) * 0.08, u=data["u_heater"], y=data["y_thermocouple"])
    )
    expected = {"a1": 1.28872, "a2": -0.40665, "b1": 0.06552, "b2": 0.04383, "offset": 0.03051}
    assert found == pytest.approx(expected | {"gain": found["gain"]}, abs=5e-6)
    assert found["gain"] == pytest.approx((0.06552 + 0.04383) / (1 - 1.28872 + 0.40665), rel=1e-3)


def test_without_an_input_arx_is_an_autoregression_and_survives_lost_samples():
    rng = np.random.default_rng(0)
    y, kept = lfilter([1], [1, -1.6, 0.9], rng.normal(size=20_000)), rng.random(20_000) > 0.05
    found = values(feed({"kind": "arx", "na": 2}, np.flatnonzero(kept), output=y[kept]))
    assert found == pytest.approx({"a1": 1.6, "a2": -0.9, "offset": 0}, abs=0.015)


@pytest.mark.parametrize("remedy", [{"nc": 1}, {"instrumental": True}], ids=str)
def test_sensor_noise_biases_plain_arx_but_not_its_remedies(remedy):
    u, noise = np.random.default_rng(1).normal(size=(2, 20_000))
    y, table = lfilter([0, 1], [1, -0.8], u) + noise, {"kind": "arx", "input": "u"}
    assert values(feed(table, np.arange(len(u)), u=u, output=y))["a1"] < 0.65
    found = values(feed(table | remedy, np.arange(len(u)), u=u, output=y))
    assert (found["a1"], found["gain"]) == pytest.approx((0.8, 5), rel=0.03)


def test_several_targets_with_a_covariance_from_the_samples():
    rng = np.random.default_rng(2)
    x, first, second = rng.normal(size=(3, 300))
    spread = rng.uniform(1, 5, 300)
    table = LINE | {
        "target": ["first", "second"],
        "terms": {"slope": ["x", "x**2"], "offset": "1"},
        "noise_covariance": [["spread", 0.5], [0.5, 1]],
    }
    model = feed(table, np.arange(300), x=x, first=first, second=second, spread=spread)
    rls = RLS(2)
    for k in range(300):
        noise = [[spread[k], 0.5], [0.5, 1]]
        rls.update([[x[k], 1], [x[k] ** 2, 1]], [first[k], second[k]], noise_covariance=noise)
    assert_allclose(list(values(model).values()), rls.theta)


def test_a_second_sensor_is_an_instrument():
    x, first, second = np.random.default_rng(3).normal(size=(3, 20_000))
    columns = {"x": x + first, "z": x + second, "y": 2 * x + 1}
    model = feed(LINE | {"instruments": ["z", "1"]}, np.arange(len(x)), **columns)
    assert values(model) == pytest.approx({"slope": 2, "offset": 1}, abs=0.06)


def test_fixed_constrained_and_bounded_parameters():
    columns = line(np.random.default_rng(4), 500)

    def estimates(**keys):
        return feed(LINE | keys, np.arange(500), **columns).report().estimates

    assert estimates(fixed={"offset": 1.5})["offset"][:4] == (1.5, 0, 1.5, 1.5)
    tied = estimates(constraints=[{"weights": {"slope": 1, "offset": 2}, "equals": 4.1}])
    assert tied["slope"].value + 2 * tied["offset"].value == pytest.approx(4.1)
    capped = estimates(bounds={"slope": {"max": 1.9}})["slope"]
    assert (capped.value, capped.high) == pytest.approx((1.9, 1.9))


def test_a_plant_at_rest_is_unexcited_until_it_moves():
    rng = np.random.default_rng(5)
    model = feed(LINE | {"forgetting": 0.98}, np.arange(500), **line(rng, 500))
    assert model.report().status == "tracking"
    still = np.column_stack([np.ones(5000), 3 + 0.1 * rng.normal(size=5000)])
    model.update_many(500 + np.arange(5000), still)
    assert model.report().status == "unexcited"
    assert values(model) == pytest.approx({"slope": 2, "offset": 1}, abs=0.1)
    model.update_many(5500 + np.arange(100), np.column_stack(list(line(rng, 100).values())))
    assert model.report().status == "tracking"


def test_a_change_is_counted_and_dated():
    columns = line(np.random.default_rng(6), 2000, np.repeat([2, 2.3], 1000))
    model = feed(LINE | {"on_change": "reopen"}, np.arange(2000) / 10, **columns)
    assert model.changes == 1
    assert model.report().diagnostics.change_time == pytest.approx(100, abs=1)
    assert values(model)["slope"] == pytest.approx(2.3, abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_each_regime_has_its_own_estimator(seed):
    rng, gear = np.random.default_rng(seed), np.repeat([1, 0, 2, 0, 1, 2, 1], 700)
    columns = line(rng, len(gear), np.array([1, 1.3, 5])[gear])
    speed = np.array([10, 30, 60])[gear] + rng.normal(size=len(gear))
    table = LINE | {"regimes": {"signals": ["speed"], "count": 3}}
    found = values(feed(table, np.arange(len(gear)), speed=speed, **columns))
    assert [found[f"regime_{k}_slope"] for k in (1, 2, 3)] == pytest.approx([1, 1.3, 5], abs=0.02)
    assert [found[f"regime_{k}_centre_1"] for k in (1, 2, 3)] == pytest.approx(
        [10, 30, 60], abs=0.3
    )
    assert (found["regime"], found["slope"]) == (2, found["regime_2_slope"])


def test_fusing_devices_identifies_what_none_can_alone():
    rng = np.random.default_rng(7)
    models = [
        feed(LINE, np.arange(400), x=np.full(400, x), y=2 * x + 1 + 0.1 * rng.normal(size=400))
        for x in (1, 3)
    ]
    assert values(models[0])["slope"] is None
    fused = read_settings(LINE).fuse(models)
    assert fused.status == "tracking"
    assert fused.estimates["slope"].value == pytest.approx(2, abs=0.015)


def test_devices_that_disagree_get_a_wide_fused_interval():
    rng = np.random.default_rng(8)
    models = [feed(LINE, np.arange(400), **line(rng, 400, slope)) for slope in (1.8, 2, 2.2)]
    assert read_settings(LINE).fuse(models).estimates["slope"].stderr > 0.05


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fixed": {"slop": 1}}, "fixed names 'slop'; the parameters are slope, offset"),
        ({"bounds": {"slope": {"min": 2, "max": 1}}}, "lower limit"),
        ({"fixed": {"slope": 1}, "bounds": {"slope": {"min": 2}}}, "no point"),
        ({"instruments": ["z"]}, "instruments needs at least 2"),
        ({"weight": ["1", "2"]}, "weight has 2 expressions for 1 targets"),
        ({"noise_covariance": [[0]]}, "positive definite"),
        ({"target": ["a", "b"], "noise_covariance": [[1, 0.1], [0, 1]]}, "symmetric"),
        ({"window": 50, "forgetting": 0.9}, "only one of"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        read_settings(LINE | keys)
