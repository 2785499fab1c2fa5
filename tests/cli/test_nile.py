"""The Nile's local level model, from a rough guess to a smoothed history."""

import tomllib

import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tests.commands import driftline
from tests.reference import data_path, load

STREAM = '[streams.nile]\ntopic = "nile"\ntime = "year"\n'
GUESS = """
[streams.nile.model]
kind = "state_space"
states = ["level"]
observations = ["volume"]
units = { level = "10⁸ m³" }
transition = [[1]]
observation = [[1]]
process_noise = 1
observation_noise = 1
"""


def test_fit_finds_the_published_variances_and_replay_smooths_with_them(tmp_path):
    config, log, output = tmp_path / "nile.toml", data_path("series/nile.csv"), tmp_path / "o.csv"
    config.write_text(STREAM + GUESS, encoding="utf-8")
    printed = driftline("fit", config, log).stdout
    model = tomllib.loads(printed)["streams"]["nile"]["model"]
    variances = [np.array(model[key]).item() for key in ("observation_noise", "process_noise")]
    assert variances == pytest.approx([15099, 1469.1], rel=1e-3)  # Durbin and Koopman
    config.write_text(STREAM + printed, encoding="utf-8")
    assert driftline("check", config).returncode == 0

    smoothed = driftline("replay", config, log, "--json", "--smooth", "--output", output)
    assert smoothed.stdout == driftline("replay", config, log, "--json").stdout
    rows = np.genfromtxt(output, delimiter=",", names=True)
    volume = load("series/nile")["volume"]
    expected = UnobservedComponents(volume, "llevel", use_exact_diffuse=True).smooth(variances)
    assert rows["level_value"] == pytest.approx(expected.smoothed_state[0])
    assert rows["level_stderr"] ** 2 == pytest.approx(expected.smoothed_state_cov[0, 0])
