"""The client under a broker's limits, on the fast path and on the stock one."""

import asyncio
import json
from contextlib import asynccontextmanager

import aiomqtt
import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from benchmarks.fuzz import fuzz
from benchmarks.fuzz_packets import packet
from driftline.client import Subscription
from driftline.config.root import StateConfig
from driftline.engine.payloads.limits import MOST_PAYLOAD_BYTES
from driftline.service import Service
from driftline.service.mqtt import channel, wire
from driftline.service.mqtt.client import BrokerError, Session, Will, connect
from driftline.service.mqtt.limits import overlap
from driftline.service.mqtt.packets import PacketReader, publish_size
from tests.engine.lines import line_config, points
from tests.mosquitto import Mosquitto
from tests.service.calls import send
from tests.waiting import until

WILL = Will("driftline/status", b"offline")


@pytest.fixture(params=["fast", "stock"])
def path(request, monkeypatch):
    if request.param == "stock":
        monkeypatch.setitem(wire._METHODS, "_renamed_in_a_later_paho", [])
    return request.param


@pytest.fixture
def broker_with(tmp_path):
    broker = Mosquitto(tmp_path)

    def start(*lines):
        broker.configure(*lines)
        broker.start()
        return broker

    yield start
    broker.stop()


def quiet():
    return Session(None, True, lambda *_: None)


@asynccontextmanager
async def serving(broker, tmp_path, **stream):
    state = StateConfig(path=tmp_path / "state.db")
    config = line_config(broker.url, publish_interval=0, **stream)
    async with Service(config.model_copy(update={"state": state})) as service:
        await asyncio.wait_for(service.ready(), 10)
        yield service


@asynccontextmanager
async def hearing(broker, topic="driftline/#"):
    heard = {}
    async with connect(broker.url) as listener:
        await listener.subscribe([topic], 0, lambda name, body, _: heard.update({name: body}))
        yield heard


def samples(service):
    return sum(estimate["samples"] for estimate in service.estimates())


class Scripted:
    """A broker of MQTT 5 that accepts with given properties, and sends only what it is told."""

    def __init__(self, **told):
        self.told, self.connects, self.packets, self.messages = told, [], [], []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        self.writer, packets = writer, PacketReader(version_5=True, on_other=self._on_other)
        while chunk := await reader.read(1 << 16):
            self.messages += packets.feed(chunk)
        writer.close()

    def _on_other(self, command, body):
        if command == 0x10:
            self.connects.append(body)
            properties = Properties(PacketTypes.CONNACK)
            for name, value in self.told.items():
                setattr(properties, name, value)
            self.send(0x20, b"\0\0" + properties.pack())
        elif command != 0xE0:
            self.packets.append((command, body))

    def send(self, first, body):
        self.writer.write(packet(first, body))


def test_the_installed_paho_suits_the_fast_path():
    assert wire.FastWire.suits(paho.Client(paho.CallbackAPIVersion.VERSION2))


def test_a_short_fuzz_finds_nothing():
    assert set(fuzz("packets", 20, cases=100)) <= {"read", "survived", "disconnected"}


