"""Each shortcut gives what the long way does."""

import asyncio
import socket
import subprocess
import sys
from unittest.mock import Mock

import pytest

from driftline.config.root import StateConfig
from driftline.service.mqtt.client import RECEIVE_MAXIMUM, Session, connect
from driftline.service.mqtt.inbox import Inbox
from driftline.service.mqtt.packets import Message, publish_packet
from driftline.service.state.committer import Committer
from driftline.service.state.store import Store
from tests.mosquitto import Mosquitto, Peer


@pytest.mark.parametrize("topic", ["", "a/+", "a/#", "é" * 32768], ids=len)
def test_an_unfit_topic_is_not_published(topic):
    with pytest.raises(ValueError, match="topic"):
        publish_packet(topic, b"", retain=False, version_5=True)


@pytest.mark.parametrize("session", [None, Session(None, False, lambda *_: None)])
async def test_messages_stay_whole_and_in_order_when_the_socket_fills(tmp_path, session):
    broker = Mosquitto(tmp_path)
    broker.start()
    payloads = [bytes([n]) * size for n, size in enumerate([0, 120, 130, 17_000, 2_200_000] * 3)]
    try:
        with Peer(broker.url, "é") as peer:
            async with connect(broker.url, session=session) as connection:
                connection._paho.socket().setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
                for payload in payloads:
                    connection.publish_nowait("é", payload, retain=False)
                assert connection._paho.want_write()
                await connection.publish("é", b"end", qos=1)
            peer.wait_for("é", lambda payload: payload == b"end")
            assert peer.payloads("é") == [*payloads, b"end"]
    finally:
        broker.stop()


async def test_a_failure_while_handling_at_once_stops_the_inbox():
    inbox = Inbox(lambda: None, lambda *_: 1 / 0, lambda _: None, None)
    inbox.put(Mock(congested=False), [Message("a", b"1")])
    with pytest.raises(ZeroDivisionError):
        await asyncio.wait_for(inbox.run(), 5)


def test_a_command_does_not_load_the_others():
    code = "import sys, driftline.cli; driftline.cli.build_app(['replay']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "driftline.cli.replay.command" in loaded
    assert not loaded & {"asyncio", "driftline.simulators", "driftline.cli.run.command"}


async def test_messages_wait_for_a_commit_once_a_whole_window_is_unacknowledged(tmp_path):
    acknowledged = []
    connection = Mock(congested=False, acknowledge=acknowledged.extend)
    with Store(tmp_path / "state.db") as store:
        committer = Committer(store, list, StateConfig())
        inbox = Inbox(lambda: None, lambda *_: [], lambda _: None, committer)
        ids = range(1, 2 * RECEIVE_MAXIMUM)
        for packet_id in ids:
            inbox.put(connection, [Message("a", b"1", packet_id=packet_id)])
        assert committer.unacknowledged == RECEIVE_MAXIMUM + 1
        await committer.commit()
        await inbox.finish()
        await committer.commit()
    assert acknowledged == list(ids)
