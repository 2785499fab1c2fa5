import asyncio
import json
import socket
import time
from contextlib import asynccontextmanager, contextmanager

import pytest

from driftline.config.root import StateConfig
from driftline.engine.routing import Engine
from driftline.service import Service
from driftline.service.mqtt import client as mqtt
from driftline.service.mqtt import inbox
from driftline.service.state.store import Store, StoreError
from tests.engine.lines import MODEL, line_config, points, rejections
from tests.mosquitto import Peer, free_port
from tests.service.calls import send
from tests.waiting import until

WIDER = MODEL | {"terms": MODEL["terms"] | {"bend": "x*x"}}


@pytest.fixture
def stored(mosquitto, tmp_path):
    def config(url=mosquitto.url, idle_after=3600.0, **stream):
        state = StateConfig(path=tmp_path / "state.db", idle_after=idle_after)
        return line_config(url, **stream).model_copy(update={"state": state})

    return config


@asynccontextmanager
async def serving(config):
    async with Service(config) as service:
        await asyncio.wait_for(service.ready(), 10)
        yield service


def counts(service):
    return [estimate["samples"] for estimate in service.estimates()]


def line(service):
    return service._engine.streams["line"]


@contextmanager
def patched(owner, name, value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, value)
        yield


def losing_acknowledgements():
    return patched(mqtt.Connection, "acknowledge", lambda *_: None)


def fail(*_):
    raise StoreError("database or disk is full")


@pytest.mark.parametrize("restart_broker", [False, True])
async def test_a_window_that_was_stored_but_not_acknowledged_counts_once(
    mosquitto, stored, restart_broker
):
    mosquitto.stop()
    mosquitto.persist()
    mosquitto.start()
    # The clock starts again, so the device alone would take the repeats for another reboot.
    rows = points([*range(5000, 5150), *range(150)])
    with losing_acknowledgements():
        async with serving(stored()) as service:
            await send(mosquitto.url, rows)
            await until(lambda: counts(service) == [300])  # Far past Mosquitto's window of 20.
            before = service.estimates()
    if restart_broker:
        mosquitto.stop()
        mosquitto.start()
    async with serving(stored()) as service:
        await until(lambda: line(service).messages == 300)
        assert service.inbox.redelivered == 300
        assert service.estimates() == before
    async with serving(stored()) as service:
        await send(mosquitto.url, points([150]))
        await until(lambda: counts(service) == [301])
        assert line(service).messages == 1


async def test_without_a_time_nothing_is_skipped(mosquitto, stored):
    with losing_acknowledgements():
        async with serving(stored(time=None)) as service:
            await send(mosquitto.url, points(range(5)))
            await until(lambda: counts(service) == [5])
    async with serving(stored(time=None)) as service:
        await until(lambda: counts(service) == [10])


@pytest.mark.parametrize("qos", [1, 2])
async def test_what_comes_while_it_is_down_waits_for_it(mosquitto, stored, qos):
    config = stored()
    config = config.model_copy(update={"mqtt": config.mqtt.model_copy(update={"qos": qos})})
    async with serving(config):
        pass
    await send(mosquitto.url, points(range(50)), qos=qos)
    async with serving(config) as service:
        await until(lambda: counts(service) == [50])
    mosquitto.stop()
    mosquitto.start()  # It has forgotten the retained estimate.
    async with serving(config) as service:
        with Peer(mosquitto.url) as peer:
            retained = await asyncio.to_thread(peer.wait_for, "driftline/line/a")
        assert [json.loads(retained)] == service.estimates()
        assert counts(service) == [50]


async def test_without_a_state_file_the_session_is_clean(mosquitto):
    config = line_config(mosquitto.url)
    named = config.mqtt.model_copy(update={"client_id": "mine"})
    config = config.model_copy(update={"mqtt": named})
    for count in (1, 2):
        async with serving(config) as service:
            await send(mosquitto.url, points([100]))
            await until(lambda: line(service).messages)
            assert counts(service) == [1]
        await send(mosquitto.url, points(range(count)))


