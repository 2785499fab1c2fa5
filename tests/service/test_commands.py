import asyncio
import json

import pytest

from driftline.config.root import Config
from driftline.engine.routing import Engine
from driftline.service import Service
from driftline.service.commands import obey
from driftline.service.state.store import Store
from tests.engine.lines import MODEL, line_config, points
from tests.mosquitto import Peer

COMMAND, EVENT, ESTIMATE = (f"driftline/{level}line/a" for level in ("commands/", "events/", ""))


def config_for(broker, directory, *, commands=True, topic="lab/+/line"):
    stream = {"topic": topic, "time": "t", "model": MODEL, "publish_interval": 0}
    return Config.model_validate(
        {
            "mqtt": {"url": broker.url, "commands": commands},
            "http": {"listen": "127.0.0.1:0"},
            "state": {"path": directory / "state.db"},
            "streams": {"line": stream},
        }
    )


async def seen(peer, topic, **wanted):
    def accept(payload):
        return wanted.items() <= json.loads(payload).items()

    return json.loads(await asyncio.to_thread(peer.wait_for, topic, accept, 20))


def send(peer, start, stop):
    peer.publish("lab/a/line", json.dumps(points(range(stop))[start:]))


async def test_commands_act_answer_and_outlast_a_restart(mosquitto, tmp_path):
    config = config_for(mosquitto, tmp_path)
    with Peer(mosquitto.url) as peer:
        async with Service(config) as service:
            await service.ready()
            send(peer, 0, 20)
            peer.publish(COMMAND, '{"command": "freeze", "id": 7}')
            await seen(peer, EVENT, event="command", command="freeze", id=7, ok=True, error=None)
            with Store(config.state.path, read_only=True) as store:
                stream = Engine(config.streams).streams["line"]
                assert stream.restore("a", store.get("line", "a")).frozen
            await seen(peer, ESTIMATE, frozen=True, samples=20)
        async with Service(config) as service:
            await service.ready()
            send(peer, 20, 30)
            peer.publish(COMMAND, "resume")
            send(peer, 30, 35)
            await seen(peer, ESTIMATE, frozen=False, samples=25)
            peer.publish(COMMAND, "reset")
            await seen(peer, ESTIMATE, samples=0, status="warming_up")
        async with Service(config) as service:
            await service.ready()
            send(peer, 34, 38)  # The first has been seen before.
            await seen(peer, ESTIMATE, samples=3)


async def test_retained_commands_are_ignored_and_so_are_all_unless_enabled(mosquitto, tmp_path):
    with Peer(mosquitto.url) as peer:
        peer.publish(COMMAND, "reset", retain=True).wait_for_publish(20)
        async with Service(config_for(mosquitto, tmp_path)) as service:
            await service.ready()
            send(peer, 0, 20)
            await seen(peer, ESTIMATE, samples=20)
        # The session at the broker may still have the subscription.
        async with Service(config_for(mosquitto, tmp_path, commands=False)) as service:
            await service.ready()
            peer.publish(COMMAND, "reset")
            send(peer, 20, 25)
            await seen(peer, ESTIMATE, samples=25)
        assert peer.payloads(EVENT) == []


async def test_a_stream_of_every_topic_neither_reads_nor_doubles_commands(mosquitto, tmp_path):
    with Peer(mosquitto.url) as peer:
        async with Service(config_for(mosquitto, tmp_path, topic="#")) as service:
            await service.ready()
            peer.publish(COMMAND, json.dumps(points([0])[0]))
            peer.publish(COMMAND, '{"command": "reset", "id": "last"}')
            await seen(peer, EVENT, id="last", ok=False)
            assert service.estimates() == []
        assert len(peer.payloads(EVENT)) == 2


@pytest.mark.parametrize(
    ("topic", "payload", "words"),
    [
        (COMMAND, b"rest", "did you mean 'reset'"),
        (COMMAND, b"\xff\x00", "unknown command"),
        (COMMAND, b'{"command": "reset"', "not valid JSON"),
        (COMMAND, b'{"command": ["reset"]}', "expected a command"),
        (COMMAND, b'{"command": "reset", "device": "b"}', "unknown key 'device'"),
        (COMMAND, b'{"command": "reset", "id": {}}', "id must be"),
        (COMMAND, b"reset" + b" " * 2000, "1024 bytes"),
        ("driftline/commands", b"reset", "unknown stream"),
        ("driftline/commands/lines/a", b"reset", "did you mean 'line'"),
        ("driftline/commands/line", b"reset", "unknown device"),
        ("driftline/commands/line/b", b"freeze", "unknown device 'b'"),
    ],
)
def test_a_bad_command_is_answered_and_changes_nothing(topic, payload, words):
    engine = Engine(line_config().streams)
    (device,) = engine.handle("lab/a/line", json.dumps(points(range(9))).encode(), 0.0)
    before = device.to_bytes()
    event, changed = obey(engine, topic, payload, retained=False)
    assert (event["ok"], changed) == (False, None)
    assert words in event["error"]
    assert [each.to_bytes() for each in engine.devices()] == [before]


def test_a_stream_cannot_be_called_commands():
    with pytest.raises(ValueError, match="own topic"):
        Config.model_validate({"streams": {"commands": {"topic": "a", "model": MODEL}}})
