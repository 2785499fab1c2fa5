"""The forms in which users hold gaps, times and regressors, and their copies of estimators."""

import copy
import pickle
from collections import deque
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline import RLS, FixedLagSmoother, FixedPointSmoother, KalmanFilter, StateSpace
from driftline.embedded import Estimator
from driftline.estimators.banks import KalmanBank
from driftline.estimators.kalman.core import FORMS
from driftline.models.registry import read_settings
from driftline.timeseries import Irregular, Level, Regressor, TimeSeries

GAPPY = np.array([[np.nan] * 3, [2, 5, 1], [3, np.nan, 0], [np.nan] * 3, [4, 7, 2]])
MASKED = np.ma.array(np.nan_to_num(GAPPY, nan=8888), mask=np.isnan(GAPPY))
MODEL = StateSpace(0.9 * np.eye(3), np.eye(3), 0.5, 2)
LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x"}, "half_life": 2}
COPIES = [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]


def marked(marker):
    rows = [[marker if np.isnan(v) else v for v in row] for row in GAPPY]
    return [marker, *rows[1:3], marker, rows[4]]


GAPS = {
    "masked rows": list(MASKED),
    "deque": deque(MASKED),
    "masked scalars": [tuple(row) for row in MASKED],
    "masked": marked(np.ma.masked),
    "None": marked(None),
    "NA": marked(pd.NA),
    "series of rows": pd.Series(marked(None)),
    "frame": pd.DataFrame(GAPPY).astype({0: "Int64", 1: "Float64"}),
}


@pytest.mark.parametrize("form", GAPS)
def test_every_gap_is_nan(form):
    def results(Y):
        kf, stepped = KalmanFilter(MODEL, 0, 1), KalmanFilter(MODEL, 0, 1)
        bank = KalmanBank(kf, 5)
        bank.step(Y)
        for row in Y.to_numpy() if isinstance(Y, pd.DataFrame) else Y:
            stepped.step(row)
        online = FixedLagSmoother(kf, 2).filter(Y), FixedPointSmoother(kf).filter(Y)
        return np.vstack([stepped.mean, *(r.means for r in (bank, *online, kf.smooth(Y)))])

    assert_array_equal(results(GAPS[form]), results(GAPPY))


def test_rows_may_all_be_missing_but_not_ragged():
    assert_allclose(KalmanFilter(MODEL, 1, 1).filter([None, None]).means[-1], 0.81)
    for ragged in [[1, 2, 3], 4], [[1, 2, 3], None, [4]]:
        with pytest.raises(ValueError, match="Y must hold real numbers"):
            KalmanFilter(MODEL).filter(ragged)


@pytest.mark.parametrize("marker", [None, np.ma.masked, pd.NA])
def test_one_missing_number(marker):
    series = TimeSeries(level=Level(1), noise=Irregular(2))
    assert series.log_likelihood([1, marker, 4]) == series.log_likelihood([1, np.nan, 4])
    estimator = Estimator(LINE, sample_period=1)
    assert not estimator.update(x=1, y=marker)
    assert estimator.update_many(x=[1, 2, 3], y=[2, marker, 6]) == 2
    for x, y in ([1, marker], 1.0), ([1, 2], marker):
        with pytest.raises(ValueError, match="cannot have missing values"):
            RLS(2).update(x, y)


MILLISECONDS = np.array([250, 1500, 1750, 4000], dtype="m8[ms]")
SECONDS = [0.25, 1.5, 1.75, 4.0]
DURATIONS = [
    MILLISECONDS.astype("m8[ns]"),
    list(MILLISECONDS),
    MILLISECONDS.tolist(),
    pd.Series(MILLISECONDS),
]


@pytest.mark.parametrize("dt", DURATIONS)
def test_durations_are_seconds(dt):
    def results(intervals):
        model, y = StateSpace(-1, 1, 1, 1, continuous=True), [1, 3, 2, 5]
        kf, rls = KalmanFilter(model), RLS(1, half_life=2)
        for value, interval in zip(y, intervals, strict=True):
            kf.step(value, dt=interval)
            rls.update([1], value, dt=interval)
        return [*KalmanFilter(model).smooth(y, dt=intervals).means, kf.mean, rls.theta]

    assert_allclose(results(dt), results(SECONDS), rtol=1e-14)


START = datetime(2021, 3, 4, 5, tzinfo=timezone(timedelta(hours=2)))
ZONED = [START + timedelta(seconds=s) for s in SECONDS]
NAIVE = [moment.astimezone(UTC).replace(tzinfo=None) for moment in ZONED]


