"""When the live page's forecasts are worked out, and what a failure does."""

import json
import math
import time

import pytest

from driftline.config.stream import StreamConfig
from driftline.engine.rejection_log import RejectionLog
from driftline.engine.routing import Engine
from driftline.models.compiled import CompiledModel
from driftline.service.web import forecasts
from driftline.service.web.forecasts import Forecasts
from driftline.service.web.history import History

PLUNGE = [{"t": t, "temperature": 80 - 60 * math.exp(-max(t - 40, 0) / 99)} for t in range(200)]


def send(engine, name, points):
    engine.handle(f"lab/{name}", json.dumps(points).encode(), time.time())


@pytest.fixture
def engine():
    model = {"kind": "thermometer", "time_until": {"done": "temperature >= 75"}}
    stream = StreamConfig.model_validate({"topic": "lab/+", "time": "t", "model": model})
    engine = Engine({"probe": stream}, RejectionLog())
    for name in "ab":
        send(engine, name, PLUNGE[:190])
    return engine


def test_only_a_device_that_is_asked_for_is_foreseen_and_only_after_news(engine, monkeypatch):
    asked, paths = [], CompiledModel.paths
    monkeypatch.setattr(CompiledModel, "paths", lambda model: asked.append(model) or paths(model))
    (device, _), kept = engine.devices(), Forecasts()
    list(History(engine.devices).sweep())
    monkeypatch.setattr(forecasts, "FRESH_SECONDS", math.inf)
    (first,) = kept.of(device)
    send(engine, "a", PLUNGE[190:])
    assert (kept.of(device), asked) == ([first], [device.model])
    monkeypatch.setattr(forecasts, "FRESH_SECONDS", 0)
    for _ in range(2):
        (later,) = kept.of(device)
    assert asked == [device.model] * 2
    assert later["wait"]["value"] == pytest.approx(40 + 99 * math.log(12) - 199, rel=0.02)
    device.reset()
    (fresh,) = kept.of(device)
    assert (fresh["known"], fresh["wait"]["value"], fresh["path"]) == (False, None, None)


def test_a_failure_is_logged_once_and_the_forecast_comes_back(engine, monkeypatch, caplog):
    monkeypatch.setattr(forecasts, "FRESH_SECONDS", 0)
    (device, _), kept = engine.devices(), Forecasts()
    with monkeypatch.context() as broken:
        broken.setattr(CompiledModel, "paths", lambda _: 1 / 0)
        for point in PLUNGE[190:193]:
            send(engine, "a", point)
            assert kept.of(device) is None
    assert caplog.text.count("a forecast failed") == 1
    send(engine, "a", PLUNGE[193])
    assert kept.of(device)[0]["path"]["goal"] == 75
