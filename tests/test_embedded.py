"""A model in the user's own loop."""

import asyncio
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from driftline.config.file import load_config
from driftline.embedded import Estimator
from driftline.service import Service
from driftline.service.mqtt.client import connect

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))
LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}}
LAGGED = {"kind": "regression", "target": "y", "terms": {"gain": "x"}, "half_life": 5.0}
CONFIG = """
[mqtt]
url = "{url}"
{login}
[http]
listen = "127.0.0.1:0"
[state]
path = "state.db"
[streams.line]
topic = "lab/+/line"
sample_period = 0.1
sentinels = {{ y = [-127] }}
ranges = {{ x = [-50, 50] }}
model = {{ kind = "regression", target = "y", terms = {{ slope = "x", offset = "1" }} }}
"""


def write_config(directory, url="mqtt://127.0.0.1:1", login=""):
    path = directory / "driftline.toml"
    path.write_text(CONFIG.format(url=url, login=login))
    return path


def line(count, seed=0):
    x, noise = np.random.default_rng(seed).normal(size=(2, count))
    return x, 3 * x + 1 + 0.1 * noise


def values(estimator):
    return [each.value for each in estimator.report().estimates.values()]


def test_it_gives_the_batch_solution_of_the_samples_that_are_whole():
    x, y = line(200)
    estimator = Estimator(LINE, sample_period=0.1)
    for a, b in zip(x, y, strict=True):
        assert estimator.update(y=b, x=a)
        for missing in ({}, {"y": None}, {"y": np.nan}, {"y": np.inf}, {"y": 10**400}):
            assert not estimator.update(missing, x=1)
    assert values(estimator) == pytest.approx(np.polyfit(x, y, 1), rel=1e-8)
    assert (estimator.report().status, estimator.changes) == ("tracking", 0)


def test_names_that_cannot_be_keywords_go_in_a_mapping():
    model = {"kind": "regression", "target": "ENERGY.Power", "terms": {"gain": "signals"}}
    estimator = Estimator(model, sample_period=1)
    for k in range(1, 20):
        estimator.update({"ENERGY.Power": 2 * k}, signals=np.float32(k))
    assert values(estimator) == pytest.approx([2])


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_steps_batches_and_a_restored_copy_agree_for_every_kind(path, timed):
    random = np.random.default_rng(1)
    for name, stream in tomllib.loads(path.read_text())["streams"].items():
        stepped, first, second = (Estimator(stream["model"], sample_period=0.1) for _ in range(3))
        assert Estimator.from_config(path, name).signals == stepped.signals
        columns = {signal: random.normal(size=120) for signal in stepped.signals}
        for column in columns.values():
            column[random.integers(120, size=3)] = np.nan, np.inf, np.nan
        if timed:
            columns["time"] = np.arange(120) % 50 * 0.1
        usable = sum(stepped.update(**{n: c[k] for n, c in columns.items()}) for k in range(120))
        head = first.update_many(**{n: c[:70] for n, c in columns.items()})
        second.restore(first.to_bytes())
        assert second.update_many(**{n: c[:0] for n, c in columns.items()}) == 0
        assert head + second.update_many(**{n: c[70:] for n, c in columns.items()}) == usable > 0
        assert second.to_bytes() == stepped.to_bytes()


def test_one_signal_may_fill_two_roles():
    estimator = Estimator({"kind": "spring_mass_damper", "force": "position"}, sample_period=1)
    assert estimator.update(position=1)
    assert estimator.update_many(position=[2, 3]) == 2


