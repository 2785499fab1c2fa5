"""The guide from equations to a plot, run as it is written."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from tests.commands import COMMAND, ROOT, driftline
from tests.test_docs import snippets

GUIDE = ROOT / "docs" / "guides" / "from-equations-to-a-plot.md"
CONFIG = ROOT / "examples" / "tanks.toml"
PROGRAMS = {"driftline": COMMAND, "python": [sys.executable]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the commands ran. What `driftline NAME` last printed is in NAME.txt."""
    folder = tmp_path_factory.mktemp("guide")
    shutil.copytree(ROOT / "examples", folder / "examples")
    for line in "".join(snippets(GUIDE, "sh")).splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        printed = subprocess.check_output([*PROGRAMS[program], *arguments], cwd=folder, timeout=120)
        (folder / (target or f"{arguments[0]}.txt")).write_bytes(printed)
    return folder


def test_the_guide_shows_the_example():
    (shown,) = snippets(GUIDE, "toml")
    assert tomllib.loads(shown) == tomllib.loads(CONFIG.read_text(encoding="utf-8"))


def test_both_plots_are_drawn(folder):
    for name in ("tanks.png", "fit.png"):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")


def test_replay_finds_the_truths_in_the_guide(folder):
    truths = re.findall(r"^\| `(\w+)` \| \S+ \| (\S+) \|$", GUIDE.read_text("utf-8"), re.M)
    printed = (folder / "replay.txt").read_text(encoding="utf-8")
    assert len(truths) == 3
    for name, truth in truths:
        value, stderr = map(float, re.search(rf"{name} +(\S+) +(\S+)", printed).groups())
        assert abs(value - float(truth)) < 3 * stderr < 0.05 * value


def test_only_the_right_equations_simulate_the_other_log(folder):
    def error(config):
        logs = folder / "monday.csv", "--validate", folder / "tuesday.csv"
        answer = json.loads(driftline("fit", config, *logs, "--json").stdout)
        return answer["simulations"]["validation"]["lower"]["rms"]

    linear = folder / "linear.toml"
    linear.write_text(CONFIG.read_text(encoding="utf-8").replace("sqrt", ""))
    right = error(CONFIG)
    assert 0.09 < right < 0.13
    assert error(linear) > 2 * right


def test_the_smoothed_level_follows_the_hidden_one_from_the_start(folder):
    log, levels = (
        np.genfromtxt(folder / name, delimiter=",", names=True)
        for name in ("monday.csv", "levels.csv")
    )
    errors = levels["upper_value"] - log["true_upper"]
    for part in (errors, errors[:100]):
        assert np.sqrt(np.mean(part**2)) < 0.1 * log["true_upper"].std()
