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

SAMPLES = {
    path.parent: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("*/samples.json")
}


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
    np.testing.assert_allclose(case.read(estimator), sample["reading"], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("folder", "name", "sample"), each("embedded"))
def test_an_embedded_estimator(folder, name, sample):
    estimator = Estimator(sample["model"], sample_period=sample["sample_period"])
    estimator.restore(base64.b64decode(sample["state"]))
    estimator.update_many(sample["later"])
    values = {key: each.value for key, each in estimator.report().estimates.items()}
    assert values == pytest.approx(sample["values"], rel=1e-7)


@pytest.mark.parametrize(("folder", "name", "sample"), each("devices"))
def test_a_device_from_a_state_file_and_from_an_export(folder, name, sample, tmp_path):
    with Store(shutil.copy(folder / "state.sqlite", tmp_path)) as store:
        stored = store.get(name, "")
    with (folder / "export.jsonl").open("rb") as file:
        (exported,) = (record.state for record in read_records(file) if record.stream == name)
    for state in (stored, exported):
        engine = Engine(Config(streams={name: sample["stream"]}).streams)
        device = engine.streams[name].restore("", state)
        engine.handle("a", json.dumps(sample["later"]).encode(), 0)
        found, expected = device.message(), sample["message"]
        assert (found["samples"], found["status"]) == (expected["samples"], expected["status"])
        for quantity, fields in expected["estimates"].items():
            for field, value in fields.items():
                wanted = pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
                assert found["estimates"][quantity][field] == wanted, (quantity, field)
