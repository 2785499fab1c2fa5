"""The springs, scales and thermometers of version 1, against what its release read."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from driftline.estimators import archive
from driftline.estimators.envelope import with_checksum
from driftline.models.kinds.oscillator import Oscillator
from tests.stored import responses

with zipfile.ZipFile(Path(__file__).with_name("responses_v1.zip")) as file:
    FILES = {name: file.read(name) for name in file.namelist()}

CASES = responses.cases()
UNTAUGHT = "spring young", "thermometer unused"
EXACT = "spring noiseless", "oscillator noiseless"  # whose errors were those of the old method

# How far a value may move on opening, in its standard errors, and the factors on that error.
USUAL = 0.05, 0.98, 1.05  # which now allows for a creep
STATES = "equilibrium", "final_temperature", "temperature"
WIDEST_STATE = 1.25  # their creep is allowed for at shorter odds
OPENING = dict.fromkeys(EXACT, (0.05, 0.98, 2)) | {
    "scale huge": (0.5, 0.98, 1.4),  # its sag and its period disagree a little
    "thermometer just plunged": (2, 0.15, 1),  # the plunge before now counts for more
}


def released(name, **settings):
    estimator = responses.build(CASES[name], **settings)
    estimator.restore(FILES[f"{name}.state"])
    return estimator, json.loads(FILES[f"{name}.json"])


@pytest.mark.parametrize("name", CASES)
def test_a_state_opens_with_the_readings_that_it_had(name):
    estimator, readings = released(name)
    found, expected = responses.read(estimator), readings["opening"]
    estimates = found.pop("estimates")
    assert found == {key: expected[key] for key in found}
    shift, least, most = OPENING.get(name, USUAL)
    for quantity, (value, stderr) in expected["estimates"].items():
        new_value, new_stderr = estimates[quantity]
        if value is None or name in UNTAUGHT:
            assert new_value is None, quantity
        else:
            assert new_value == pytest.approx(value, rel=1e-12, abs=shift * stderr), quantity
            widest = max(most, WIDEST_STATE) if quantity in STATES else most
            assert least * stderr <= new_stderr <= widest * stderr, quantity


@pytest.mark.parametrize("name", CASES)
def test_a_state_carries_on_with_only_the_real_changes(name):
    case, (estimator, readings) = CASES[name], released(name)
    responses.feed(estimator, case, case.stored_at)
    found, expected = responses.read(estimator), readings["later"]
    assert (found["status"], found["changes"]) == (expected["status"], expected["changes"])
    assert found["change_time"] == pytest.approx(expected["change_time"], abs=3 * case.period)
    assert found["outliers"] >= readings["opening"]["outliers"]
    for quantity, truth in case.truth.items():
        value, stderr = found["estimates"][quantity]
        assert value == pytest.approx(truth, rel=1e-9, abs=3.5 * stderr), quantity


@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        ("spring", "mass"),
        ("spring tiny", "damping"),
        ("spring fixed mass", "stiffness"),
        ("spring absent", "mass"),
        ("oscillator", "natural_frequency"),
        ("oscillator huge", "equilibrium"),
        ("scale", "mass"),
        ("thermometer", "time_constant"),
        ("thermometer given", "final_temperature"),
    ],
)
def test_old_and_new_samples_are_pooled(name, quantity):
    case, (estimator, readings) = CASES[name], released(name)
    fresh = responses.build(case)
    for each in (estimator, fresh):
        responses.feed(each, case, case.stored_at, case.stored_at + 300)
    pooled, new = (responses.read(each)["estimates"][quantity][1] for each in (estimator, fresh))
    assert pooled < min(readings["opening"]["estimates"][quantity][1], new or np.inf)


def test_a_change_just_after_the_upgrade_is_judged_against_the_old_fit():
    estimator, _ = released("spring")
    heavier = responses.spring(np.random.default_rng(1), mass=3)
    responses.feed(estimator, heavier, 0, 1000)
    assert estimator.changes == 1
    assert estimator.report().estimates["mass"].value == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("name", ["spring spikes", "spring young", "thermometer resting"])
def test_an_opened_state_is_stored_again_without_loss(name):
    case, (estimator, _) = CASES[name], released(name)
    again = responses.build(case)
    again.restore(estimator.to_bytes())
    for each in (estimator, again):
        responses.feed(each, case, case.stored_at, case.stored_at + 100)
    assert again.to_bytes() == estimator.to_bytes()


@pytest.mark.parametrize(
    ("name", "settings", "refusal"),
    [
        ("spring", {"force": "push"}, "signals"),
        ("spring", {"fixed": {"mass": 2}}, "known values"),
        ("spring fixed mass", {"fixed": {"mass": 3}}, "known values"),
        ("spring fixed mass", {"fixed": {"stiffness": 2}}, "known values"),
        ("spring absent", {"fixed": {}}, "known values"),
        ("oscillator", {"position": "angle"}, "signals"),
        ("scale", {"gravity": 1.62}, "known values"),
        ("scale", {"damping": 1}, "known values"),
        ("thermometer", {"time_constant": 7.5}, "known values"),
        ("thermometer given", {"time_constant": 8}, "known values"),
        ("spring", {"bandwidth_hz": 3, "robust": "off", "on_change": "report"}, None),
        ("oscillator", {"unit": "rad", "half_life": 10}, None),
        ("thermometer", {"unit": "K", "change_threshold": 30}, None),
    ],
)
def test_only_signals_and_known_values_must_stay_the_same(name, settings, refusal):
    for state in (FILES[f"{name}.state"], released(name)[0].to_bytes()):
        estimator = responses.build(CASES[name], **settings)
        if refusal:
            with pytest.raises(ValueError, match=f"other {refusal}"):
                estimator.restore(state)
        else:
            estimator.restore(state)
            assert estimator.report().status == "tracking"


def test_a_present_state_is_not_read_by_the_old_layout():
    model = Oscillator().build()
    data = model.to_bytes()
    assert archive.version(data) == 2
    with pytest.raises(ValueError, match="numbers where its options need"):
        model.restore(with_checksum(data[:4] + b"\1" + data[5:-4]))
