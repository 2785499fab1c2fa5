"""examples/battery_resistance.toml on a real cell's drive cycle."""

import json

import numpy as np
import pytest
from statsmodels.regression.linear_model import OLS

from tests.commands import driftline
from tests.reference import data_path, load


def test_replay_finds_the_resistance_that_a_batch_fit_does():
    log = data_path("rigs/battery_drive_cycle.csv")
    result = driftline("replay", "examples/battery_resistance.toml", log, "--json")
    resistance = json.loads(result.stdout)["estimates"]["resistance"]
    assert 0.020 < resistance["low"] < resistance["value"] < resistance["high"] < 0.030
    assert "rejected 1 duplicate" in result.stderr

    data = load("rigs/battery_drive_cycle")
    current, voltage = np.diff(data["current_A"]), np.diff(data["voltage_V"])
    batch = OLS(voltage[1:], np.column_stack([current[1:], current[:-1]]))
    total = batch.fit(cov_type="HAC", cov_kwds={"maxlags": 20}).t_test([1, 1])
    assert resistance["value"] == pytest.approx(total.effect.item(), rel=1e-3)
    assert resistance["stderr"] == pytest.approx(total.sd.item(), rel=0.2)
