import asyncio
import json

import pytest

from driftline.engine.routing import Engine
from driftline.service import Service
from tests.engine.lines import MODEL, line_config, noisy_points
from tests.mosquitto import Peer

ROWS = noisy_points([2] * 300 + [3] * 300)
REOPENING = MODEL | {"on_change": "reopen"}


def events_of(payloads):
    events = []
    engine = Engine(line_config(model=REOPENING).streams, on_event=events.append)
    for payload in payloads:
        engine.handle("lab/a/line", json.dumps(payload).encode(), 0.0)
    return events


def test_a_change_is_announced_once_and_dated_alike_in_a_batch():
    (event,) = events_of(ROWS)
    assert (event["stream"], event["device"], event["event"]) == ("line", "a", "change")
    assert event["changes"] == 1
    assert event["began"] == pytest.approx(300, abs=5)
    assert 300 <= event["time"] < 330
    assert set(event["estimates"]) == {"slope", "offset"}
    (batched,) = events_of([ROWS])
    assert (batched["began"], batched["time"]) == (event["began"], 599)


def test_a_steady_plant_has_no_events():
    assert events_of(noisy_points([2] * 600)) == []


def test_no_stream_reads_events_or_fused_estimates():
    engine = Engine(line_config(topic="#", fuse=True).streams)
    for topic in ("driftline/events/line/a", "driftline/events/other", "driftline/line", "lab"):
        engine.handle(topic, json.dumps(ROWS[0]).encode(), 0.0)
    assert [device.name for device in engine.devices()] == ["lab"]


async def test_an_event_ignores_the_interval_and_is_not_retained(mosquitto):
    topic = "driftline/events/line/a"
    with Peer(mosquitto.url) as peer:
        config = line_config(mosquitto.url, publish_interval=3600, model=REOPENING)
        async with Service(config) as service:
            await service.ready()
            for row in ROWS:
                peer.publish("lab/a/line", json.dumps(row))
            event = json.loads(await asyncio.to_thread(peer.wait_for, topic, timeout=10))
            assert len(peer.payloads("driftline/line/a")) == 1
    assert [event] == events_of(ROWS)
    with Peer(mosquitto.url) as latecomer:
        latecomer.publish("driftline/end", "after every retained message")
        latecomer.wait_for("driftline/end")
        assert json.loads(latecomer.wait_for("driftline/line/a"))["changes"] == 1
        assert latecomer.payloads(topic) == []
