"""A device of the kind: the same bytes however it is fed, within its memory, and fused."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

from driftline.estimators.steps import finish
from driftline.models import Estimate, Report, check_kind
from driftline.models.equations.fusion import fuse_plants
from driftline.models.registry import read_settings
from tests.models.equations.plants import HOUSE, house_log, plant

SETTINGS = read_settings(HOUSE)
TIMES, ROWS = house_log(1300)


def learned(times, rows):
    model = SETTINGS.build()
    model.update_many(times, rows)
    return model


def test_the_kind_conforms():
    check_kind(SETTINGS, TIMES, ROWS)


@pytest.mark.parametrize("seed", range(2))
def test_any_chunks_with_restores_and_reports_between_give_the_same_bytes(seed):
    chance, model = np.random.default_rng(seed), SETTINGS.build()
    for start, stop in pairwise(np.unique([0, *chance.integers(1300, size=400), 1300])):
        if stop - start == 1:
            model.update(TIMES[start], ROWS[start].tolist())
            model.report()
            model = pickle.loads(pickle.dumps(model))
        else:
            model.update_many(TIMES[start:stop], ROWS[start:stop])
            stored, model = model.to_bytes(), SETTINGS.build()
            model.restore(stored)
    assert model.to_bytes() == learned(TIMES, ROWS).to_bytes()


def test_the_house_is_stored_in_64_kb_while_it_searches_and_8_kb_after():
    assert 8_000 < len(learned(TIMES[:900], ROWS[:900]).to_bytes()) < 64_000
    assert len(learned(TIMES, ROWS).to_bytes()) < 8_000


def test_houses_share_their_parameters_but_not_their_temperatures():
    models = [learned(*house_log(400, seed)) for seed in range(4)]
    fused, own = SETTINGS.fuse(models).estimates, [model.report().estimates for model in models]
    assert list(fused) == list(own[0])
    assert [name for name, each in fused.items() if each.value is None] == ["T_int", "wall", "warm"]
    assert fused["heat_loss"].low < 50 < fused["heat_loss"].high
    assert fused["heat_loss"].stderr < min(each["heat_loss"].stderr for each in own)


def test_a_drifting_parameter_is_fused_and_what_an_input_moves_is_not():
    settings = plant(
        *("d(x) = push - x / lag", "push = gain * u", "lag = 1 / rate"),
        parameters={"gain": 1, "rate": {"guess": 1, "drifts": True}},
    )
    assert list(settings.plan.system.properties) == ["gain", "rate", "lag"]


def test_values_that_are_as_sure_in_proportion_fuse_to_their_geometric_mean():
    system = plant("d(x) = k * x", parameters={"k": -1}).plan.system
    reports = [Report("tracking", {"k": Estimate(-k, k / 2, -3 * k, -k / 3, None)}) for k in (1, 4)]
    fused = finish(fuse_plants(system, reports)).estimates["k"]
    assert fused.value == pytest.approx(-2)
    assert fused.low < -2 < fused.high < 0
