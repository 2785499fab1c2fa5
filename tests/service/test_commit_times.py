"""Commits are rare, yet no broker is kept waiting."""

import asyncio
import json
import random
from itertools import accumulate
from unittest.mock import Mock

import pytest

from benchmarks.writes import SimulatedBroker
from driftline.config.root import StateConfig
from driftline.engine.routing import Engine
from driftline.service.mqtt.inbox import Inbox
from driftline.service.mqtt.packets import Message
from driftline.service.state import residency
from driftline.service.state.committer import Committer
from driftline.service.state.store import Store
from tests.engine.lines import MODEL, line_config, points

CHANCE = random.Random(0)
SENSORS = {
    "10 Hz": [k / 10 for k in range(6000)],
    "1 Hz": list(range(600)),
    "bursts": [2 * (k // 5) for k in range(1500)],
    "at random": list(accumulate(CHANCE.expovariate(2) for _ in range(1200))),
}


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state.db") as store:
        store._writer.execute("PRAGMA synchronous = OFF")
        yield store


async def play(store, broker, times):
    payloads = [json.dumps(row).encode() for row in points(range(len(times)))]
    return await broker.play(store, MODEL, zip(times, payloads, strict=True))


@pytest.mark.parametrize("window", [None, 4096])
@pytest.mark.parametrize("sensor", SENSORS)
async def test_a_wide_window_is_committed_by_the_interval(store, sensor, window):
    committer = await play(store, broker := SimulatedBroker(window), SENSORS[sensor])
    assert 600 / 17 <= committer.commits <= 600 / 15 + 40  # Some are spent on learning.
    assert broker.longest_wait < 15.001


@pytest.mark.parametrize("window", [10, 20])
async def test_a_small_window_is_committed_when_it_is_full(store, window):
    committer = await play(store, broker := SimulatedBroker(window), SENSORS["10 Hz"][:2000])
    assert committer.commits <= 2000 / window + 10
    assert broker.now < 201


@pytest.mark.parametrize("round_trip", [0.001, 0.1])
@pytest.mark.parametrize("window", [10, 20])
async def test_a_backlog_after_a_quiet_hour_does_not_crawl(store, window, round_trip):
    broker = SimulatedBroker(window, round_trip)
    await play(store, broker, [*range(0, 3600, 60), *[3600] * 2000])
    assert broker.now - 3600 < (2000 / window + 20) * round_trip + 2


async def test_a_message_that_an_impatient_broker_repeats_counts_once(store, caplog):
    handled, acknowledged, clock = [], [], Mock(return_value=0.0)
    connection = Mock(congested=False, acknowledge=acknowledged.extend)
    committer = Committer(store, list, StateConfig(), clock)
    inbox = Inbox(lambda: None, lambda *m: handled.append(m) or [], lambda _: None, committer)
    await committer.commit()
    inbox.put(connection, [Message("a", b"1", packet_id=1)])
    clock.return_value = 4.0
    inbox.put(connection, [Message("a", b"1", packet_id=1, redelivered=True)])
    await committer.commit()
    assert (len(handled), acknowledged) == (1, [1])
    committer.include("key", b"value")
    assert committer.due() == 6.0
    assert "committing every 2 s" in caplog.text


async def test_a_paused_inbox_keeps_its_messages_in_order():
    handled = []
    inbox = Inbox(lambda: None, lambda *m: handled.append(m[1]) or [], lambda _: None, None)
    with inbox.paused():
        inbox.put(Mock(congested=False), [Message("a", b"1"), Message("a", b"2")])
        finishing = asyncio.create_task(inbox.finish())
        await asyncio.sleep(0.005)
        assert not handled
    await finishing
    assert handled == [b"1", b"2"]


async def test_devices_set_aside_in_slices_all_come_back(store):
    def stream(model):
        return Engine(line_config(model=model).streams).streams["line"]

    (device,) = stream(MODEL).handle("a", json.dumps(points(range(9))).encode(), 0.0)
    store.put_many(("line", str(n), device.to_bytes()) for n in range(600))
    await residency.attach_slowly(other := stream(MODEL | {"terms": {"slope": "x"}}), store)
    assert (other.devices, store.counts(), len(list(store.aside()))) == ({}, {}, 600)
    await residency.attach_slowly(again := stream(MODEL), store)
    await residency.carry_over_slowly(again, carried := stream(MODEL))
    assert [each.to_bytes() for each in carried.devices.values()] == [device.to_bytes()] * 600
    assert store.counts() == {"line": 600}
