"""The MQTT client: connecting, and keeping within what the broker allows."""

import logging
import secrets
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple
from zlib import crc32

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from driftline.config.access import MqttConfig
from driftline.config.addresses import BrokerUrl
from driftline.config.secrets import AccessError
from driftline.errors import UserError
from driftline.service.mqtt.channel import Answer, Channel
from driftline.service.mqtt.credentials import client_arguments
from driftline.service.mqtt.limits import LIMITATIONS, NEVER_EXPIRES, Limits, overlap
from driftline.service.mqtt.packets import Message, publish_size
from driftline.service.mqtt.refusals import explain

RECEIVE_MAXIMUM = 4096
"""The unacknowledged messages that an MQTT 5 broker may send."""

_TIMEOUT_SECONDS = 10
_READ_BYTES = 1 << 17
_LARGEST_SUBSCRIPTION_ID = (1 << 28) - 1
_LACKS_VERSION_5 = ("Unsupported protocol version", "Protocol error", "Malformed packet")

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


@dataclass(slots=True)
class _Memory:
    """What one connection of a session leaves to the next."""

    # Some brokers refuse an empty id, and all must accept 23 letters and digits.
    client_id: str = field(default_factory=lambda: f"driftline{secrets.token_hex(7)}")
    logged: set[str] = field(default_factory=set)
    limits_without_5: Limits | None = None  # Set once MQTT 5 has proved unreadable.


@dataclass(frozen=True, slots=True)
class Session:
    """For a consumer that acknowledges messages itself. They may come before any `subscribe`.

    Use the same one to connect again.
    """

    client_id: str | None
    persistent: bool
    on_messages: Callable[["Connection", list[Message]], None]
    slack: Callable[[], float] = lambda: 0.0
    """The seconds for which a message may now wait in the socket, to be read with others."""
    memory: _Memory = field(default_factory=_Memory, repr=False, compare=False)