def test_a_payload_that_huge_properties_cut_short_does_not_pass_for_whole():
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = [("a", "b" * 60_000)] * (MOST_PAYLOAD_BYTES // 60_000)
    data = packet(0x30, b"\0\1a" + properties.pack() + b"1\n" * 200_000)
    (message,) = PacketReader(version_5=True, on_other=None).feed(data)
    assert len(message.payload) > MOST_PAYLOAD_BYTES


@pytest.mark.parametrize("size", [0, 121, 122, 16_377, 16_378])
def test_the_size_of_a_packet(size):
    whole = packet(0x32, b"\0\1a\0\1\0" + bytes(size))
    assert publish_size("a", bytes(size), 1, version_5=True) == len(whole)


def test_overlap():
    assert all(overlap("a/+", other) for other in ["a/b", "+/b", "#", "a/b/#"])
    assert not any(overlap("a/+", other) for other in ["a", "b/#", "a/b/c"])


async def test_text_that_paho_rejects_blocks_no_message(path, mosquitto, tmp_path):
    async with serving(mosquitto, tmp_path):
        pass
    rows, version = points(range(3)), aiomqtt.ProtocolVersion.V5
    async with aiomqtt.Client("127.0.0.1", mosquitto.port, protocol=version) as sensor:
        for index, text in [(0, "plain"), (1, "\ufeffa"), (1, "\ufeffb"), (2, "plain")]:
            properties = Properties(PacketTypes.PUBLISH)
            properties.UserProperty = ("note", text)
            await sensor.publish("lab/a/line", json.dumps(rows[index]), 1, properties=properties)
    async with serving(mosquitto, tmp_path) as service:
        await until(lambda: samples(service) == 3)
        expected = {"mqtt_5_unreadable"} if path == "stock" else set()
        await until(lambda: set(service._link.limitations()) == expected)


async def test_copies_are_marked_and_only_what_is_acknowledged_is_gone(path, mosquitto):
    got = []
    session = Session(None, True, lambda _, messages: got.extend(messages))
    async with connect(mosquitto.url, session=session) as connection:
        await connection.subscribe(["a/+", "a/#"], 1)
        await send(mosquitto.url, [1, 1], "a/b")
        await until(lambda: len(got) == 4)
        assert [each.is_copy for each in got] == [False, True, False, True]
        connection.acknowledge([each.packet_id for each in got[:3]])
    async with connect(mosquitto.url, session=session) as connection:
        await until(lambda: len(got) == 5)
    assert (got[4].packet_id, got[4].redelivered) == (got[3].packet_id, True)


@pytest.mark.parametrize(
    ("settings", "codes"),
    [
        (["retain_available false"], {"no_retain"}),
        (["max_qos 0"], {"publish_qos_0", "subscribe_qos_0"}),
        (
            ["retain_available false", "max_qos 0"],
            {"no_retain", "publish_qos_0", "subscribe_qos_0"},
        ),
    ],
)
async def test_the_service_works_with_less(path, broker_with, tmp_path, caplog, settings, codes):
    broker = broker_with(*settings)
    async with hearing(broker) as heard:
        async with serving(broker, tmp_path) as service:
            await send(broker.url, points(range(20)), qos=0)
            await until(lambda: b'"samples":20' in heard.get("driftline/line/a", b""))
            limitations = service._link.limitations()
        await until(lambda: heard["driftline/status"] == b"offline")
    assert set(limitations) == codes
    assert [caplog.text.count(text) for text in limitations.values()] == [1] * len(codes)
    assert "trying again" not in caplog.text


async def test_the_service_drops_what_is_too_large(path, broker_with, tmp_path, caplog):
    broker, device = broker_with("max_packet_size 600"), "d" * 150
    async with hearing(broker) as heard, serving(broker, tmp_path, value_topics=True) as service:
        await send(broker.url, points(range(20)), f"lab/{device}/line")
        await until(lambda: samples(service) == 20 and any("/values/" in each for each in heard))
        assert "at most 600 bytes" in service._link.limitations()["packet_too_large"]
    assert caplog.text.count("at most 600 bytes") == 1
    assert "trying again" not in caplog.text


async def test_a_packet_of_just_the_limit_is_sent(path, broker_with):
    broker = broker_with("max_packet_size 600")
    async with hearing(broker, "+") as heard, connect(broker.url, will=WILL) as connection:
        assert connection.largest_packet == 600
        assert await connection.deliver("a", bytes(592))
        assert await connection.deliver("b", bytes(591))
        await until(lambda: heard)
        assert list(heard) == ["b"]
        assert "601 bytes" in connection.limitations["packet_too_large"]


async def test_a_denied_write_is_told_and_blocks_nothing(path, broker_with, tmp_path):
    (tmp_path / "acl").write_text("topic read #\ntopic write lab/#\n")
    broker = broker_with(f"acl_file {tmp_path / 'acl'}", f"user {tmp_path.owner()}")
    async with serving(broker, tmp_path) as service:
        await send(broker.url, points(range(20)))
        await until(lambda: samples(service) == 20)
        connection = service._link._connection
        await connection.publish("driftline/status", b"online", qos=1, retain=True)
        assert "Not authorized" in service._link.limitations()["publish_refused"]
        assert all(await asyncio.gather(*(connection.deliver("a", b"") for _ in range(50))))


async def test_deliveries_keep_their_order_and_window_and_end_with_the_connection(path):
    async with Scripted(ReceiveMaximum=3) as broker, connect(broker.url, will=WILL) as connection:
        calls = [asyncio.create_task(connection.deliver("a", b"%d" % n)) for n in range(50)]
        for count, reason in enumerate([b"", b"\x10", b"\x87", b"\x97"] + [b""] * 6):
            await until(lambda count=count: len(broker.messages) >= count + 3)
            assert len(broker.messages) == count + 3
            broker.send(0x40, broker.messages[count].packet_id.to_bytes(2) + reason)
        await until(lambda: len(broker.messages) == 13)
        broker.writer.close()
        results = await asyncio.wait_for(asyncio.gather(*calls), 2)
        assert results == [True] * 3 + [False] + [True] * 6 + [False] * 40
        assert [int(each.payload) for each in broker.messages] == list(range(13))
        assert not await connection.deliver("a", b"")


async def test_a_subscription_waits_while_data_arrives_and_no_longer(path, monkeypatch):
    monkeypatch.setattr(channel, "SILENCE_SECONDS", 0.3)
    async with Scripted() as broker, connect(broker.url, session=quiet()) as connection:
        subscribing = asyncio.create_task(connection.subscribe(["a"], 1))
        for byte in packet(0x30, b"\0\1a\0" + bytes(20)):
            broker.writer.write(bytes([byte]))
            await asyncio.sleep(0.02)
        broker.send(0x90, broker.packets[0][1][:2] + b"\0\1")
        await subscribing
        with pytest.raises(BrokerError, match="no answer"):
            await connection.subscribe(["b"], 1)


async def test_the_other_limits_in_connack(path):
    broker = Scripted(
        ServerKeepAlive=7,
        SessionExpiryInterval=3600,
        AssignedClientIdentifier="given",
        WildcardSubscriptionAvailable=0,
        SubscriptionIdentifierAvailable=0,
    )
    async with broker, connect(broker.url, session=quiet()) as connection:
        subscribing = asyncio.create_task(connection.subscribe(["a/#", "b"], 1))
        await until(lambda: broker.packets)
        ((_, body),) = broker.packets
        assert body[2:-1] == b"\0\0\1b"
        broker.send(0x90, body[:2] + b"\0\1")
        await subscribing
        assert (connection._paho.keepalive, connection.client_id) == (7, "given")
        assert set(connection.limitations) == {"session_capped", "filter_unavailable"}


async def test_a_topic_that_a_broker_would_hang_up_on_is_not_sent(path, mosquitto, caplog):
    async with connect(mosquitto.url, will=WILL) as connection:
        assert await connection.deliver("a\x01", b"")
        assert await connection.deliver("a\ufeff", b"")
    assert caplog.text.count("cannot publish") == 1


async def test_a_client_always_has_an_id(broker_with, tmp_path):
    broker = broker_with("allow_zero_length_clientid false")
    async with Subscription(broker.url), Subscription(broker.url, client_id="panel7"):
        await until(lambda: " as panel7 " in (tmp_path / "mosquitto.log").read_text())
    with pytest.raises(ValueError, match="client_id"):
        Subscription(broker.url, client_id="")
