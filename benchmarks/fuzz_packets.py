"""Cases that feed the packet reader messages that paho packed, some of them damaged.

python -m benchmarks.fuzz packets

A sound message must come out as it went in, whatever came before it and wherever the bytes are cut.
"""

from contextlib import suppress
from random import Random

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from benchmarks.fuzz import Case, mutate
from driftline.service.mqtt.packets import Message, PacketReader, without_text

TEXTS = ["", "a", "\ufeff", "a\ufeffb", "\x0b\x01", "\0", "é" * 200, "\U0010ffff"]
WORDS = [b"\0", b"\xff" * 5, b"\x0b", b"\x0b\x00", b"\x26\xff\xff", b"\x80", b"\xed\xa0\x80"]
OTHERS = [(0xD0, b""), (0x40, b"\0\1\x95\0"), (0x90, b"\0\1\0\1"), (0x34, b"\0\1a\0\1\0x")]


def packet(first: int, body: bytes) -> bytes:
    return bytes([first]) + VariableByteIntegers.encode(len(body)) + body


def properties(chance: Random, subscription: int) -> bytes:
    made = Properties(PacketTypes.PUBLISH)
    made.SubscriptionIdentifier = subscription
    for name, value in [
        ("PayloadFormatIndicator", 1),
        ("MessageExpiryInterval", chance.choice([11, 2**32 - 1])),
        ("ContentType", chance.choice(TEXTS)),
        ("ResponseTopic", chance.choice(TEXTS)),
        ("CorrelationData", chance.randbytes(3)),
        ("UserProperty", [(chance.choice(TEXTS), chance.choice(TEXTS)) for _ in range(2)]),
    ]:
        if chance.random() < 0.3:
            setattr(made, name, value)
    return made.pack()


def traffic(chance: Random, version_5: bool) -> list[tuple[int, bytes, Message | None]]:
    """Each packet's first byte and body, with the message in it."""
    packets: list[tuple[int, bytes, Message | None]] = []
    for _ in range(chance.randint(1, 6)):
        topic = chance.choice(["a", "a", "a/\ufeff"])
        payload = chance.choice([b"1", b"1", b"", chance.randbytes(300)])
        for subscription in [1, 300, 2**28 - 1][: chance.randint(1, 3) if version_5 else 1]:
            packet_id = chance.choice([0, 1, 65535])
            retained, again = chance.random() < 0.2, chance.random() < 0.2
            body = len(topic.encode()).to_bytes(2) + topic.encode()
            body += packet_id.to_bytes(2) if packet_id else b""
            body += properties(chance, subscription) if version_5 else b""
            message = Message(topic, payload, retained, packet_id, again, subscription > 1)
            first = 0x30 | again << 3 | bool(packet_id) << 1 | retained
            packets.append((first, body + payload, message))
        if chance.random() < 0.3:
            packets.append((*chance.choice(OTHERS), None))
    return packets


def read(chance: Random, data: bytes, version_5: bool) -> list[Message]:
    def on_other(command: int, body: bytes) -> None:
        with suppress(IndexError, ConnectionError):
            without_text(command, body)

    reader, messages, at = PacketReader(version_5=version_5, on_other=on_other), [], 0
    while at < len(data):
        messages += reader.feed(data[at : (at := at + chance.choice([1, 2, 50, 5000]))])
    return messages


def make_case(chance: Random) -> tuple[object, Case]:
    version_5 = chance.random() < 0.8
    packets = traffic(chance, version_5)
    damage = chance.choice(["none", "bodies", "bodies", "framing"])
    data = b"".join(
        packet(first, mutate(chance, body, WORDS) if damage == "bodies" else body)
        for first, body, _ in packets
    )
    data += packet(0x32, b"\0\4last\0\7" + b"\0" * version_5 + b"end")
    if damage == "framing":
        data = mutate(chance, data, WORDS)

    def case() -> str:
        try:
            messages = read(chance, data, version_5)
        except ConnectionError:
            assert damage == "framing"
            return "disconnected"
        if damage != "framing":
            assert messages[-1] == Message("last", b"end", packet_id=7)
            assert messages == PacketReader(version_5=version_5, on_other=lambda *_: None).feed(
                data
            )
        if damage == "none":
            assert messages[:-1] == [message for _, _, message in packets if message]
        return "read" if damage == "none" else "survived"

    return data, case
