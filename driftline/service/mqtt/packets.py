"""Splitting a broker's bytes into packets, and building the commonest reply.

paho reads each packet with three system calls and builds several objects for it, which costs more
than estimating does. It would also hold a message of any size, up to 256 MB, and it gives up
on legal text such as U+FEFF, so the text in a message's properties is never decoded.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from driftline.engine.payloads.limits import MOST_PAYLOAD_BYTES

_LONGEST_PACKET = MOST_PAYLOAD_BYTES + (1 << 18)  # With room for a topic and properties.

# A message's properties by their ids: the bytes of a number, or how many strings there are.
_NUMBER_BYTES = {0x01: 1, 0x02: 4, 0x23: 2}
_STRINGS = {0x03: 1, 0x08: 1, 0x09: 1, 0x26: 2}
_SUBSCRIPTION_ID = 0x0B
_PUBACK_REASONS = b"\x00\x10\x80\x83\x87\x90\x91\x97\x99"

# A broker may disconnect a client for these: control characters and Unicode's non-characters.
_LAST_OF_PLANES = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNFIT = re.compile(f"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_LAST_OF_PLANES}]")

Tag = TypeVar("Tag")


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
    raise ConnectionError("it sent a malformed packet")


def topic_bytes(topic: str) -> bytes:
    """ValueError if nothing can be published on the topic."""
    name = topic.encode()
    if not 0 < len(name) <= 0xFFFF or "+" in topic or "#" in topic:
        raise ValueError("a topic has 1 to 65535 bytes and no wildcard")
    if not topic.isprintable() and _UNFIT.search(topic):
        raise ValueError("a topic has no control character or non-character")
    return name


def publish_size(topic: str, payload: bytes, qos: int, *, version_5: bool) -> int:
    """The bytes of the whole packet, which is what a broker's limit counts."""
    length = 2 + len(topic_bytes(topic)) + (2 if qos else 0) + version_5 + len(payload)
    return 1 + (length.bit_length() + 6) // 7 + length


def publish_packet(topic: str, payload: bytes, *, retain: bool, version_5: bool) -> bytes:
    """A message at QoS 0."""
    name = topic_bytes(topic)
    header = bytearray([0x30 | retain])
    length = 2 + len(name) + version_5 + len(payload)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    header.append(length)
    no_properties = b"\0" if version_5 else b""
    return b"".join((header, len(name).to_bytes(2), name, no_properties, payload))


def without_text(command: int, body: bytes) -> bytes:
    """The body of an MQTT 5 packet for paho, less the properties that may quote a sensor."""
    kind = command >> 4
    if kind == 4 and len(body) > 2:  # PUBACK. Brokers also give reasons that it may not have.
        return body[:3] if body[2] in _PUBACK_REASONS else body[:2] + b"\x80"
    if kind == 3:  # PUBLISH at QoS 2.
        at = 4 + int.from_bytes(body[:2])
    elif kind in (9, 11):  # SUBACK and UNSUBACK.
        at = 2
    else:
        return body
    length, after = _variable_integer(body, at)
    return body[:at] + b"\0" + body[after + length :]


def _subscriptions(properties: bytes) -> set[int]:
    """The subscription identifiers that come before any damage."""
    found, at = set(), 0
    with suppress(LookupError, ConnectionError):
        while at < len(properties):
            kind = properties[at]
            at += 1
            if kind == _SUBSCRIPTION_ID:
                identifier, at = _variable_integer(properties, at)
                found.add(identifier)
            elif kind in _NUMBER_BYTES:
                at += _NUMBER_BYTES[kind]
            else:
                for _ in range(_STRINGS[kind]):
                    at += 2 + (properties[at] << 8 | properties[at + 1])
    return found


class Copies(Generic[Tag]):
    """Overlapping filters bring a message several times running, each for its own filter.

    A sensor that repeats itself is not taken for that, since its filter comes up again.
    `filters_in` finds the subscription identifiers in a tag, and is called only for a repeat.
    """

    def __init__(self, filters_in: Callable[[Tag], set[int]]) -> None:
        self._filters_in = filters_in
        # Of the latest message.
        self._topic, self._payload = "", b""
        self._tags: tuple[Tag, ...] = ()

    def is_copy(self, topic: str, payload: bytes, tag: Tag) -> bool:
        if payload == self._payload and topic == self._topic and tag not in self._tags:
            filters = self._filters_in(tag)
            if filters and self._tags and filters.isdisjoint(self._filters_so_far()):
                self._tags += (tag,)
                return True
        self._topic, self._payload, self._tags = topic, payload, (tag,)
        return False

    def _filters_so_far(self) -> set[int]:
        return set().union(*map(self._filters_in, self._tags))


class PacketReader:
    """Decodes messages at QoS 0 and 1, and passes any other packet's type and body on."""

    def __init__(self, *, version_5: bool, on_other: Callable[[int, bytes], None]) -> None:
        self._version_5 = version_5
        self._on_other = on_other
        self._unread = b""
        self._to_skip = 0
        self._is_copy = Copies(_subscriptions).is_copy

    def feed(self, chunk: bytes) -> list[Message]:
        data = self._unread + chunk[self._to_skip :]
        self._to_skip = max(self._to_skip - len(chunk), 0)
        messages = []
        at, size = 0, len(data)
        while at + 1 < size:
            flags, length, start = data[at], data[at + 1], at + 2
            end = start + length
            if length > 127:  # Most lengths fit in one byte.
                try:
                    length, start = _variable_integer(data, at + 1)
                except IndexError:
                    break
                end = start + min(length, _LONGEST_PACKET)
            if end > size:
                break
            if flags & 0xF4 != 0x30:
                self._on_other(flags, data[start:end])
            elif message := self._message(flags, data, start, end):
                if length > _LONGEST_PACKET:  # What is left must not pass for the whole payload.
                    message.payload = message.payload.ljust(MOST_PAYLOAD_BYTES + 1)
                messages.append(message)
            at = start + length
        self._unread = data[at:]
        self._to_skip += max(at - size, 0)
        return messages

    def _message(self, flags: int, data: bytes, start: int, end: int) -> Message | None:
        """None if it is too damaged even to be acknowledged."""
        if end < start + 2:
            return None
        after_topic = start + 2 + (data[start] << 8 | data[start + 1])
        at = after_topic + (flags & 2)
        if at > end:
            return None
        topic = data[start + 2 : after_topic].decode("utf-8", "replace")
        packet_id = data[at - 2] << 8 | data[at - 1] if flags & 2 else 0
        if self._version_5:
            try:
                length, after = data[at], at + 1
                if length > 127:
                    length, after = _variable_integer(data, at)
            except (IndexError, ConnectionError):
                length, after = 0, end
            at = after + length
            payload = data[at:end]
            copy = self._is_copy(topic, payload, data[after:at] if at <= end else b"")
        else:
            payload, copy = data[at:end], False
        return Message(topic, payload, flags & 1 == 1, packet_id, flags & 8 == 8, copy)
