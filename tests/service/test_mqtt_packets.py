import random

import pytest

from driftline.engine.payloads.limits import MOST_PAYLOAD_BYTES
from driftline.service.mqtt.packets import Message, PacketReader


def packet(first, body):
    length, digits = len(body), []
    while length > 127:
        length, digit = divmod(length, 128)
        digits.append(digit + 128)
    return bytes([first, *digits, length]) + body


def publish(payload, packet_id=0, properties=b"\0"):
    identifier = packet_id.to_bytes(2) if packet_id else b""
    return packet(0x32 if packet_id else 0x30, b"\0\3a/b" + identifier + properties + payload)


@pytest.mark.parametrize("version_5", [True, False])
def test_packets_come_out_the_same_wherever_the_bytes_are_cut(version_5):
    chance = random.Random(0)
    sent = [(chance.randbytes(chance.choice([0, 5, 120, 20_000])), n % 3 * n) for n in range(200)]
    data = b"".join(publish(*each, b"\0" * version_5) + packet(0xD0, b"") for each in sent)
    others, messages, at = [], [], 0
    reader = PacketReader(version_5=version_5, on_other=lambda *other: others.append(other))
    while at < len(data):
        messages += reader.feed(data[at : (at := at + chance.choice([1, 2, 3, 100, 900]))])
    assert messages == [Message("a/b", payload, packet_id=n) for payload, n in sent]
    assert others == [(0xD0, b"")] * 200


def test_only_enough_of_a_huge_payload_is_kept_to_refuse_it():
    data = publish(bytes(3 * MOST_PAYLOAD_BYTES), 1) + publish(b"next", 2)
    reader = PacketReader(version_5=True, on_other=None)
    chunks = (data[at : at + 100_000] for at in range(0, len(data), 100_000))
    huge, following = (message for chunk in chunks for message in reader.feed(chunk))
    assert MOST_PAYLOAD_BYTES < len(huge.payload) < 1.1 * MOST_PAYLOAD_BYTES
    assert (huge.packet_id, following.payload) == (1, b"next")
