"""Dense messages are read in bulk, unless that could change a result or delay an answer."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import asynccontextmanager

import pytest

from driftline.service import Service
from driftline.service.mqtt import channel
from driftline.service.mqtt.client import Session, connect
from driftline.service.mqtt.wire import FastWire
from tests.engine.lines import MODEL, line_config
from tests.waiting import until


@asynccontextmanager
async def resting(broker, seconds):
    """A connection that has begun a rest, a way to send to it, and the batches that it read."""
    batches = []
    session = Session(None, False, lambda _, got: batches.append(got), lambda: seconds)
    async with connect(broker.url) as peer:

        async def send(number):
            await peer.publish("a", str(number), qos=1)

        async with connect(broker.url, session=session) as connection:
            await connection.subscribe(["a"], 0)
            while not connection.channel._rest:
                await send(0)
                await asyncio.sleep(0.01)
            yield connection, send, batches


def numbers_in(batches):
    return [int(each.payload) for batch in batches for each in batch if each.payload != b"0"]


@pytest.mark.parametrize("fast", [True, False])
async def test_dense_messages_share_a_read_and_silence_ends_the_rests(mosquitto, monkeypatch, fast):
    monkeypatch.setattr(channel, "_ALERT_SECONDS", 0)
    monkeypatch.setattr(FastWire, "suits", lambda _: fast)
    async with resting(mosquitto, 0.1) as (connection, send, batches):
        batches.clear()
        for number in range(1, 21):
            await send(number)
        await until(lambda: len(numbers_in(batches)) == 20)
        assert len(batches) < 10
        await until(lambda: not connection.channel._rest)
        await send(21)
        await until(lambda: numbers_in(batches) == list(range(1, 22)))


@pytest.mark.parametrize("cause", ["acknowledgement", "publication", "subscription"])
async def test_a_rest_ends_when_the_broker_may_answer(mosquitto, monkeypatch, cause):
    monkeypatch.setattr(channel, "_ALERT_SECONDS", 0)
    async with resting(mosquitto, 3600) as (connection, send, batches), asyncio.timeout(10):
        monkeypatch.setattr(channel, "_ALERT_SECONDS", 3600)
        if cause == "acknowledgement":
            connection.acknowledge([])
        elif cause == "publication":
            await connection.publish("c", b"", qos=1)
        else:
            await connection.subscribe(["c"], 0)
        for number in (1, 2, 3):
            await send(number)
            await until(lambda number=number: number in numbers_in(batches))


@pytest.mark.parametrize(
    ("keys", "may_wait"),
    [
        ({}, True),
        ({"time": None, "sample_period": 1}, True),
        ({"time": None}, False),
        ({"time": None, "sequence": "n"}, False),
        ({"publish_interval": 0}, False),
    ],
)
def test_one_stream_that_needs_prompt_reading_gets_it_for_all(keys, may_wait):
    config = line_config(**keys)
    config = config.model_copy(
        update={"streams": {"other": line_config().streams["line"], **config.streams}}
    )
    assert (Service(config)._slack() > 0) == may_wait


def test_commands_never_wait():
    config = line_config()
    mqtt = config.mqtt.model_copy(update={"commands": True})
    assert Service(config.model_copy(update={"mqtt": mqtt}))._slack() == 0


@pytest.mark.parametrize(
    "payloads",
    [
        [b"line x=1,y=3"],
        [b'[{"n": "x", "v": 1}, {"n": "y", "v": 3}]'],
        [json.dumps({"t": 0.5, "x": x, "y": 3}).encode() for x in (1, 2)],
    ],
    ids=["line protocol", "SenML", "a clock that restarts at each wake"],
)
def test_a_stream_with_a_time_may_turn_out_to_need_arrivals(payloads):
    service, now = Service(line_config()), time.time()
    service._engine.handle("lab/b/line", b'{"t": 1, "x": 1, "y": 3}', now)
    assert service._slack() > 0
    for payload in payloads:
        (device,) = service._engine.handle("lab/a/line", payload, now := now + 60)
    assert device.time == pytest.approx(now, abs=1e-3, rel=0)
    assert service._slack() == 0


def test_a_report_imports_nothing_after_the_preload():
    model = MODEL | {"bounds": {"slope": {"max": 1}}}
    code = f"""
import asyncio, sys
from driftline.service.preloading import preload
from tests.engine.lines import feed, line_config, noisy_points
asyncio.run(preload(line_config(model={model!r})))
before = set(sys.modules)
for count in (20, 100):
    message = feed([noisy_points([2] * count)], model={model!r}).devices["a"].message()
assert abs(message["estimates"]["slope"]["value"] - 1) < 1e-9, message
print(*(name for name in sys.modules.keys() - before if name.startswith("scipy")))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
