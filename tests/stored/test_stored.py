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
from driftline.estimators.least_squares import factors
from driftline.service.state.store import Store
from tests.estimators.catalogue import CASES

SAMPLES = {
    path.parent: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("*/samples.json")
}

# Version 1 slowed its estimate of the errors' scale while evidence for a change came in, which
# moved the bisquare's weights. This is what its release gives with that rule switched off.
CORRECTED_READINGS = {
    ("v1", "rls bisquare"): [5.023677616637826, -1.9683761940023865, 3.014182995482397]
}

# These now take their intervals from the scores by another method. The standard errors are those
# of a new device that learned from the same rows by that method, in the order of its message. They
# are recorded, since a new device now also learns from the start of a filter, which these skipped.
CORRECTED_STDERRS = {
    ("v1", "arx"): None,  # which equal the release's
    ("v1", "dc_motor"): [5.943e-4, 8.702e-6, 9.479e-6] * 2 + [5.170e-3, 5.369e-5, 3.486e-5],
    ("v1", "pmsm"): [4.824e-4, 1.251e-6, 1.998e-6, 9.595e-6],
    ("v1", "regression"): [0.1033, 1.241, 0.2716, 0.2247],
}
SCORES_AGREE = 1.5  # as a factor: version 1 kept nothing from which to choose the kernel's width

# A motor now allows for faults that version 1 ignored. On these clean motors that may move a value
# by a tenth of its standard error, and widen that error to this many times the one above.
MOTORS = {("v1", "dc_motor"): 2, ("v1", "pmsm"): SCORES_AGREE}

# These are now fitted by another method, which starts from the release's fit. After 20 more
# samples, values and standard errors agree to these parts of the release's standard errors.
REBUILT = {
    ("v1", kind) for kind in ("spring_mass_damper", "oscillator", "spring_scale", "thermometer")
}
REBUILT_VALUES, REBUILT_STDERRS = 0.5, 0.25  # the errors now allow for a creep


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


def check_corrected_intervals(found, released, stderrs, widest=None):
    """Returns the release's estimates without the fields that this has checked."""
    fitted = {name: each for name, each in released.items() if each["stderr"]}
    own = [each["stderr"] for each in fitted.values()]
    for (name, old), stderr in zip(fitted.items(), stderrs or own, strict=True):
        new, factor = found[name], SCORES_AGREE if stderrs else 1.01
        assert stderr / factor < new["stderr"] < stderr * (widest or factor), name
        # Few degrees of freedom now widen the standard error, so the quantile can only fall.
        quantile = (old["high"] - old["value"]) / old["stderr"]
        for margin in (new["high"] - new["value"], new["value"] - new["low"]):
            assert 1.95 < margin / new["stderr"] < quantile * (1 + 1e-6), name
    return released | {
        name: {field: each[field] for field in each.keys() - {"stderr", "low", "high"}}
        for name, each in fitted.items()
    }


def check_rebuilt(found, released):
    assert list(found) == list(released)
    for name, old in released.items():
        new = found[name]
        assert new["unit"] == old["unit"]
        assert new["stderr"] == pytest.approx(old["stderr"], rel=REBUILT_STDERRS), name
        for field in ("value", "low", "high"):
            assert abs(new[field] - old[field]) < REBUILT_VALUES * old["stderr"], (name, field)


def check_motor(model, found, released):
    """Without its allowances the fit is the release's. Returns the names that it checked."""
    plan = model._plan
    own = plan.kernel.read(model.state, plan.kernel.header(model.state).regime)
    rows, _ = factors.unpack(plan.learner.template.over(own.learner).factor)
    size = len(own.theta)
    plain = np.linalg.solve(rows[:size, :size], rows[:size, -1])
    for name, value in zip(plan.form.parameters, plain, strict=True):
        if name != "inductance":  # which is reported after a correction for the held voltage
            assert value == pytest.approx(released[name]["value"], rel=1e-6)
    fitted = [name for name, each in released.items() if each["stderr"]]
    for name in fitted:
        assert abs(found[name]["value"] - released[name]["value"]) < released[name]["stderr"] / 10
    return fitted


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
        estimates = expected["estimates"]
        if (key := (folder.name, name)) in REBUILT:
            assert found["changes"] == expected["changes"]
            check_rebuilt(found["estimates"], estimates)
            continue
        if key in CORRECTED_STDERRS:
            estimates = check_corrected_intervals(
                found["estimates"], estimates, CORRECTED_STDERRS[key], MOTORS.get(key)
            )
        if key in MOTORS:
            for quantity in check_motor(device.model, found["estimates"], expected["estimates"]):
                del estimates[quantity]["value"]
        for quantity, fields in estimates.items():
            for field, value in fields.items():
                wanted = pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
                assert found["estimates"][quantity][field] == wanted, (quantity, field)