class Connection:
    """One network connection. Packet ids mean nothing on any other.

    What it publishes is lowered to the broker's limits, and dropped if it is too large.
    """

    def __init__(
        self,
        client: aiomqtt.Client,
        url: BrokerUrl,
        session: Session,
        limits: Limits,
        *,
        version_5: bool,
        fast: bool,
    ) -> None:
        self.version_5 = version_5
        self.resumed = False
        self.client_id = client.identifier
        self.limits = limits
        self.limitations: dict[str, str] = {}  # by a short code, what the broker costs the user
        self.must_reconnect = False
        self._url = url
        self._session = session
        self._on_messages = session.on_messages
        self._filters: set[str] = set()
        self._largest_dropped = 0
        self._refused_topic: str | None = None
        self.channel = Channel(
            client,
            self._on_accepted,
            self._receive,
            version_5=version_5,
            fast=fast,
            read_bytes=_READ_BYTES,
            slack=session.slack,
        )
        self._paho = self.channel.paho

    @property
    def largest_packet(self) -> int | None:
        """The most bytes that the broker takes in one packet, if it has said."""
        return self.limits.largest_packet

    @property
    def congested(self) -> bool:
        """Whether the broker is behind in taking what we publish."""
        return self.channel.congested

    async def publish(
        self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False
    ) -> None:
        """Return once the message is written (QoS 0) or answered. A refusal is a limitation."""
        data = payload.encode() if isinstance(payload, str) else payload
        if (answer := self._publish(topic, data, qos, retain)) and await answer is None:
            raise self._loss()

    async def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Publish as surely as the broker allows. False if it is worth trying again on another
        connection; True once the broker has taken the message, or will never take it.

        Calls may overlap, and their messages go out in the order in which they began.
        """
        try:
            answer = self._publish(topic, payload, 1, retain)
        except ValueError as error:  # Our prefix can push a topic past MQTT's limit.
            log.warning("cannot publish on %.80r: %s", topic, error)
            return True
        if answer is None:
            return True
        reason = await answer
        return reason is not None and str(reason) != "Quota exceeded"

    def publish_nowait(self, topic: str, payload: bytes, *, retain: bool, qos: int = 0) -> None:
        """Send or queue a message, without the cost of a task."""
        limits = self.limits
        if qos:
            self._publish(topic, payload, qos, retain)
        elif limits.largest_packet is None or self._fits(topic, payload, 0):
            self.channel.send(topic, payload, retain and limits.retain)

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """Acknowledge QoS 1 messages; do nothing if the connection has ended."""
        self.channel.acknowledge(packet_ids)

    async def subscribe(
        self, filters: Iterable[str], qos: int, on_message: OnMessage | None = None
    ) -> None:
        """Without a Session, `on_message` gets each message, which is then acknowledged.

        A filter of a sort that the broker has ruled out is left out, as a limitation.
        """
        if on_message:
            self._on_messages = partial(_hand_over, on_message)
        for topic in dict.fromkeys(filters):
            if what := self.limits.forbidden_in(topic):
                self._limit("filter_unavailable", what=what, topic=topic)
                continue
            options = self._subscription(topic, qos)
            codes = await self._request(partial(self._paho.subscribe, topic, **options))
            if not codes or codes[0].is_failure:
                raise BrokerError(f"MQTT broker {self._url}: subscription to {topic!r} refused")
            if qos and codes[0].value == 0:
                self._limit("subscribe_qos_0", topic=topic)
            if self.version_5 and not self.limits.filter_ids:
                for other in self._filters - {topic}:
                    if overlap(topic, other):
                        self._limit("overlapping_filters", topic=topic, other=other)
            self._filters.add(topic)

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        for topic in filters:
            if not self.limits.forbidden_in(topic):
                await self._request(partial(self._paho.unsubscribe, topic))
            self._filters.discard(topic)

    def pause_reading(self) -> None:
        self.channel.pause_reading()

    def resume_reading(self) -> None:
        self.channel.resume_reading()

    async def wait_until_lost(self) -> None:
        """Wait for as long as the connection lasts, then raise."""
        await self.channel.ended.wait()
        raise self._loss()

    def close(self) -> None:
        """Release whatever a failure left open."""
        self.channel.close()
        if self.channel.unreadable and self.version_5:
            # The packet would come again, and MQTT 3.1.1 has no properties to stumble on.
            self._session.memory.limits_without_5 = self.limits

    def _loss(self) -> Exception:
        cause = self.channel.cause
        return BrokerError(f"MQTT broker {self._url}: {cause}") if isinstance(cause, str) else cause

    async def _request(self, call: Callable[[], tuple[int, int]]) -> Any:
        codes = await self.channel.request(call)
        if codes is None:
            raise self._loss()
        return codes

    def _publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> Answer | None:
        """None if the message is dropped."""
        qos = min(qos, self.limits.qos)
        if not self._fits(topic, payload, qos):
            return None
        answer = self.channel.publish(topic, payload, qos, retain and self.limits.retain)
        if qos:
            answer.add_done_callback(partial(self._note_answer, topic))
        return answer

    def _fits(self, topic: str, payload: bytes, qos: int) -> bool:
        size = publish_size(topic, payload, qos, version_5=self.version_5)
        limit = self.limits.largest_packet
        if limit is None or size <= limit:
            return True
        if size > self._largest_dropped:
            self._largest_dropped = size
            self._limit("packet_too_large", limit=limit, size=size, topic=topic)
        return False

    def _note_answer(self, topic: str, answer: Answer) -> None:
        if answer.cancelled() or (reason := answer.result()) is None:
            return
        if reason.is_failure:
            self._refused_topic = topic
            self._limit("publish_refused", topic=topic, reason=reason)
        elif topic == self._refused_topic:
            self.limitations.pop("publish_refused", None)

    def _limit(self, code: str, **details: object) -> None:
        self.limitations[code] = LIMITATIONS[code].format(**details)
        if code not in self._session.memory.logged:
            self._session.memory.logged.add(code)
            log.warning("MQTT broker %s: %s", self._url, self.limitations[code])

    def _subscription(self, topic: str, qos: int) -> dict[str, Any]:
        if not self.version_5:
            return {"qos": qos}
        properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
        if self.limits.filter_ids:
            properties.SubscriptionIdentifier = crc32(topic.encode()) % _LARGEST_SUBSCRIPTION_ID + 1
        # A resumed QoS 1 subscription has missed nothing, so it needs no retained message.
        options = SubscribeOptions(qos, retainHandling=1 if qos and self.limits.qos else 0)
        return {"options": options, "properties": properties}

    def _on_accepted(self, flags: Any, properties: Any) -> None:
        self.resumed = flags.session_present
        if self.version_5:
            self.limits = self.limits.after_connack(properties)
            self.client_id = getattr(properties, "AssignedClientIdentifier", self.client_id)
        limits = self.limits
        self.channel.window = limits.in_flight
        # paho 2.1 ignores the broker's keep-alive, and takes another only before it connects.
        self.must_reconnect = limits.keepalive < self._paho.keepalive and self.version_5
        if not limits.retain:
            self._limit("no_retain")
        if not limits.qos:
            self._limit("publish_qos_0")
        if self._session.persistent and limits.session_seconds < NEVER_EXPIRES:
            self._limit("session_capped", seconds=limits.session_seconds)
        if self._session.memory.limits_without_5:
            self._limit("mqtt_5_unreadable")

    def _receive(self, messages: list[Message]) -> None:
        if not self.must_reconnect:  # Otherwise they stay unacknowledged, and come again.
            self._on_messages(self, messages)


def _hand_over(on_message: OnMessage | None, connection: Connection, batch: list[Message]) -> None:
    for message in batch:
        if on_message and not message.is_copy:
            on_message(message.topic, message.payload, message.retained)
    connection.acknowledge([message.packet_id for message in batch if message.packet_id])


def _connect_arguments(
    session: Session, will: Will | None, limits: Limits, *, version_5: bool
) -> dict[str, Any]:
    arguments: dict[str, Any] = {
        "identifier": session.client_id or session.memory.client_id,
        "keepalive": limits.keepalive,
        "timeout": _TIMEOUT_SECONDS,
    }
    if will:
        arguments["will"] = aiomqtt.Will(*will, qos=min(limits.qos, 1), retain=limits.retain)
    if not version_5:
        return arguments | {"clean_session": not session.persistent}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.ReceiveMaximum = RECEIVE_MAXIMUM
    properties.SessionExpiryInterval = NEVER_EXPIRES if session.persistent else 0
    return arguments | {
        "protocol": aiomqtt.ProtocolVersion.V5,
        "clean_start": not session.persistent,
        "properties": properties,
    }


@asynccontextmanager
async def connect(
    config: MqttConfig | str,
    *,
    will: Will | None = None,
    session: Session | None = None,
    client_id: str | None = None,
) -> AsyncIterator[Connection]:
    """Connect once. Any MQTT failure, on entry or within the block, leaves it as a BrokerError.

    A client with neither a will nor a session speaks MQTT 3.1.1, and so learns of no limits.
    `client_id` is for one without a session. The default is a random one.
    """
    try:
        broker = BrokerUrl.parse(config if isinstance(config, str) else config.url or "")
    except ValueError as error:
        raise UserError(f"broker URL: {error}") from None
    if isinstance(config, str):
        config = MqttConfig.model_construct(url=config)
    is_service = bool(session or will)
    session = session or Session(client_id, False, partial(_hand_over, None))
    limits = session.memory.limits_without_5 or Limits()
    # MQTT 5 is tried twice, since a broker that is restarting also hangs up.
    tries_of_5 = 2 if is_service and not session.memory.limits_without_5 else 0
    try:
        while True:  # Each further turn asks for less.
            version_5 = tries_of_5 > 0
            client = aiomqtt.Client(
                **client_arguments(config),
                **_connect_arguments(session, will, limits, version_5=version_5),
            )
            connection = Connection(
                client, broker, session, limits, version_5=version_5, fast=is_service
            )
            async with AsyncExitStack() as opened:
                opened.callback(connection.close)
                try:
                    await opened.enter_async_context(client)
                except aiomqtt.MqttError as error:
                    reason, hung_up = str(getattr(error, "rc", "")), connection.channel.hung_up
                    if (lesser := limits.after_refusal(reason)) != limits:
                        limits = lesser
                    elif version_5 and (hung_up or reason in _LACKS_VERSION_5):
                        tries_of_5 -= 1
                    elif hung_up:
                        raise _HungUpError("connection closed by the broker") from None
                    else:
                        raise
                    continue
                connection.channel.report_any_end()
                if connection.must_reconnect:
                    limits = connection.limits
                    continue
                yield connection
                return
    except (aiomqtt.MqttError, ConnectionError, ssl.SSLError, AccessError) as error:
        cause = explain(error, config, hung_up=isinstance(error, _HungUpError))
        raise BrokerError(f"MQTT broker {broker}: {cause}") from None
