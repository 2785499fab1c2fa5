"""The MQTT client. Only this module knows aiomqtt, or reaches the paho client beneath it."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage

from driftline.service.access_config import MqttConfig
from driftline.service.addresses import BrokerUrl
from driftline.service.credentials import client_arguments
from driftline.service.errors import UserError

_KEEPALIVE_SECONDS = 30
_TIMEOUT_SECONDS = 10

OnMessage = Callable[[str, bytes, bool], None]
"""Takes a topic, a payload and whether the broker had retained the message."""


class BrokerError(UserError):
    """The broker could not be reached, refused something or went away."""


class Will(NamedTuple):
    """What the broker publishes, retained, if the connection dies."""

    topic: str
    payload: bytes


class Connection:
    def __init__(self, client: aiomqtt.Client, url: BrokerUrl) -> None:
        self._client = client
        self._paho = client._client
        self._url = url

    async def publish(
        self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False
    ) -> None:
        """Return once the message is written (QoS 0) or acknowledged."""
        await self._client.publish(topic, payload, qos, retain)

    def publish_nowait(self, topic: str, payload: bytes, *, retain: bool, qos: int = 0) -> None:
        """Queue a message, without the cost of a task."""
        self._paho.publish(topic, payload, qos, retain)

    async def subscribe(self, filters: Iterable[str], qos: int, on_message: OnMessage) -> None:
        """Call `on_message` as each message is read from the socket.

        This bypasses aiomqtt's unbounded queue and its task per message: when we fall behind,
        the backlog stays with the broker.
        """

        def deliver(_client: object, _userdata: object, message: MQTTMessage) -> None:
            on_message(message.topic, bytes(message.payload), message.retain)

        self._paho.on_message = deliver
        unique = list(dict.fromkeys(filters))
        codes = await self._client.subscribe([(topic, qos) for topic in unique])
        for topic, code in zip(unique, codes, strict=True):
            if getattr(code, "is_failure", False):
                raise BrokerError(f"MQTT broker {self._url}: subscription to {topic!r} refused")

    async def wait_until_lost(self) -> None:
        """Wait for as long as the connection lasts, then raise."""
        await asyncio.shield(self._client._disconnected)
        raise BrokerError(f"MQTT broker {self._url}: connection closed")


@asynccontextmanager
async def connect(
    config: MqttConfig | str, *, will: Will | None = None
) -> AsyncIterator[Connection]:
    """Connect once. Any MQTT failure, on entry or within the block, leaves it as a BrokerError."""
    try:
        broker = BrokerUrl.parse(config if isinstance(config, str) else config.url or "")
    except ValueError as error:
        raise UserError(f"broker URL: {error}") from None
    if isinstance(config, str):
        config = MqttConfig.model_construct(url=config)
    client = aiomqtt.Client(
        **client_arguments(config),
        will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True) if will else None,
        keepalive=_KEEPALIVE_SECONDS,
        timeout=_TIMEOUT_SECONDS,
        # Otherwise a small reply can wait 40 ms for the peer's delayed acknowledgement.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client._client.disable_logger()  # It costs a logging call for every packet.
    try:
        async with client:
            yield Connection(client, broker)
    except (aiomqtt.MqttError, ConnectionError, ssl.SSLError) as error:
        raise BrokerError(f"MQTT broker {broker}: {error}") from None
    finally:
        # Mark a disconnection as seen, or asyncio reports it with a traceback at exit.
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()
