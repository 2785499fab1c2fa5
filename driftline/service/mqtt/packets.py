"""Splitting a broker's bytes into packets, and building the commonest reply.

paho reads each packet with three system calls and builds several objects for it, which costs more
than estimating does. It would also hold a message of any size, up to 256 MB.
"""

from collections.abc import Callable
from dataclasses import dataclass

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from driftline.engine.payloads.limits import MOST_PAYLOAD_BYTES

# With room for a topic and properties, so that what is kept of a payload is still over the limit.
_LONGEST_PACKET = MOST_PAYLOAD_BYTES + (1 << 18)


@dataclass(slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False
    packet_id: int = 0
    """0 at QoS 0."""
    redelivered: bool = False
    is_copy: bool = False
    """Whether it repeats the message before, for a second filter that matches too."""


def _variable_integer(data: bytes, at: int) -> tuple[int, int]:
    """The value and the position after it; IndexError if the data ends first."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte = data[at]
        at += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, at
    raise ConnectionError("malformed packet")


def publish_packet(topic: str, payload: bytes, *, retain: bool, version_5: bool) -> bytes:
    """A message at QoS 0."""
    name = topic.encode()
    if not 0 < len(name) <= 0xFFFF or "+" in topic or "#" in topic:
        raise ValueError("a topic has 1 to 65535 bytes and no wildcard")
    header = bytearray([0x30 | retain])
    length = 2 + len(name) + version_5 + len(payload)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    header.append(length)
    no_properties = b"\0" if version_5 else b""
    return b"".join((header, len(name).to_bytes(2), name, no_properties, payload))


def _subscriptions(properties: bytes) -> set[int]:
    parsed = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    parsed.unpack(properties)  # type: ignore[no-untyped-call]
    return set(getattr(parsed, "SubscriptionIdentifier", ()))


class PacketReader:
    """Decodes messages at QoS 0 and 1, and passes any other packet's type and body on."""

    def __init__(self, *, version_5: bool, on_other: Callable[[int, bytes], None]) -> None:
        self._version_5 = version_5
        self._on_other = on_other
        self._unread = b""
        self._to_skip = 0
        self._previous = (b"", b"")  # The latest message's topic and payload.
        self._previous_properties: list[bytes] = []

    def feed(self, chunk: bytes) -> list[Message]:
        data = self._unread + chunk[self._to_skip :]
        self._to_skip = max(self._to_skip - len(chunk), 0)
        messages = []
        at, size = 0, len(data)
        while at < size:
            try:
                length, start = _variable_integer(data, at + 1)
            except IndexError:
                break
            end = start + min(length, _LONGEST_PACKET)
            if end > size:
                break
            if data[at] & 0xF4 == 0x30:
                messages.append(self._message(data[at], data, start, end))
            else:
                self._on_other(data[at], data[start:end])
            at = start + length
        self._unread = data[at:]
        self._to_skip += max(at - size, 0)
        return messages

    def _message(self, flags: int, data: bytes, start: int, end: int) -> Message:
        at = start + 2 + (data[start] << 8 | data[start + 1])
        topic = data[start + 2 : at]
        packet_id = 0
        if flags & 2:
            packet_id = data[at] << 8 | data[at + 1]
            at += 2
        if self._version_5:
            length, after = _variable_integer(data, at)
            payload = data[after + length : end]
            copy = self._is_copy(topic, payload, data[at : after + length])
        else:
            payload, copy = data[at:end], False
        text = topic.decode(errors="replace")
        return Message(text, payload, flags & 1 == 1, packet_id, flags & 8 == 8, copy)

    def _is_copy(self, topic: bytes, payload: bytes, properties: bytes) -> bool:
        """Overlapping filters bring a message several times running, each for its own filter.

        A sensor that repeats itself is not taken for that, since its filter comes up again.
        """
        if (topic, payload) == self._previous and properties not in self._previous_properties:
            filters = _subscriptions(properties)
            if filters and not any(filters & _subscriptions(p) for p in self._previous_properties):
                self._previous_properties.append(properties)
                return True
        self._previous, self._previous_properties = (topic, payload), [properties]
        return False