async def test_a_default_broker_drops_what_exceeds_its_queue_unannounced(mosquitto, stored):
    mosquitto.stop()
    settings = mosquitto._config.read_text()
    mosquitto._config.write_text(settings.replace("max_queued_messages 1000000\n", ""))
    mosquitto.start()
    async with serving(stored()):
        pass
    await send(mosquitto.url, points(range(1100)))
    async with serving(stored()) as service:
        await send(mosquitto.url, points([0]), "lab/marker/line")
        await until(lambda: counts(service)[1:] == [1])
        assert counts(service)[0] == 1000


async def test_a_failed_commit_holds_acknowledgements_until_one_succeeds(mosquitto, stored):
    async with serving(stored()) as service:
        with patched(Store, "put_many", fail):
            await send(mosquitto.url, points(range(30)))
            await until(lambda: service.committer.failing and counts(service) == [30])
            assert not service.is_ready()
            assert service.committer.unacknowledged == 30
        await until(lambda: service.is_ready() and not service.committer.unacknowledged)
    async with serving(stored()) as service:
        assert (counts(service), line(service).messages) == ([30], 0)


async def test_old_packet_ids_are_not_acknowledged_on_a_new_connection(mosquitto, stored):
    acknowledged = []
    async with serving(stored()) as service:
        with patched(mqtt.Connection, "acknowledge", lambda c, ids: acknowledged.append((c, ids))):
            with patched(Store, "put_many", fail):
                await send(mosquitto.url, points(range(30)))
                await until(lambda: counts(service) == [30])
                old = service._link.publisher._connection
                mosquitto.stop()
                mosquitto.start()  # With no session, so ids start from 1 again.
                await until(lambda: not service._link.subscribed.is_set())
                await service.ready()
                await send(mosquitto.url, points([30, 31]))
                await until(lambda: counts(service) == [32])
            await until(lambda: not service.committer.unacknowledged)
    assert [n for connection, ids in acknowledged if connection is not old for n in ids] == [1, 2]


async def test_overlapping_filters_count_each_message_once(mosquitto, stored):
    config = stored(time=None)
    other = config.streams["line"].model_copy(update={"topic": "lab/a/#"})
    config = config.model_copy(update={"streams": config.streams | {"other": other}})
    same = [{"x": 1, "y": 3}] * 5
    async with serving(config) as service:
        await send(mosquitto.url, same)
        await send(mosquitto.url, same, qos=0)
        await send(mosquitto.url, same[:1], "lab/marker/line")
        await until(lambda: len(counts(service)) == 3)
        assert counts(service) == [10, 1, 10]


async def test_a_filter_that_left_the_config_is_unsubscribed(mosquitto, stored):
    async with serving(stored()):
        pass
    topics = []
    async with serving(stored(topic="hall/+/line")) as service:
        with patched(Engine, "handle", lambda _, topic, *rest: topics.append(topic) or []):
            await send(mosquitto.url, points([0]))
            await send(mosquitto.url, points([0]), "hall/a/line")
            await until(lambda: topics)
        assert service.is_ready()
    assert topics == ["hall/a/line"]


async def test_state_that_does_not_fit_is_set_aside_and_comes_back(mosquitto, stored, caplog):
    async with serving(stored()) as service:
        await send(mosquitto.url, points(range(20)))
        await until(lambda: counts(service) == [20])
    async with serving(stored(model=MODEL | {"forgetting": 0.9})) as service:
        assert counts(service) == [20]
    assert "set aside" not in caplog.text
    async with serving(stored(model=WIDER)) as service:
        assert counts(service) == []
        assert "set aside the state of 1 device" in caplog.text
        await send(mosquitto.url, points(range(20, 25)))
        await until(lambda: counts(service) == [5])
        for model, count in [(MODEL, 20), (WIDER, 5), (MODEL, 20)]:
            await service.reload(stored(model=model))
            assert counts(service) == [count]


