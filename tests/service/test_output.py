"""Where estimates go: another prefix, a second broker, and Home Assistant among instances."""

import asyncio
import gc
import getpass
import json
import socket
import time
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest

from driftline.config.access import MqttConfig
from driftline.config.file import validate_config
from driftline.engine.routing import Engine
from driftline.errors import UserError
from driftline.service import Service
from driftline.service.mqtt import client, home_assistant_presence, output, publisher
from driftline.service.mqtt.credentials import check_access
from tests.engine.lines import MODEL, line_config, noisy_points, points
from tests.mosquitto import Mosquitto, Peer
from tests.secure_mosquitto import PASSWORD, USER, secure_mosquitto
from tests.service.calls import send
from tests.waiting import until

STATUS = "driftline/status"
CHANGING = noisy_points([2] * 300 + [3] * 300)
REOPENING = MODEL | {"on_change": "reopen"}


@pytest.fixture
def second(tmp_path):
    (tmp_path / "second").mkdir()
    broker = Mosquitto(tmp_path / "second")
    broker.start()
    yield broker
    broker.stop()


@asynccontextmanager
async def serving(url, mqtt=None, **stream):
    access = MqttConfig.model_validate({"url": url, **(mqtt or {})})
    config = line_config(url, **{"publish_interval": 0, **stream})
    async with Service(config.model_copy(update={"mqtt": access})) as service:
        await service.ready()
        yield service


async def hears(peer, topic, word=None):
    await until(lambda: (seen := peer.payloads(topic)) and word in (None, seen[-1]))
    return peer.payloads(topic)[-1]


def watching(url):
    return Peer(url, "#")


def topics(peer):
    return {message.topic for message in list(peer.messages)}


def sensors(peer):
    return [json.loads(m.payload) for m in list(peer.messages) if m.topic.endswith("/config")]


async def test_under_a_prefix_it_reads_neither_itself_nor_the_commands_of_others(mosquitto):
    keys = {"prefix": "site/one", "commands": True}
    stream = {"topic": "#", "value_topics": True, "fuse": True, "model": REOPENING}
    with watching(mosquitto.url) as peer:
        async with serving(mosquitto.url, keys, **stream) as service:
            await send(mosquitto.url, [CHANGING], "site/one/pump")  # A sensor may share it.
            await hears(peer, "site/one/events/line/site/one/pump")
            await send(mosquitto.url, ["reset"], "driftline/commands/line/site/one/pump")
            await send(mosquitto.url, ["freeze"], "site/one/commands/line/site/one/pump")
            await until(lambda: len(peer.payloads("site/one/events/line/site/one/pump")) == 2)
            device, _ = service.estimates()
            assert (device["samples"], device["frozen"]) == (600, True)
            assert service._engine.streams["line"].messages == 1
        await hears(peer, "site/one/status", b"offline")
    assert {"site/one/line", "site/one/values/line/site/one/pump/slope"} < topics(peer)
    assert [t for t in topics(peer) if not t.startswith(("site/one/", "driftline/commands"))] == []


async def test_the_source_gets_only_requests_and_either_broker_may_be_down(mosquitto, second):
    keys = {"output": {"url": second.url}, "commands": True}
    second.stop()
    async with serving(mosquitto.url, keys, model=REOPENING, home_assistant=True) as service:
        link = service._link
        with watching(mosquitto.url) as source:
            await send(mosquitto.url, [CHANGING])
            await until(service.estimates)
            assert second.url in link.limitations()["output_unreachable"]
            assert service._request("spBv1.0/plant/NCMD/edge", b"rebirth")
            second.start()
            with watching(second.url) as peer:
                assert json.loads(await hears(peer, "driftline/line/a"))["samples"] == 600
                await hears(peer, STATUS, b"online")
                await asyncio.wait_for(service.outbox.drain(), 20)
                assert "output_unreachable" not in link.limitations()
                old = link._connection
                old._paho.socket().shutdown(socket.SHUT_RDWR)  # A will would go out now.
                await until(lambda: link._connection is not old and service.is_ready())
                assert topics(source) == {"lab/a/line", "spBv1.0/plant/NCMD/edge"}
                mosquitto.stop()
                await hears(peer, STATUS, b"offline")
                await send(second.url, ["freeze"], "driftline/commands/line/a")
                await until(
                    lambda: b'"ok":true' in b"".join(peer.payloads("driftline/events/line/a"))
                )