@pytest.mark.parametrize(
    ("times", "origin"),
    [(times, 0) for times in DURATIONS]
    + [(t, START.timestamp()) for t in (ZONED, NAIVE, pd.Series(ZONED), np.array(NAIVE, "M8[us]"))],
)
def test_times_are_seconds(times, origin):
    single, many, expected = (Estimator(LINE) for _ in range(3))
    x, y = [1, 2, 3, 4], [2, 5, 5, 9]
    expected.update_many(x=x, y=y, time=np.add(origin, SECONDS))
    many.update_many(x=x, y=y, time=times)
    for a, b, time in zip(x, y, times, strict=True):
        single.update(x=a, y=b, time=time)
    assert single.to_bytes() == many.to_bytes() == expected.to_bytes()


def test_a_time_is_refused_where_it_has_no_meaning():
    kf, second = KalmanFilter(StateSpace(0, 1, 1, 1, continuous=True)), np.timedelta64(10**9, "ns")
    for call in (
        lambda: kf.step(1, dt=START),
        lambda: kf.step(1, dt=pd.NaT),
        lambda: kf.step(1, dt=np.timedelta64(1, "M")),
        lambda: kf.filter([1.0, second], dt=1),
        lambda: Estimator(LINE).update(x=second, y=1, time=0),
        lambda: Estimator(LINE).update(x=1, y=1, time=np.datetime64("NaT", "s")),
    ):
        with pytest.raises(ValueError, match=r"^(dt|Y|x|time) must"):
            call()


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_regressor_is_never_assumed(duplicate):
    rng = np.random.default_rng(4)
    X = {"sun": rng.normal(5, 1, 33), "wind": rng.normal(size=33)}
    y = (2 * X["sun"] - X["wind"] + rng.normal(size=33))[:30]
    series = TimeSeries(sun=Regressor(), level=Level(0.1), wind=Regressor(), noise=Irregular(1))
    kf, rows = series.kalman_filter(), series.observation(X)
    kf.filter(y, observation=rows[:30])
    kf, before = duplicate(kf), kf.to_bytes()
    lagged, fixed = duplicate(FixedLagSmoother(kf, 2)), duplicate(FixedPointSmoother(kf))
    calls = [kf.step, kf.update, kf.filter, kf.smooth, kf.interpolate]
    calls += [lagged.step, lagged.filter, fixed.step, fixed.filter]
    for call in [*calls, lambda _: kf.forecast(2), KalmanFilter(duplicate(kf.model)).step]:
        with pytest.raises(ValueError, match="regressor 'sun', 'wind'"):
            call([1.0])
    with pytest.raises(ValueError, match="no regressors"):
        KalmanBank(kf, 2)
    assert kf.to_bytes() == before
    assert_allclose(kf.forecast(3, observation=rows[30:]).means, series.forecast(y, 3, X).means)
    for call in calls:
        call([1.0], observation=rows[30])
    kf.step(None)  # A gap needs no row.


@pytest.mark.parametrize("form", FORMS)
def test_setting_the_belief_is_starting_from_it(form):
    kf, fresh = KalmanFilter(MODEL, form=form), KalmanFilter(MODEL, [1, 2, 3], [4, np.inf, 6])
    kf.filter(GAPPY)
    kf.mean, kf.covariance = [1, 2, 3], [4, np.inf, 6]
    before = kf.to_bytes()
    for name, value in ("mean", [1, 2]), ("mean", np.nan), ("covariance", -1):
        with pytest.raises(ValueError, match=name):
            setattr(kf, name, value)
    assert kf.to_bytes() == before
    assert_allclose(kf.filter(GAPPY).means, fresh.filter(GAPPY).means)
    assert_allclose(kf.covariance, fresh.covariance, atol=1e-12)


@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.parametrize(
    "table", [LINE, {"kind": "time_series", "value": "y", "components": {"a": {"type": "level"}}}]
)
def test_a_copy_goes_on_alone(duplicate, table):
    estimator = Estimator(table, sample_period=timedelta(milliseconds=500))
    values = np.random.default_rng(5).normal(size=(20, len(estimator.signals)))
    columns = dict(zip(estimator.signals, values.T, strict=True))
    clock = iter([0, 20, 20])
    for original, feed in (
        (estimator, lambda e: e.update_many(columns)),
        (read_settings(table).build(), lambda m: m.update_many(next(clock) + np.r_[:20.0], values)),
    ):
        feed(original)
        before, twin = original.to_bytes(), duplicate(original)
        feed(twin)
        assert original.to_bytes() == before
        feed(original)
        assert original.report() == twin.report()