async def test_a_reload_without_a_state_file_keeps_what_fits(mosquitto):
    async with serving(line_config(mosquitto.url)) as service:
        await send(mosquitto.url, points(range(20)))
        await until(lambda: counts(service) == [20])
        await service.reload(line_config(mosquitto.url, stale_after=5.0))
        assert counts(service) == [20]
        await service.reload(line_config(mosquitto.url, model=WIDER))
        assert counts(service) == []


async def test_an_idle_device_leaves_memory_and_keeps_its_state_and_place(mosquitto, stored):
    config = stored(idle_after=0.2, stale_after=0.1, publish_interval=0, max_devices=1)
    rows = points(range(20))
    async with serving(config) as service:
        await send(mosquitto.url, rows[:10])
        await until(lambda: line(service).absent == 1)
        assert not line(service).devices
        await send(mosquitto.url, rows[:1], "lab/b/line")
        await send(mosquitto.url, rows[9:])
        await until(lambda: counts(service) == [20])
        assert rejections(line(service)) == {"duplicate": 1, "too_many_devices": 1}


async def test_a_broker_without_mqtt_5_gets_3_1_1(stored):
    async with serving(stored(None)) as service:
        connection = service._link.publisher._connection
        assert not connection.version_5
        assert connection._paho.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        await send(service.mqtt_url, points(range(50)))
        await until(lambda: counts(service) == [50])
    async with serving(stored(None)) as service:
        assert counts(service) == [50]


@pytest.mark.parametrize("qos", [0, 1])
async def test_overload_sheds_qos_0_and_slows_qos_1(mosquitto, stored, monkeypatch, qos):
    monkeypatch.setattr(inbox, "_SHED_BYTES", 10_000)
    monkeypatch.setattr(inbox, "_PAUSE_BYTES", 20_000)
    monkeypatch.setattr(mqtt, "_READ_BYTES", 4096)
    handle, depths = Engine.handle, []

    def slowly(*arguments):
        time.sleep(0.001)
        depths.append(service.inbox.depth)
        return handle(*arguments)

    monkeypatch.setattr(Engine, "handle", slowly)
    async with serving(stored(time=None)) as service:
        with Peer(mosquitto.url, "unused") as peer:
            for row in points(range(600)):
                sent = peer.publish("lab/a/line", json.dumps(row), qos=qos)
            sent.wait_for_publish(10)
        await until(lambda: line(service).messages == 600)
        shed = rejections(line(service)).get("overload", 0)
        assert counts(service) == [600 - shed]
        assert (shed > 0) == (qos == 0)
        assert max(depths) < 200


async def test_a_websocket_carries_large_messages_and_acknowledgements(mosquitto, stored):
    port = free_port()
    mosquitto.stop()
    mosquitto.configure(f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4")
    mosquitto.start()
    config = stored(f"ws://127.0.0.1:{port}")
    async with serving(config) as service:
        await send(mosquitto.url, [points(range(10_000)), *points(range(10_000, 10_100))])
        await until(lambda: counts(service) == [10_100])
    async with serving(config) as service:
        assert (counts(service), line(service).messages) == ([10_100], 0)


async def test_a_small_window_does_not_wait_for_the_interval(mosquitto, stored, monkeypatch):
    monkeypatch.setattr(mqtt, "RECEIVE_MAXIMUM", 10)  # The broker is told, the committer is not.
    state = stored().state.model_copy(update={"commit_interval": 3600.0})
    config = stored().model_copy(update={"state": state})
    async with serving(config):
        pass
    await send(mosquitto.url, points(range(300)))
    async with serving(config) as service:
        await until(lambda: counts(service) == [300])
        await send(mosquitto.url, points([300]), qos=0)
        await until(lambda: counts(service) == [301])
    async with serving(config) as service:  # The clean stop has stored the last one.
        assert counts(service) == [301]
