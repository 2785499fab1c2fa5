"""State that a release stored opens in every later one, and carries on as it would have."""

import base64
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from driftline.config.root import Config
from driftline.embedded import Estimator
from driftline.engine.devices.export_file import read_records
from driftline.engine.routing import Engine
from driftline.service.state.store import Store
from tests.estimators.catalogue import CASES
from tests.stored.record import device_log

SAMPLES = {
    path.parent: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("*/samples.json")
}

# Version 1 slowed its estimate of the errors' scale while evidence for a change came in, which
# moved the bisquare's weights. This is what its release gives with that rule switched off.
CORRECTED_READINGS = {
    ("v1", "rls bisquare"): [5.023677616637826, -1.9683761940023865, 3.014182995482397]
}

# These now take their intervals from the scores by another method, so they are compared with a
# device that has run on the present version all along. test_migration.py checks them on opening.
CORRECTED_INTERVALS = {("v1", kind) for kind in ("arx", "dc_motor", "pmsm", "regression")}
SCORES_AGREE = 1.5  # as a factor: version 1 kept nothing from which to choose the kernel's width


def each(part):
    return [
        pytest.param(folder, name, sample, id=f"{folder.name} {name}")
        for folder, samples in sorted(SAMPLES.items())
        for name, sample in samples[part].items()
    ]


@pytest.mark.parametrize(("folder", "name", "sample"), each("estimators"))
def test_an_estimator(folder, name, sample):
    case = CASES[name]
    estimator = type(case.build()).from_bytes(base64.b64decode(sample["state"]))
    case.many(estimator, *map(np.array, sample["later"]))
    expected = CORRECTED_READINGS.get((folder.name, name), sample["reading"])
    np.testing.assert_allclose(case.read(estimator), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("folder", "name", "sample"), each("embedded"))
def test_an_embedded_estimator(folder, name, sample):
    estimator = Estimator(sample["model"], sample_period=sample["sample_period"])
    estimator.restore(base64.b64decode(sample["state"]))
    estimator.update_many(sample["later"])
    values = {key: each.value for key, each in estimator.report().estimates.items()}
    assert values == pytest.approx(sample["values"], rel=1e-7)


def unbroken_estimates(name, sample):
    engine = Engine(Config(streams={name: sample["stream"]}).streams)
    (device,) = engine.handle("a", json.dumps(device_log(name)).encode(), 0)
    return device.message()["estimates"]


def spreads(estimate):
    value = estimate["value"]
    return np.array([estimate["stderr"], value - estimate["low"], estimate["high"] - value])


@pytest.mark.parametrize(("folder", "name", "sample"), each("devices"))
def test_a_device_from_a_state_file_and_from_an_export(folder, name, sample, tmp_path):
    with Store(shutil.copy(folder / "state.sqlite", tmp_path)) as store:
        stored = store.get(name, "")
    with (folder / "export.jsonl").open("rb") as file:
        (exported,) = (record.state for record in read_records(file) if record.stream == name)
    corrected = (folder.name, name) in CORRECTED_INTERVALS
    unbroken = unbroken_estimates(name, sample) if corrected else {}
    for state in (stored, exported):
        engine = Engine(Config(streams={name: sample["stream"]}).streams)
        device = engine.streams[name].restore("", state)
        engine.handle("a", json.dumps(sample["later"]).encode(), 0)
        found, expected = device.message(), sample["message"]
        assert (found["samples"], found["status"]) == (expected["samples"], expected["status"])
        for quantity, fields in expected["estimates"].items():
            if corrected and fields["stderr"]:
                ratios = spreads(found["estimates"][quantity]) / spreads(unbroken[quantity])
                assert np.abs(np.log(ratios)).max() < np.log(SCORES_AGREE), quantity
                fields = {k: v for k, v in fields.items() if k not in ("stderr", "low", "high")}
            for field, value in fields.items():
                wanted = pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
                assert found["estimates"][quantity][field] == wanted, (quantity, field)
