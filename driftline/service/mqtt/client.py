"""The MQTT client. Only this module knows aiomqtt, or reaches the paho client beneath it."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, NamedTuple, cast
from zlib import crc32

import aiomqtt
from paho.mqtt.client import PUBACK, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from driftline.config.access import MqttConfig
from driftline.config.addresses import BrokerUrl
from driftline.config.secrets import AccessError
from driftline.errors import UserError
from driftline.service.mqtt.credentials import client_arguments
from driftline.service.mqtt.packets import Message, PacketReader, publish_packet
from driftline.service.mqtt.refusals import explain

RECEIVE_MAXIMUM = 4096
"""The unacknowledged messages that an MQTT 5 broker may send."""

_KEEPALIVE_SECONDS = 30
_TIMEOUT_SECONDS = 10
_NEVER_EXPIRES = 0xFFFFFFFF
_READ_BYTES = 1 << 17
_MOST_UNSENT_PACKETS = 5000
_LARGEST_SUBSCRIPTION_ID = (1 << 28) - 1

log = logging.getLogger(__name__)

OnMessage = Callable[[str, bytes, bool], None]
"""Takes a topic, a payload and whether the broker had retained the message."""


class BrokerError(UserError):
    """The broker could not be reached, refused something or went away."""


class _HungUpError(aiomqtt.MqttError):
    """The broker closed the connection without an answer, as some do when they lack MQTT 5."""


class Will(NamedTuple):
    """What the broker publishes, retained, if the connection dies."""

    topic: str
    payload: bytes


class Session(NamedTuple):
    """For a consumer that acknowledges messages itself. They may come before any `subscribe`."""

    client_id: str | None
    persistent: bool
    on_messages: Callable[["Connection", list[Message]], None]


class Connection:
    """One network connection. Packet ids mean nothing on any other."""

    def __init__(
        self, client: aiomqtt.Client, url: BrokerUrl, session: Session | None, *, version_5: bool
    ) -> None:
        self.version_5 = version_5
        self.resumed = False
        self.limitations: dict[str, str] = {}  # by a short code, what the broker costs the user
        self._client = client
        self._paho = cast(Any, client._client)
        self._url = url
        self._loop = asyncio.get_running_loop()
        self._tags_filters = False
        self._paused = False
        self._paho.disable_logger()  # It costs a logging call for every packet.
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        if session:
            self._on_messages = session.on_messages
            self._reader = PacketReader(version_5=version_5, on_other=self._pass_to_paho)
            self._paho._packet_read = self._read
            # Only a session that another program began can hold QoS 2 messages.
            self._paho.on_message = lambda _client, _data, message: session.on_messages(
                self, [Message(message.topic, bytes(message.payload), message.retain)]
            )

    @property
    def congested(self) -> bool:
        """Whether the broker is behind in taking what we publish."""
        return len(self._paho._out_packet) > _MOST_UNSENT_PACKETS and bool(self._paho.socket())

    async def publish(
        self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False
    ) -> None:
        """Return once the message is written (QoS 0) or acknowledged."""
        await self._client.publish(topic, payload, qos, retain)

    async def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Publish as surely as the broker allows. False if it is worth trying again on another
        connection; True once the broker has taken the message, or will never take it."""
        try:
            await self._client.publish(topic, payload, 1, retain)
        except aiomqtt.MqttError:
            return False
        except ValueError as error:  # Our prefix can push a topic past MQTT's limit.
            log.warning("cannot publish on %.80r: %s", topic, error)
        return True

    def publish_nowait(self, topic: str, payload: bytes, *, retain: bool, qos: int = 0) -> None:
        """Send or queue a message, without the cost of a task."""
        if qos:
            self._paho.publish(topic, payload, qos, retain)
        else:
            self._write(publish_packet(topic, payload, retain=retain, version_5=self.version_5))

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """Acknowledge QoS 1 messages in one write; do nothing if the connection has ended."""
        packets = b"".join([b"\x40\x02" + each.to_bytes(2) for each in packet_ids])
        if packets:
            self._write(packets)

    async def subscribe(
        self, filters: Iterable[str], qos: int, on_message: OnMessage | None = None
    ) -> None:
        """Without a Session, `on_message` gets each message, which is then acknowledged.

        Either way aiomqtt's unbounded queue and its task per message are bypassed.
        """
        if on_message:

            def deliver(_client: object, _userdata: object, message: MQTTMessage) -> None:
                on_message(message.topic, bytes(message.payload), message.retain)

            self._paho.on_message = deliver
        for topic in dict.fromkeys(filters):
            (code,) = await self._client.subscribe(topic, **self._subscription(topic, qos))
            if getattr(code, "is_failure", False):
                raise BrokerError(f"MQTT broker {self._url}: subscription to {topic!r} refused")

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        for topic in filters:
            await self._client.unsubscribe(topic)

    def pause_reading(self) -> None:
        if not self._paused and (link := self._paho.socket()):
            self._paused = True
            self._loop.remove_reader(link.fileno())

    def resume_reading(self) -> None:
        if self._paused and (link := self._paho.socket()):
            self._paused = False
            self._loop.add_reader(link.fileno(), self._paho.loop_read)

    async def wait_until_lost(self) -> None:
        """Wait for as long as the connection lasts, then raise."""
        await asyncio.shield(self._client._disconnected)
        raise BrokerError(f"MQTT broker {self._url}: connection closed")

    def close(self) -> None:
        """Release whatever a failure left open."""
        self._paho._sock_close()
        # Mark a disconnection as seen, or asyncio reports it with a traceback at exit.
        if self._client._disconnected.done() and not self._client._disconnected.cancelled():
            self._client._disconnected.exception()

    def _subscription(self, topic: str, qos: int) -> dict[str, Any]:
        if not self.version_5:
            return {"qos": qos}
        properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
        if self._tags_filters:
            properties.SubscriptionIdentifier = crc32(topic.encode()) % _LARGEST_SUBSCRIPTION_ID + 1
        # A resumed QoS 1 subscription has missed nothing, so it needs no retained message.
        options = SubscribeOptions(qos, retainHandling=1 if qos else 0)
        return {"options": options, "properties": properties}

    def _on_connect(self, paho: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        self.resumed = flags.session_present
        self._tags_filters = bool(getattr(properties, "SubscriptionIdentifierAvailable", True))
        self._client._on_connect(paho, data, flags, reason, properties)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._client._connected.done():  # aiomqtt would wait for its timeout.
            self._client._connected.set_exception(_HungUpError("connection closed by the broker"))
        self._client._on_disconnect(*arguments)

    def _write(self, packets: bytes) -> None:
        """At once if possible, since paho's queue takes two more turns of the event loop."""
        paho, sent = self._paho, 0
        link = paho.socket()
        if type(link) is socket.socket and not paho._out_packet:  # Neither TLS nor a WebSocket.
            try:
                sent = link.send(packets)
                paho._last_msg_out = time.monotonic()
            except OSError:  # Full or broken: paho deals with both.
                pass
        if link and sent < len(packets):
            paho._packet_queue(PUBACK, packets[sent:], 0, 1)  # A type that it merely writes.

    def _read(self) -> MQTTErrorCode:
        """Stands in for paho's reading of one packet, and takes all that have arrived."""
        while link := self._paho.socket():
            try:
                chunk = self._paho._sock_recv(_READ_BYTES)
                if not chunk:
                    return MQTTErrorCode.MQTT_ERR_CONN_LOST
                messages = self._reader.feed(bytes(chunk))
            except BlockingIOError:
                break
            except (OSError, IndexError):  # The second is a malformed packet.
                return MQTTErrorCode.MQTT_ERR_CONN_LOST
            self._paho._last_bytes_received = self._loop.time()
            if messages:
                self._on_messages(self, messages)
            if not (hasattr(link, "pending") and link.pending()):  # TLS may hold more.
                break
        return MQTTErrorCode.MQTT_ERR_AGAIN

    def _pass_to_paho(self, command: int, body: bytes) -> None:
        self._paho._in_packet.update(
            command=command, packet=bytearray(body), remaining_length=len(body)
        )
        if self._paho._packet_handle():
            raise ConnectionError("refused or malformed")


def _session_arguments(session: Session | None, *, version_5: bool) -> dict[str, Any]:
    if session is None:
        return {}
    if not version_5:
        return {"identifier": session.client_id, "clean_session": not session.persistent}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.ReceiveMaximum = RECEIVE_MAXIMUM
    properties.SessionExpiryInterval = _NEVER_EXPIRES if session.persistent else 0
    return {
        "identifier": session.client_id,
        "protocol": aiomqtt.ProtocolVersion.V5,
        "clean_start": not session.persistent,
        "properties": properties,
    }


def _may_lack_version_5(error: aiomqtt.MqttError) -> bool:
    refusals = ("Unsupported protocol version", "Protocol error", "Malformed packet")
    return isinstance(error, _HungUpError) or str(getattr(error, "rc", "")) in refusals


@asynccontextmanager
async def connect(
    config: MqttConfig | str, *, will: Will | None = None, session: Session | None = None
) -> AsyncIterator[Connection]:
    """Connect once. Any MQTT failure, on entry or within the block, leaves it as a BrokerError."""
    try:
        broker = BrokerUrl.parse(config if isinstance(config, str) else config.url or "")
    except ValueError as error:
        raise UserError(f"broker URL: {error}") from None
    if isinstance(config, str):
        config = MqttConfig.model_construct(url=config)
    try:
        # MQTT 5 is tried twice, since a broker that is restarting also hangs up.
        for version_5 in (True, True, False) if session else (False,):
            client = aiomqtt.Client(
                **client_arguments(config),
                **_session_arguments(session, version_5=version_5),
                will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True) if will else None,
                keepalive=_KEEPALIVE_SECONDS,
                timeout=_TIMEOUT_SECONDS,
                # Otherwise a small reply can wait 40 ms for the peer's delayed acknowledgement.
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            connection = Connection(client, broker, session, version_5=version_5)
            async with AsyncExitStack() as opened:
                opened.callback(connection.close)
                try:
                    await opened.enter_async_context(client)
                except aiomqtt.MqttError as error:
                    if version_5 and _may_lack_version_5(error):
                        continue
                    raise
                yield connection
                return
    except (aiomqtt.MqttError, ConnectionError, ssl.SSLError, AccessError) as error:
        cause = explain(error, config, hung_up=isinstance(error, _HungUpError))
        raise BrokerError(f"MQTT broker {broker}: {cause}") from None