async def test_the_output_broker_has_its_own_login_and_tls(mosquitto, tmp_path, caplog):
    (folder := tmp_path / "secure").mkdir()
    (secret := folder / "secret").write_text("wrong-secret")
    with secure_mosquitto(folder, "mqtts", password=True) as url:
        login = {"url": url, "username": USER, "password_file": secret}
        login["ca_file"] = folder / "ca.pem"
        async with serving(mosquitto.url, {"output": login}) as service:
            limitations = service._link.limitations
            await until(lambda: "refused the user name" in str(limitations()))
            secret.unlink()
            await until(lambda: "mqtt.output.password_file" in str(limitations()))
            secret.write_text(PASSWORD, encoding="utf-8")
            heard = []
            async with client.connect(MqttConfig(**login)) as reader:
                await reader.subscribe([STATUS], 0, lambda _, word, __: heard.append(word))
                await until(lambda: heard == [b"online"])
    assert PASSWORD not in caplog.text and "wrong-secret" not in caplog.text


async def test_a_broker_that_denies_writing_is_noticed_as_source_or_output(
    mosquitto, second, tmp_path
):
    (acl := tmp_path / "acl").write_text("topic read #\n")
    second.stop()
    second.configure(f"user {getpass.getuser()}", f"acl_file {acl}")
    second.start()
    async with serving(second.url) as service:
        assert "publish_refused" in service._link.limitations()
    async with serving(mosquitto.url, {"output": {"url": second.url}}) as service:
        await until(lambda: "publish_refused" in service._link.limitations())
        assert service._link.limitations()["publish_refused"].startswith("At the output broker")
    async with serving(second.url, {"output": {"url": mosquitto.url}}) as service:
        await until(lambda: not service._link.limitations())


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        *(({"prefix": bad}, "mqtt.prefix: expected") for bad in ("", "a/", "a/+", "$SYS", "a\0")),
        ({"prefix": "homeassistant"}, "differ from discovery_prefix"),
        ({"output": {}}, "mqtt.output.url: this key is required"),
        ({"output": {"url": ["mqtt://u:hidden@h"]}}, "mqtt.output.url: expected"),
        ({"output": {"url": "mqtt://u:hidden@h", "ca_file": "ca"}}, "mqtt.output: ca_file needs"),
    ],
)
def test_a_bad_destination_is_refused(keys, fault):
    with pytest.raises(UserError, match=fault) as caught:
        validate_config({"mqtt": keys, "streams": {"s": {"topic": "a", "model": MODEL}}}, "c")
    assert "hidden" not in str(caught.value)


async def test_each_instance_has_its_own_lasting_status_and_both_wills(mosquitto):
    async def status_of(peer, hall):
        peer.messages.clear()
        await send(mosquitto.url, [points(range(20))], f"{hall}/{hall}")
        await until(lambda: sensors(peer))
        topic = sensors(peer)[0]["availability"][0]["topic"]
        await hears(peer, topic, b"online")
        return topic

    def instance(hall):
        return serving(mosquitto.url, topic=f"{hall}/+", home_assistant=True)

    with watching(mosquitto.url) as peer:
        async with instance("a"):
            staying = await status_of(peer, "a")
            async with instance("b"):
                leaving = await status_of(peer, "b")
            await hears(peer, leaving, b"offline")
            await hears(peer, STATUS, b"offline")
            assert staying != leaving and b"offline" not in peer.payloads(staying)
            peer.publish(staying, "offline", retain=True)  # As a late will of the run before.
            await until(lambda: peer.payloads(staying)[-2:] == [b"offline", b"online"])
        async with instance("b"):
            assert await status_of(peer, "b") == leaving
            await until(lambda: len(peer.payloads(leaving)) > 1)
            for each in gc.get_objects():  # As in a crash, the sockets end without a word.
                if type(each) is client.Connection and (link := each._paho.socket()):
                    with suppress(OSError):  # An earlier test's, closed but not yet collected.
                        link.shutdown(socket.SHUT_RDWR)
            await until(lambda: all(b"offline" in peer.payloads(t) for t in (leaving, STATUS)))


