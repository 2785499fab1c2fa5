import tomllib
from pathlib import Path

import numpy as np
import pytest

from driftline.models.base import Log
from driftline.models.registry import read_settings
from driftline.timeseries import Irregular, Level, Seasonal, TimeSeries
from tests.reference import load

EXAMPLE = Path(__file__).parents[2] / "examples" / "time_series.toml"
LOCAL_LEVEL = {"level": {"type": "level"}, "noise": {"type": "irregular"}}


def settings(components, **keys):
    return read_settings({"kind": "time_series", "value": "y", "components": components} | keys)


def log(*columns):
    return Log(np.arange(len(columns[0]), dtype=float), np.column_stack(columns))


@pytest.mark.parametrize("guess", [{}, {"variance": 1e-9}])
def test_tune_finds_the_nile_variances(guess):
    guessed = settings({name: table | guess for name, table in LOCAL_LEVEL.items()})
    tuning = guessed.tune([log(load("series/nile")["volume"])], lambda score: None)
    tuned = settings(**tuning.keys).components
    assert tuned["level"].variance == pytest.approx(1469.1, rel=1e-3)
    assert tuned["noise"].variance == pytest.approx(15099, rel=1e-3)


def test_the_example_equals_the_library_across_lost_samples():
    table = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))["streams"]["room"]["model"]
    hours, configured = np.arange(200.0), read_settings(table)
    y = 20 + np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 0.2, 200)
    y[[50, 51, 120]] = np.nan
    kept = ~np.isnan(y)
    samples, model = Log(3600 * hours[kept], y[kept, None]), configured.build()
    model.update_many(*samples)
    same = TimeSeries(
        level=Level(0.01), daily=Seasonal(24, 1e-4, harmonics=2), noise=Irregular(0.04)
    )
    estimates, parts = model.report().estimates, same.decompose(y)
    for name, track in configured.smooth(samples).items():
        np.testing.assert_allclose(track, np.array(parts[name])[:, kept], atol=1e-6)
        assert estimates[name][:2] == pytest.approx(np.array(parts[name])[:, -1])
    assert estimates.keys() == {"level", "daily", "forecast"}
    assert estimates["forecast"].value == pytest.approx(same.forecast(y, 24).means[-1, 0])


def test_tuned_keys_paste_back_with_a_regressor_and_an_autoregression():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 600))
    for k in range(1, 600):
        y[k] += 0.7 * y[k - 1]
    y += 10 + 2 * x
    guessed = settings(
        {
            "mean": {"type": "constant"},
            "load": {"type": "regressor", "signal": "x"},
            "rest": {"type": "ar", "ar": 1},
        }
    )
    columns = [{"x": x, "y": y}[name] for name in guessed.signals]
    logs = [log(*(c[:300] for c in columns)), log(*(c[300:] for c in columns))]
    tuned = settings(**guessed.tune(logs, lambda score: None).keys)
    assert tuned.components["rest"].ar == pytest.approx([0.7], abs=0.1)
    model = tuned.build()
    model.update_many(*log(*columns))
    estimates = model.report().estimates
    assert estimates["load_coefficient"].value == pytest.approx(2, abs=0.1)
    assert sum(estimates[name].value for name in tuned.components) == pytest.approx(y[-1])


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_untuned_variances_adapt_to_the_data(unit):
    rng, model = np.random.default_rng(2), settings(LOCAL_LEVEL).build()
    model.update_many(*log(unit * (rng.normal(0, 0.3, 5000).cumsum() + rng.normal(size=5000))))
    optimal = np.sqrt((np.sqrt(0.09**2 + 4 * 0.09) - 0.09) / 2)
    assert model.report().estimates["level"].stderr == pytest.approx(unit * optimal, rel=0.3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"type": "seasonal"}, "needs period"),
        ({"type": "level", "period": 3}, "has no period"),
        ({"type": "ar", "ar": [1.5]}, "stationary"),
        ({"type": "seasonal", "period": 400}, "256 states"),
        ({"type": "level", "variance": 0}, "some noise"),
    ],
)
def test_bad_components_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        settings({"a": table})


@pytest.mark.parametrize("keys", [{}, {"gate": 6}])
def test_a_slow_season_is_smoothed_from_the_first_sample(keys):
    season = 3 * np.sin(2 * np.pi * np.arange(1200) / 365.25)
    y = 50 + season + np.random.default_rng(3).normal(size=1200)
    components = {
        "trend": {"type": "trend", "level_variance": 1e-6, "slope_variance": 0},
        "year": {"type": "seasonal", "period": 365.25, "harmonics": 3, "variance": 0},
        "noise": {"type": "irregular", "variance": 1},
    }
    track = settings(components, **keys).smooth(log(y))["year"]
    assert track.stderrs.max() < 0.15
    assert (np.abs(track.values - season) < 4 * track.stderrs).all()