def test_time_that_runs_backwards_is_a_break():
    model = {"kind": "regression", "target": "y", "terms": {"gain": "d(x)"}, "bandwidth_hz": 1}
    rewound, interrupted, unbroken = (Estimator(model) for _ in range(3))
    times = np.arange(200) / 16
    x, y = line(200)
    for estimator in (rewound, interrupted, unbroken):
        estimator.update_many(time=times, x=x, y=y)
    interrupted.interrupt()
    for estimator, start in ((rewound, 0), (interrupted, 12.5), (unbroken, 12.5)):
        for t, a, b in zip(times, x, y, strict=True):
            estimator.update(time=start + t, x=a + 100, y=b)
    assert values(rewound) == values(interrupted) != values(unbroken)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda e: e.update(time=9, x=1, yy=2), "'yy' is not a signal; did you mean 'y'"),
        (lambda e: e.update(time=-9, x="1", y=2), "x must be a real number"),
        (lambda e: e.update(x=1, y=2), "time is missing"),
        (lambda e: e.update(time=np.nan, x=1, y=2), "time must be finite"),
        (lambda e: e.update([1, 2], time=9), "signals must be a mapping"),
        (lambda e: e.update({"x": 1}, time=9, x=2), "x is given both"),
        (lambda e: e.update_many(time=[9, 10], x=[1, 2], y=[1]), "y must have shape"),
        (lambda e: e.update_many(time=[9, np.nan], x=[1, 2], y=[1, 2]), "time must be finite"),
        (lambda e: e.update_many(time=[9], z=[1]), "'z' is not a signal"),
        (lambda e: e.update_many(time=[9]), "no signal"),
        (lambda e: e.restore(e.to_bytes()[:-1]), "damaged"),
        (lambda e: e.restore(b"DRFE\x02" + e.to_bytes()[5:]), "version 2"),
        (lambda e: e.restore("text"), "must be bytes"),
        (lambda e: e.restore(Estimator(LAGGED).to_bytes()), "other terms"),
        (lambda e: e.restore_device("a"), "state_file is missing"),
        (lambda e: Estimator({"kind": "regresion"}), "did you mean 'regression'"),
        (lambda e: Estimator("driftline.toml"), "from_config"),
        (lambda e: Estimator(LINE, sample_period=0), "sample_period"),
        (lambda e: Estimator.from_config("absent.toml"), "absent.toml"),
        (lambda e: Estimator.from_config(EXAMPLES[0], "other"), "no stream 'other'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, words):
    estimator, (x, y) = Estimator(LINE), line(8)
    estimator.update_many(time=np.arange(8), x=x, y=y)
    before = estimator.to_bytes()
    with pytest.raises(ValueError, match=words):
        call(estimator)
    assert estimator.to_bytes() == before


def test_a_config_screens_signals_and_needs_no_secret(tmp_path):
    path = write_config(tmp_path, login='username = "u"\npassword_file = "absent"')
    estimator = Estimator.from_config(path)
    x, y = [1, 51, 2, 50], [4, 4, -127, 151]
    usable = [estimator.update(x=a, y=b) for a, b in zip(x, y, strict=True)]
    assert usable == [True, False, False, True]
    assert estimator.update_many(x=x, y=y) == 2
    with pytest.raises(ValueError, match="no such file"):
        estimator.restore_device("a")
    assert list(tmp_path.iterdir()) == [path]


async def test_it_carries_on_from_a_running_services_state(tmp_path, mosquitto):
    path, (x, y) = write_config(tmp_path, mosquitto.url), line(100)
    estimator = Estimator.from_config(path)
    async with asyncio.timeout(30), Service(load_config(path)) as service:
        await service.ready()
        async with connect(mosquitto.url) as sensor:
            rows = [{"x": a, "y": b} for a, b in zip(x[:60], y[:60], strict=True)]
            await sensor.publish("lab/a/line", json.dumps(rows), qos=1)
        while not service.committer.store.get("line", "a"):
            await asyncio.sleep(0.01)
        estimator.restore_device("a")
        with pytest.raises(ValueError, match="no device 'b'"):
            estimator.restore_device("b")
    estimator.update_many(x=x[60:], y=y[60:])
    assert values(estimator) == pytest.approx(np.polyfit(x, y, 1), rel=1e-8)


def test_a_configs_units_are_converted_as_the_service_does(tmp_path):
    path = tmp_path / "driftline.toml"
    path.write_text(
        '[streams.s]\ntopic = "a"\nsample_period = 1\nunits = { y = "degF -> degC" }\n'
        'model = { kind = "regression", target = "y", terms = { mean = "1" } }\n'
    )
    estimator = Estimator.from_config(path)
    estimator.update_many(y=[211.0, 213.0] * 10)
    estimator.update(y=212.0)
    assert estimator.report().estimates["mean"].value == pytest.approx(100)
