"""Pickles and imports that were made for a release still work."""

import importlib
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from driftline import compatibility
from tests.commands import ROOT
from tests.stored.pickled import readings

FOLDER = Path(__file__).parent / "pickles_v1"
NAMES = json.loads((FOLDER / "names.json").read_text(encoding="utf-8"))
with zipfile.ZipFile(FOLDER / "pickles.zip") as archive:
    FILES = {name: archive.read(name) for name in archive.namelist()}


def assert_holds(found, recorded):
    """Later releases may add fields, and other processors round differently."""
    if isinstance(recorded, dict):
        for name, each in recorded.items():
            assert_holds(found[name], each)
    elif isinstance(recorded, list):
        for pair in zip(found, recorded, strict=True):
            assert_holds(*pair)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=1e-9, abs=1e-12, nan_ok=True)
    else:
        assert found == recorded


@pytest.mark.parametrize("name", [Path(name).stem for name in FILES if name.endswith(".pickle")])
def test_a_released_pickle_loads_and_works_and_can_be_pickled_again(name):
    thing = pickle.loads(FILES[f"{name}.pickle"])
    for each in (pickle.loads(pickle.dumps(thing)), thing):
        assert_holds(readings(each), json.loads(FILES[f"{name}.json"]))


def test_released_pickles_load_before_anything_is_imported():
    script = """
import pickle, sys, zipfile
archive = zipfile.ZipFile(sys.argv[1])
print(len([pickle.loads(archive.read(n)) for n in archive.namelist() if n.endswith(".pickle")]))
"""
    command = sys.executable, "-c", script, FOLDER / "pickles.zip"
    assert int(subprocess.check_output(command, cwd=ROOT)) == len(FILES) // 2


@pytest.mark.parametrize("public", NAMES)
def test_every_released_name_imports_and_a_class_is_pickled_by_that_path(public):
    module = importlib.import_module(public)
    assert set(NAMES[public]) <= set(module.__all__)
    if public == "driftline.flink":
        return  # Its names need PyFlink; tests/flink imports them.
    for name in module.__all__:
        member = getattr(module, name)
        if isinstance(member, type) and name != "Service":  # A running service is not data.
            assert pickle.dumps(member, protocol=0).startswith(f"c{public}\n{name}\n".encode())


def test_every_old_path_leads_to_the_present_module():
    for old, present in compatibility.MOVED.items():
        module = importlib.import_module(f"driftline.{old}")
        assert module is sys.modules[f"driftline.{present}"]
        assert module.__spec__.name == f"driftline.{present}"


@pytest.mark.parametrize(
    ("old", "name"),
    [
        ("estimators.kalman", "KalmanFilter"),
        ("estimators.time_series", "TimeSeries"),
        ("models.expressions", "parse"),
        ("models.filtering", "FilterSettings"),
        ("models.kinds", "read_settings"),
        ("models.linear", "LinearSettings"),
    ],
)
def test_a_module_that_became_a_package_keeps_its_names(old, name):
    package = importlib.import_module(f"driftline.{old}")
    assert getattr(package, name).__name__ == name
    with pytest.raises(AttributeError, match=f"'driftline.{old}' has no attribute 'absent'"):
        _ = package.absent
