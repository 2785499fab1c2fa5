"""The migration of least-squares states from version 1, against what its release read."""

import json
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from driftline import RLS, InstrumentalVariables
from driftline.estimators import archive
from driftline.estimators.envelope import with_checksum
from driftline.estimators.migration import layouts
from tests.cli.test_export import need
from tests.commands import ROOT
from tests.stored import awkward

with zipfile.ZipFile(Path(__file__).with_name("awkward_v1.zip")) as file:
    FILES = {name: file.read(name) for name in file.namelist()}

SCORED = {"instrumental", "model instruments", "model filtered"}  # in version 1 too


def released(name, event):
    stem = f"{name},{event},0"
    return awkward.reopened(name, FILES[f"{stem}.state"]), json.loads(FILES[f"{stem}.json"])


@pytest.mark.parametrize("event", awkward.EVENTS)
@pytest.mark.parametrize("name", awkward.SUBJECTS)
def test_a_state_opens_with_the_readings_that_it_had(name, event):
    subject, readings = released(name, event)
    expected = readings["opening"]
    for each in (subject, awkward.reopened(name, subject.to_bytes())):
        found = awkward.read(each)
        assert found["counts"] == expected["counts"]
        np.testing.assert_allclose(found["values"], expected["values"], rtol=1e-12)
        if name not in SCORED:
            np.testing.assert_allclose(found["stderrs"], expected["stderrs"], rtol=1e-7)
        elif event == "rest":  # a guarded row no longer shares the noise of the rows before it
            np.testing.assert_allclose(found["stderrs"], expected["stderrs"], rtol=0.02)


@pytest.mark.parametrize("event", awkward.EVENTS)
@pytest.mark.parametrize("name", [name for name in awkward.SUBJECTS if name != "model filtered"])
def test_a_state_carries_on_as_it_would_have(name, event):
    """Suspects are learned or dropped, a change counts once, and a held row stays guarded."""
    subject, readings = released(name, event)
    awkward.feed(subject, *(column[awkward.STORED_AT :] for column in awkward.data(event, 0)))
    found, expected = awkward.read(subject), readings["later"]
    assert found["counts"] == expected["counts"]
    if event == "rest":  # version 1 put a floor under the information of the other rows too
        errors = np.abs(np.subtract(found["values"], expected["values"]))
        assert (errors <= 0.1 * np.array(expected["stderrs"])).all()
    else:
        np.testing.assert_allclose(found["values"], expected["values"], rtol=1e-9)


def test_a_guard_from_version_1_lasts_until_its_signal_returns():
    rls, _ = released("forgetting", "rest")
    rng, kept = np.random.default_rng(1), rls.theta[2]
    X = np.column_stack([np.ones(1000), rng.normal(size=(1000, 2))])
    rls.update_many(X * [1, 1, 1e-3], X @ [1, -2, 0] + 0.1 * rng.normal(size=1000))
    assert (rls.excited, rls.theta[2]) == (False, kept)
    rls.update_many(X, X @ [1, -2, 5] + 0.1 * rng.normal(size=1000))
    assert rls.excited
    assert rls.theta[2] == pytest.approx(5, abs=0.05)


def test_converted_scores_are_those_of_the_present_version():
    converted, _ = released("instrumental", "calm")
    fresh = awkward.SUBJECTS["instrumental"]()
    awkward.feed(fresh, *(column[: awkward.STORED_AT] for column in awkward.data("calm", 0)))
    layout = layouts.rls_v2(3, 0, scores=True)
    states = (archive.unpack("InstrumentalVariables", e.to_bytes())[1] for e in (converted, fresh))
    found, expected = (
        layouts.view(each["state"][: layouts.numbers(layout)], layout)["scores"] for each in states
    )
    for name in ("count", "root", "second_power"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0.2)
    for name in ("first", "second"):
        assert np.linalg.norm(found[name] - expected[name]) < 0.3 * np.linalg.norm(expected[name])


@pytest.mark.parametrize("estimator", [RLS(2), InstrumentalVariables(2)], ids=repr)
def test_a_state_is_not_read_by_the_layout_of_another_version(estimator):
    data = estimator.to_bytes()
    assert archive.version(data) == 2
    with pytest.raises(ValueError, match="numbers where its options need"):
        estimator.from_bytes(with_checksum(data[:4] + b"\1" + data[5:-4]))


def members(layout, path=""):
    """Each number of a struct, by its C name, with its offset in bytes."""
    for name, (kind, offset) in layout.fields.items():
        if kind.names:
            yield from ((each, offset + at) for each, at in members(kind, f"{path}{name}."))
        elif not kind.shape:
            yield path + name, offset


def places(p, window):
    """Each place in a state as a C expression, with its offset in bytes by the description."""
    layout = layouts.rls_v2(p, window, scores=True)
    for part, (kind, start) in layout.fields.items():
        pointer = {"scores": "scores", "precedents": "dl_precedent_at(s.precedents, p, 0)"}
        pointer = pointer.get(part, f"s.{part}")
        yield pointer, start
        if kind.base.names:
            yield from ((f"&{pointer}->{name}", start + at) for name, at in members(kind.base))
    for part, owner in (("sums", "s"), ("scores", "dl_scores_parts_of(scores, p)")):
        kind, start = layout.fields[part]
        yield from ((f"{owner}.{n}", start + at) for n, (k, at) in kind.fields.items() if k.shape)
    yield "state + dl_rls_state_size(&config)", layout.itemsize


@pytest.mark.parametrize(("p", "window"), [(1, 0), (4, 7)])
def test_the_present_layout_is_that_of_the_kernels(p, window, tmp_path):
    expected = dict(places(p, window))
    prints = "".join(
        f'printf("%d ", (int)((char *)({each}) - (char *)state));' for each in expected
    )
    (tmp_path / "layout.c").write_text(f"""
        #include <stdio.h>
        #include "least_squares/rls.h"
        int main(void) {{
            static dl_real state[4096];
            const int p = {p};
            const dl_rls_config config = {{.size = p, .window = {window}, .intervals = 1}};
            const dl_rls_parts s = dl_rls_parts_of(state, p);
            dl_scores *scores = dl_rls_scores(&config, state);
            {prints}
        }}
    """)
    command = need("cc"), "-I", ROOT / "driftline/kernels", "layout.c", "-o", "layout", "-lm"
    subprocess.run(command, cwd=tmp_path, check=True)
    found = map(int, subprocess.check_output([tmp_path / "layout"]).split())
    assert dict(zip(expected, found, strict=True)) == expected
