"""The checks that every model kind must pass, on its own simulated plant."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from driftline.models.registry import read_settings
from driftline.simulators import SCENARIOS

EXAMPLES = Path(__file__).parents[2] / "examples"
SAMPLES = 3000


@pytest.fixture(params=SCENARIOS)
def plant(request):
    config = tomllib.loads((EXAMPLES / f"{request.param}.toml").read_text(encoding="utf-8"))
    (stream,) = config["streams"].values()
    settings, scenario = read_settings(stream["model"]), SCENARIOS[request.param]
    samples = scenario.run(duration=SAMPLES / scenario.rate, seed=0)
    values = np.column_stack([samples.measured[name] for name in settings.signals])
    values[np.random.default_rng(0).random(values.shape) < 0.002] = np.nan
    return settings, samples.times, values


def test_grouping_and_restoring_make_no_difference(plant):
    settings, times, values = plant
    whole, single, resumed = (settings.build() for _ in range(3))
    usable = whole.update_many(times, values)
    assert usable == sum(map(single.update, times[:777].tolist(), values[:777].tolist())) + (
        resumed.restore(single.to_bytes()) or resumed.update_many(times[777:], values[777:])
    )
    assert resumed.to_bytes() == whole.to_bytes()
    assert resumed.report() == whole.report()
    assert len(whole.to_bytes()) == len(settings.build().to_bytes())


def test_a_report_changes_nothing_and_never_holds_nan(plant):
    settings, times, values = plant
    model = settings.build()
    assert model.report().status == "warming_up"
    for time, row in zip(times[:300].tolist(), values[:300].tolist(), strict=True):
        model.update(time, row)
        saved, report = model.to_bytes(), model.report()
        numbers = [n for estimate in report.estimates.values() for n in estimate[:4]]
        assert all(n is None or np.isfinite(n) for n in numbers)
        assert model.to_bytes() == saved


def test_the_state_of_another_model_is_refused(plant):
    model = plant[0].build()
    saved = model.to_bytes()
    other = read_settings({"kind": "regression", "target": "y", "terms": {"a": "x"}})
    with pytest.raises(ValueError, match=r"other terms|state of regression"):
        model.restore(other.build().to_bytes())
    assert model.to_bytes() == saved


@pytest.mark.parametrize("size", [1e6, 1e99])
@pytest.mark.parametrize("position", [5, 1100])
def test_one_absurd_reading_does_no_harm(plant, position, size):
    settings, times, values = plant
    if settings.kind == "state_space":
        settings = read_settings(settings.model_dump() | {"gate": 5})
    clean = settings.build()
    clean.update_many(times, values)
    for column in range(1 if settings.kind == "state_space" else values.shape[1]):
        spoiled, model = values.copy(), settings.build()
        spoiled[position, column] = size
        model.update_many(times, spoiled)
        for name, found in model.report().estimates.items():
            value, stderr, *_ = clean.report().estimates[name]
            assert found.value == (value and pytest.approx(value, abs=3 * stderr)), name