async def test_sensors_are_announced_again_at_a_birth(mosquitto):
    keys = {"discovery_prefix": "ha"}
    stream = {"home_assistant": True, "fuse": True, "publish_interval": 3600}
    with watching(mosquitto.url) as peer:
        async with serving(mosquitto.url, keys, **stream):
            await send(mosquitto.url, [points(range(20))])
            await until(lambda: len(sensors(peer)) == 6)
            await until(lambda: peer.publish("ha/status", "online") and len(sensors(peer)) >= 12)
    assert all(sensor in sensors(peer)[:6] for sensor in sensors(peer)[6:])
    assert len({sensor["unique_id"] for sensor in sensors(peer)[6:]}) == 6


async def test_a_broker_that_allows_one_connection_keeps_the_first(mosquitto, monkeypatch):
    monkeypatch.setattr(home_assistant_presence, "_MOST_TRIES", 1)
    mosquitto.stop()
    mosquitto.configure("use_username_as_clientid true")
    mosquitto.start()
    async with serving(mosquitto.url, {"username": "one"}, home_assistant=True) as service:
        await send(mosquitto.url.replace("//", "//sensor@"), [points(range(20))])
        await until(lambda: "home_assistant" in service._link.limitations() and service.is_ready())
        heard = []
        async with client.connect(mosquitto.url.replace("//", "//reader@")) as reader:
            await reader.subscribe([f"{STATUS}/+"], 0, lambda _, word, __: heard.append(word))
            await until(lambda: heard[-1:] == [b"online"])


async def test_offline_is_said_though_the_events_never_drain(mosquitto, monkeypatch):
    monkeypatch.setattr(output, "GOODBYE_SECONDS", 0.2)
    with watching(mosquitto.url) as peer:
        async with serving(mosquitto.url) as service:
            monkeypatch.setattr(service.outbox, "drain", asyncio.Event().wait)
        await hears(peer, STATUS, b"offline")
    assert [(m.payload, m.qos) for m in peer.messages] == [(b"online", 1), (b"offline", 1)]


def fleet(count, samples):
    engine = Engine(line_config(publish_interval=3600, home_assistant=True).streams)
    for name in range(count):
        engine.handle(f"lab/{name}/line", json.dumps(points(range(samples))).encode(), time.time())
    return list(engine.devices())


def recording():
    sent = []
    connection = SimpleNamespace(
        congested=False, publish_nowait=lambda topic, payload, retain: sent.append((topic, payload))
    )
    config = MqttConfig(output={"url": "mqtt://127.0.0.1"})
    return publisher.Publisher(connection, config, lambda *_: [], None), connection, sent


async def test_work_on_a_fleet_is_spread_over_turns_and_keeps_its_order(monkeypatch):
    monkeypatch.setattr(publisher, "_SLICE_SECONDS", 0.0005)
    (sender, _, sent), old, new = recording(), fleet(200, 1), fleet(200, 2)
    for device in old * 2:
        sender.changed(device)
    sent.clear()
    sender.flush()
    sender.forget(old)
    assert len(sent) < 200
    for device in new:
        sender.changed(device)
    await until(lambda: len(sent) == 400)
    assert {json.loads(payload)["samples"] for payload in dict(sent).values()} == {2}
    for device in new:
        device.last_arrival = 0.0
    for work in (sender.announce_stale, sender.announce_again):
        sent.clear()
        work(new)
        assert len(sent) < 200
        await until(lambda: len(sent) == 200)
    sender.close()


async def test_a_congested_output_broker_holds_one_estimate_for_each_device():
    (sender, connection, sent), (device,) = recording(), fleet(1, 1)
    connection.congested = True
    for _ in range(100):
        sender.changed(device)
    await asyncio.sleep(0.01)
    assert not sent and not sender.is_finished_with(device)
    connection.congested = False
    await until(lambda: sent)
    assert len(sent) == 1
    sender.close()


def test_a_stream_may_not_read_the_prefixs_own_topics():
    streams = {"s": {"topic": "site/events/#", "model": MODEL}}
    with pytest.raises(UserError, match="itself publishes"):
        validate_config({"mqtt": {"prefix": "site"}, "streams": streams}, "c")


def test_the_outputs_missing_password_is_found_before_the_start():
    output = {"url": "mqtt://127.0.0.1", "username": "u", "password_env": "DRIFTLINE_UNSET"}
    streams = {"s": {"topic": "a", "model": MODEL}}
    with pytest.raises(UserError, match=r"mqtt\.output\.password"):
        check_access(validate_config({"mqtt": {"output": output}, "streams": streams}, "c"))
