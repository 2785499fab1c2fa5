"""Checks a client's password before the embedded broker hears of it.

amqtt's own check comes too late: by then a client with a wrong password has already displaced the
session that has its client id.
"""

import asyncio
import io

from amqtt.adapters import BufferReader, StreamReaderAdapter  # type: ignore[import-untyped]
from amqtt.errors import AMQTTError, MQTTError, NoDataError  # type: ignore[import-untyped]
from amqtt.mqtt import connack  # type: ignore[import-untyped]
from amqtt.mqtt.connect import ConnectPacket, ConnectVariableHeader  # type: ignore[import-untyped]
from amqtt.mqtt.packet import CONNECT, MQTTFixedHeader  # type: ignore[import-untyped]

from driftline.config.secrets import is_same_secret

_GREETING_SECONDS = 10
_LONGEST_GREETING = 10 + 5 * (2 + 65535)  # A CONNECT whose five strings are full.
_MQTT_3_1_1 = 4


class _Rewound(StreamReaderAdapter):  # type: ignore[misc]
    """A stream with its first packet put back."""

    def __init__(self, first: bytes, reader: asyncio.StreamReader) -> None:
        super().__init__(reader)
        self._first = io.BytesIO(first)

    async def read(self, n: int = -1) -> bytes:
        return self._first.read(n) or await super().read(n)


async def admit(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, password: str | None
) -> StreamReaderAdapter | None:
    """The client's stream from its start, or None once it has been turned away."""
    try:
        async with asyncio.timeout(_GREETING_SECONDS):
            header = await MQTTFixedHeader.from_stream(StreamReaderAdapter(reader))
            is_greeting = header is not None and header.packet_type == CONNECT
            if is_greeting and header.remaining_length <= _LONGEST_GREETING:
                body = await reader.readexactly(header.remaining_length)
                verdict = await _judge(header, body, password)
                if verdict == connack.CONNECTION_ACCEPTED:
                    return _Rewound(header.to_bytes() + body, reader)
                writer.write(connack.ConnackPacket.build(0, verdict).to_bytes())
    except (AMQTTError, MQTTError, NoDataError, OSError, EOFError, ValueError, IndexError):
        pass  # Silent, gone, or not speaking MQTT.
    writer.close()
    return None


async def _judge(header: MQTTFixedHeader, body: bytes, password: str | None) -> int:
    fields = BufferReader(body)
    options = await ConnectVariableHeader.from_stream(fields, header)
    if options.proto_level != _MQTT_3_1_1:
        return int(connack.UNACCEPTABLE_PROTOCOL_VERSION)
    offered = (await ConnectPacket.from_stream(fields, header, options)).password or ""
    if password is None or is_same_secret(offered.encode(), password):
        return int(connack.CONNECTION_ACCEPTED)
    return int(connack.BAD_USERNAME_PASSWORD)
