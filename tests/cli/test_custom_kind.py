"""Kinds from other packages: the example, really installed, and plugins that are broken."""

import json
import math
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest

from driftline.config.file import load_config
from driftline.errors import UserError
from driftline.models.registry import _plugins, find_kind
from driftline.service.schemas import config_schema
from tests.commands import LINE_STREAM, ROOT, driftline

EXAMPLE = ROOT / "examples" / "custom_kind"
HEAT_LOSS, CAPACITY = 2.5, 837e3


def tank_log(seed, hours=24):
    """The exact response to a heater that switches hourly, read at uneven times with noise."""
    chance, time, temperature, rows = np.random.default_rng(seed), 0.0, 60.0, []
    while time < 3600 * hours:
        power, step = 300.0 * (time // 3600 % 2), chance.uniform(60, 180)
        rows.append([time, power, temperature + chance.normal(0, 0.02), chance.normal(20, 0.1)])
        final = 20 + power / HEAT_LOSS
        temperature = final + (temperature - final) * math.exp(-step * HEAT_LOSS / CAPACITY)
        time += step
    return np.array(rows)


def test_the_example_installs_offline_and_replays(tmp_path, monkeypatch):
    source, site = shutil.copytree(EXAMPLE, tmp_path / "source"), tmp_path / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    subprocess.run(install, check=True, timeout=120)
    monkeypatch.setenv("PYTHONPATH", str(site))
    log = tmp_path / "tank.csv"
    np.savetxt(log, tank_log(0), delimiter=",", header="t,power,temperature,ambient", comments="")
    message = json.loads(driftline("replay", EXAMPLE / "tank.toml", log, "--json").stdout)
    assert message["status"] == "tracking"
    assert message["estimates"]["heat_loss"]["value"] == pytest.approx(HEAT_LOSS, rel=0.05)

    (typo := tmp_path / "typo.toml").write_text((EXAMPLE / "tank.toml").read_text() + "spam = 1")
    assert "did you mean 'span'" in driftline("check", typo).stderr


def test_the_example_has_honest_intervals_and_restores():
    settings = runpy.run_path(EXAMPLE / "driftline_tank.py")["Tank"](heat_capacity=CAPACITY)
    covered = 0
    for seed in range(200):
        log, model = tank_log(seed, hours=8), settings.build()
        assert model.report().estimates["heat_loss"].value is None
        model.update_many(log[:, 0], log[:, 1:])
        estimate = model.report().estimates["heat_loss"]
        covered += estimate.low < HEAT_LOSS < estimate.high
    assert 180 <= covered <= 198
    copy = settings.build()
    copy.restore(model.to_bytes())
    assert copy.report() == model.report()


@pytest.fixture
def check(tmp_path, monkeypatch):
    """What is wrong with a config of this kind, given plugins that all name `plugin:Mine`."""

    def run(kind, code, names=("mine",)):
        (tmp_path / "plugin.py").write_text(code)
        for number, name in enumerate(names):
            (info := tmp_path / f"package{number}-1.dist-info").mkdir()
            (info / "METADATA").write_text(f"Name: package{number}\nVersion: 1\n")
            (info / "entry_points.txt").write_text(f"[driftline.kinds]\n{name} = plugin:Mine\n")
        monkeypatch.syspath_prepend(tmp_path)
        _plugins.cache_clear()
        (config := tmp_path / "c.toml").write_text(LINE_STREAM.replace("regression", kind))
        try:
            load_config(config)
        except UserError as error:
            return str(error)
        return None

    yield run
    _plugins.cache_clear()
    sys.modules.pop("plugin", None)


MINE = """
from driftline.models.kinds.regression import Regression
class Mine(Regression):
    kind: str = "mine"
"""


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("import absent_module", "of package0 cannot be imported: ModuleNotFoundError"),
        ("def (", "cannot be imported: SyntaxError"),
        ("raise SystemExit(0)", "cannot be imported: SystemExit"),
        ("", "has no attribute 'Mine'"),
        ("Mine = 3", "not a subclass of driftline.models.Settings"),
        ("from driftline.models import Settings as Mine", "does not define build and signals"),
        (MINE.replace('"mine"', '"other"'), "has a kind other than"),
        (MINE + "    def build(self): return {}['x']", "failed: KeyError"),
        (MINE + "    def build(self): pass", "build() must return"),
        (MINE + "    signals = property(lambda self: 'xy')", "signals must be a tuple"),
    ],
)
def test_a_broken_plugin_is_a_config_error(check, code, words):
    fault = check("mine", code)
    assert "streams.line.model.kind: " in fault
    assert words in fault


@pytest.mark.parametrize(
    ("names", "owners"),
    [(["arx"], "Driftline itself and the plugin"), (["mine"] * 2, "package0 and the plugin")],
)
def test_a_clash_names_both_owners(check, names, owners):
    assert owners in check(names[0], MINE, names)


def test_a_plugin_keeps_a_name_that_was_built_in_later(check):
    code = MINE.replace('"mine"', '"equations"')
    assert check("equations", code, ["equations"]) is None
    assert find_kind("equations") is sys.modules["plugin"].Mine
    assert "Equations" not in config_schema()["$defs"]


def test_such_a_plugin_is_tried_out_like_any_other(check):
    code = MINE.replace('"mine"', '"equations"') + "    def build(self): pass"
    assert "build() must return" in check("equations", code, ["equations"])


@pytest.mark.parametrize(("kind", "words"), [("mien", "did you mean 'mine'"), ("zz", ", mine")])
def test_suggestions_include_plugins_without_importing_them(check, kind, words):
    assert words in check(kind, MINE)
    assert "plugin" not in sys.modules


def test_plugins_that_the_config_does_not_name_do_no_harm(check):
    assert check("regression", "raise SystemExit", ["mine", "mine", "arx"]) is None
