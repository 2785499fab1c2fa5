"""Two ways to move messages through paho: by its public API, and by a shortcut past it.

Only this module uses paho's private members, and it does without them if they have changed.
"""

import inspect
import socket
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import PUBACK, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode

from driftline.service.mqtt.packets import (
    Copies,
    Message,
    PacketReader,
    publish_packet,
    topic_bytes,
    without_text,
)

_OVERHEAD_BYTES = 64  # So that a batch of empty messages ends too.
_METHODS = {
    "_sock_recv": ["bufsize"],
    "_packet_handle": [],
    "_packet_queue": ["command", "packet", "mid", "qos", "info"],
}


class UnreadableError(Exception):
    """paho gave up on a packet, as it does on some that are legal in MQTT 5."""


class StockWire:
    """`read` adds what has arrived to `messages`, and leaves QoS 1 unacknowledged.

    It returns about how many bytes it took, which is 0 if there were none.
    """

    def __init__(self, paho: Any, *, version_5: bool) -> None:
        self.messages: list[Message] = []
        self._paho = paho
        self._version_5 = version_5
        self._copies = Copies[tuple[int, ...]](set)
        paho.on_message = self._on_message
        paho.manual_ack_set(True)

    def read(self, most_bytes: int) -> int:
        taken = 0
        while taken < most_bytes:
            count = len(self.messages)
            try:
                code = self._paho.loop_read()
            except Exception as error:  # Its parser raises many unrelated types.
                raise UnreadableError from error
            if code == MQTTErrorCode.MQTT_ERR_PROTOCOL:
                raise UnreadableError
            if code or len(self.messages) == count:
                break
            taken += len(self.messages[-1].payload) + _OVERHEAD_BYTES
        return taken

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        """At QoS 0."""
        topic_bytes(topic)
        self._paho.publish(topic, payload, 0, retain)

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        for each in packet_ids:
            self._paho.ack(each, 1)

    def _on_message(self, _paho: object, _data: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="replace")
        payload = bytes(message.payload)
        filters = tuple(getattr(message.properties, "SubscriptionIdentifier", ()))
        copy = self._copies.is_copy(topic, payload, filters)
        packet_id = message.mid if message.qos == 1 else 0
        if message.qos == 2:  # Only a session that another program began can hold these.
            self._paho.ack(message.mid, 2)
        self.messages.append(
            Message(topic, payload, bool(message.retain), packet_id, bool(message.dup), copy)
        )


class FastWire(StockWire):
    """Reads and writes messages in batches, and leaves the other packets to paho."""

    def __init__(self, paho: Any, *, version_5: bool) -> None:
        super().__init__(paho, version_5=version_5)
        paho.manual_ack_set(False)  # It sees only QoS 2.
        self._reader = PacketReader(version_5=version_5, on_other=self._pass_to_paho)

    @staticmethod
    def suits(paho: Any) -> bool:
        """Whether the private members that it needs are as expected."""
        try:
            found = {
                name: list(inspect.signature(getattr(paho, name)).parameters) for name in _METHODS
            }
            return (
                found == _METHODS
                and {"command", "packet", "remaining_length"} <= paho._in_packet.keys()
                and paho._ping_t == 0
            )
        except (AttributeError, TypeError, ValueError):
            return False

    def read(self, most_bytes: int) -> int:
        try:
            chunk = self._paho._sock_recv(most_bytes)
        except BlockingIOError:
            return 0
        if not chunk:
            raise ConnectionError("connection closed")
        self._paho._ping_t = 0  # The answer to a ping may be far behind in a backlog.
        messages = self._reader.feed(bytes(chunk))
        self.messages += messages
        return len(chunk)

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        self._write(publish_packet(topic, payload, retain=retain, version_5=self._version_5))

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if packets := b"".join([b"\x40\x02" + each.to_bytes(2) for each in packet_ids]):
            self._write(packets)

    def _write(self, packets: bytes) -> None:
        """At once if possible, since paho's queue takes two more turns of the event loop."""
        paho, sent = self._paho, 0
        link = paho.socket()
        if type(link) is socket.socket and not paho.want_write():  # Neither TLS nor a WebSocket.
            try:  # noqa: SIM105  # `suppress` is slower.
                sent = link.send(packets)
            except OSError:  # Full or broken: paho deals with both.
                pass
        if link and sent < len(packets):
            paho._packet_queue(PUBACK, packets[sent:], 0, 1)  # A type that it merely writes.

    def _pass_to_paho(self, command: int, body: bytes) -> None:
        if self._version_5:
            with suppress(IndexError):  # Then paho finds it malformed too.
                body = without_text(command, body)
        self._paho._in_packet.update(
            command=command, packet=bytearray(body), remaining_length=len(body)
        )
        try:
            failed = self._paho._packet_handle()
        except Exception as error:
            raise ConnectionError("it sent a malformed packet") from error
        if failed:
            raise ConnectionError("it sent a malformed packet")
