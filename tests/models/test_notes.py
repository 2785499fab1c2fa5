"""The fit and the notes of the linear and Kalman kinds."""

import re

import numpy as np
import pytest

from benchmarks import fit_verdicts
from driftline.models import notes
from driftline.models.registry import read_settings
from tests.commands import ROOT
from tests.models.running import feed

LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}}
PLANE = LINE | {"terms": {"a": "x", "b": "z", "offset": "1"}}
TIMES = np.arange(3000.0)
X, Z, NOISE = np.random.default_rng(0).normal(size=(3, len(TIMES)))
Y = 2 * X + 1 + 0.1 * NOISE
LEVEL = fit_verdicts.walk(np.random.default_rng(0)).model


def said(model):
    report = model.report()
    return report.fit, [note.code for note in report.notes]


@pytest.mark.parametrize("name", fit_verdicts.RIGHT)
def test_the_right_model_is_seldom_poor(name):
    assert fit_verdicts.score(fit_verdicts.RIGHT[name], 12).poor < 0.05


@pytest.mark.parametrize("name", fit_verdicts.WRONG)
def test_a_wrong_model_is_mostly_poor_and_its_intervals_do_mislead(name):
    score = fit_verdicts.score(fit_verdicts.WRONG[name], 12)
    assert score.poor > 0.6
    assert score.covers < 0.85
    if score.badly_wrong > 0.01 and "drifts" not in name:  # A drift shows late.
        assert score.caught > 0.9


def test_the_fit_is_unknown_at_first_and_without_the_detector():
    assert said(feed(LINE, TIMES[:20], x=X[:20], y=Y[:20])) == (None, [])
    assert said(feed(LINE, TIMES, x=X, y=Y)) == ("good", [])
    assert said(feed(LINE | {"on_change": "ignore"}, TIMES, x=X, y=Y)) == (None, [])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"noise_variance": 0.01, "intervals": "classical"}, ("good", [])),
        ({"noise_variance": 0.001, "intervals": "classical"}, ("poor", ["large_errors"])),
        ({"noise_variance": 0.001}, ("good", [])),  # The robust intervals are right regardless.
        ({"noise_variance": 0.1}, ("poor", ["small_errors"])),
    ],
)
def test_a_given_noise_variance_is_poor_where_it_spoils_the_intervals(keys, expected):
    model = feed(LINE | keys, TIMES, x=X, y=Y)
    assert said(model) == expected
    ratio = model.report().estimates["slope"].stderr / (0.1 / len(X) ** 0.5)
    assert (0.8 < ratio < 1.25) == (expected[0] == "good")


def test_a_fit_is_good_again_once_it_has_followed_a_change():
    y = Y + X * (TIMES >= 1000)
    assert said(feed(LINE, TIMES, x=X, y=y))[0] == "poor"
    forgetful = LINE | {"forgetting": 0.99}
    assert "shifted_errors" in said(feed(forgetful, TIMES[:1080], x=X[:1080], y=y[:1080]))[1]
    assert said(feed(forgetful, TIMES, x=X, y=y)) == ("good", [])


@pytest.mark.parametrize(
    ("z", "code", "words"),
    [
        (0 * X, "constant_input", "the term of b."),
        (0 * X + 3, "constant_input", "the term of b."),
        (3 * X, "indistinguishable", "tell a and b apart"),
        (X + 1e-4 * Z, "indistinguishable", "tell a and b apart"),
    ],
)
def test_what_the_data_leave_open_is_named(z, code, words):
    (note,) = feed(PLANE, TIMES, x=X, z=z, y=Y).report().notes
    assert note.code == code
    assert words in note.text


def test_a_signal_that_dies_away_is_noted():
    z = Z * np.where(TIMES < 1000, 1, 1e-3)
    (note,) = feed(PLANE | {"forgetting": 0.99}, TIMES, x=X, z=z, y=Y + z).report().notes
    assert note.code == "guarded"
    assert "follow b," in note.text


def test_many_spikes_are_noted_and_spoil_no_fit():
    spikes = 50 * (TIMES % 12 == 11) * (TIMES > 100)
    assert said(feed(LEVEL | {"gate": 5}, TIMES, y=NOISE + spikes)) == ("good", ["outliers"])


def test_a_filter_settles():
    table = LINE | {"terms": {"k": "x", "c": "d(x)"}, "bandwidth_hz": 0.02}
    x = np.sin(TIMES / 50)
    y = x + np.cos(TIMES / 50) + 0.01 * NOISE
    assert said(feed(table, TIMES[:5], x=x[:5], y=y[:5])) == (None, ["settling"])
    assert said(feed(table, TIMES, x=x, y=y)) == ("good", [])


def test_a_fleet_keeps_a_poor_fit_but_may_determine_what_no_device_can():
    settings = read_settings(PLANE)
    one, other = feed(PLANE, TIMES, x=X, z=X, y=Y), feed(PLANE, TIMES, x=X, z=-X, y=Y)
    assert said(one) == ("good", ["indistinguishable"])
    assert [note.code for note in settings.fuse([one, one]).notes] == ["indistinguishable"]
    fused = settings.fuse([one, other])
    assert (fused.fit, fused.notes) == ("good", ())
    changed = feed(PLANE, TIMES, x=X, z=Z, y=Y + X * (TIMES > 2500))
    fused = settings.fuse([one, changed])
    assert (fused.fit, fused.notes) == ("poor", changed.report().notes)


def test_a_filter_is_judged_afresh_after_a_long_gap_and_alike_after_a_restore():
    table = LEVEL | {"max_gap": 10, "lag": 3}
    model, copy = feed(table, TIMES, y=3 * NOISE), read_settings(table).build()
    assert said(model) == ("poor", ["large_errors"])
    copy.restore(model.to_bytes())
    assert copy.report() == model.report()
    model.update(1e6, [0.0])
    assert said(model) == (None, [])


def test_each_of_several_sensors_is_compared_with_its_own_past():
    table = LEVEL | {"observations": ["y", "z"], "observation": [[1], [1]]}
    table |= {"observation_noise": [1, 1]}
    level = 0.1 * X.cumsum()
    y = np.where(TIMES % 3, np.nan, level + NOISE)
    assert said(feed(table, TIMES, y=y, z=level + Z)) == ("good", [])
    assert "correlated_errors" in said(feed(table, TIMES, y=level + NOISE, z=level + Z + 2))[1]


def test_every_code_is_documented_with_its_effect_on_the_fit():
    page = (ROOT / "docs/fit-and-notes.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `(\w+)` \| (yes|no) \|", page, re.MULTILINE))
    assert rows == {code: "yes" if code in notes.POOR_FIT_CODES else "no" for code in notes.CODES}
