"""The checks that every model kind must pass, on its own simulated plant."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from driftline.models import check_kind
from driftline.models.equations.plan import EquationsPlan
from driftline.models.registry import read_settings
from driftline.simulators import SCENARIOS

EXAMPLES = Path(__file__).parents[2] / "examples"
SAMPLES = 3000
# These kinds cost far more a sample, and need fewer.
FEWER = {"process": 200, "room": 900, "battery": 100, "level": 200}


@pytest.fixture(params=SCENARIOS)
def plant(request):
    config = tomllib.loads((EXAMPLES / f"{request.param}.toml").read_text(encoding="utf-8"))
    (stream,) = config["streams"].values()
    settings, scenario = read_settings(stream["model"]), SCENARIOS[request.param]
    samples = scenario.run(duration=FEWER.get(request.param, SAMPLES) / scenario.rate, seed=0)
    values = np.column_stack([samples.measured[name] for name in settings.signals])
    values[np.random.default_rng(0).random(values.shape) < 0.002] = np.nan
    return settings, samples.times, values


def test_a_kind_conforms_on_its_own_plant(plant):
    if plant[0].kind in FEWER:  # The check of size would otherwise repeat the log many times.
        check_kind(*plant, startup_samples=len(plant[1]))
    else:
        check_kind(*plant)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_conforms_on_made_up_data(path):
    for stream in tomllib.loads(path.read_text(encoding="utf-8"))["streams"].values():
        settings = read_settings(stream["model"])
        if not isinstance(getattr(settings, "plan", None), EquationsPlan):
            check_kind(settings)
            continue
        # Data that no equations explain keep a search at its full budget, so these get few.
        values = 5 + np.random.default_rng(0).normal(size=(50, len(settings.signals)))
        check_kind(settings, np.arange(50), values, startup_samples=25)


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
        spoiled[min(position, len(times) // 2), column] = size
        model.update_many(times, spoiled)
        for name, found in model.report().estimates.items():
            value, stderr, *_ = clean.report().estimates[name]
            assert found.value == (value and pytest.approx(value, abs=3 * stderr)), name
