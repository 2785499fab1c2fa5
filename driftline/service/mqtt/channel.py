"""The life of one socket: reading it, matching answers to requests, and its end.

aiomqtt opens and closes the connection. Its calls neither give a refusal's reason nor end with
the connection, so requests go to the public API of the paho client beneath it.
"""

import asyncio
import math
import socket
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from driftline.service.mqtt.packets import Message
from driftline.service.mqtt.wire import FastWire, StockWire, UnreadableError

SILENCE_SECONDS = 10.0

_MOST_UNSENT_PACKETS = 5000
# A broker whose window is full sends more only when we acknowledge, so a rest would slow it.
_ALERT_SECONDS = 0.1
_READING_SECONDS = 0.005  # After a read that takes longer, more is likely to be waiting.
_FLOOD_BYTES = 1 << 14  # Once a rest gathers this much, wake-ups cost little beside the messages.

Answer = asyncio.Future[Any]
"""Gives the broker's reason code or codes, or None if the connection ends first."""


class _Outgoing(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    answer: Answer


class Channel:
    """Calls `on_accepted` with the flags and properties of CONNACK, and then `on_messages`.

    A wake-up costs more than several messages. So while they come closer together than the seconds
    that `slack` gives, the socket is not watched, but read once after each rest of that length.
    """

    def __init__(
        self,
        client: aiomqtt.Client,
        on_accepted: Callable[[Any, Any], None],
        on_messages: Callable[[list[Message]], None],
        *,
        version_5: bool,
        fast: bool,
        read_bytes: int,
        slack: Callable[[], float],
    ) -> None:
        paho: Any = client._client  # noqa: SLF001  # aiomqtt has no public way to it.
        self.paho = paho
        self.window = 1  # The publications that may be unanswered at once.
        self.ended = asyncio.Event()
        self.cause: str | Exception = "connection closed"  # An exception is `on_messages`'s.
        self.hung_up = False  # Whether it ended before CONNACK.
        self.unreadable = False
        self._wire = (FastWire if fast and FastWire.suits(paho) else StockWire)(
            paho, version_5=version_5
        )
        self._on_accepted = on_accepted
        self._on_messages = on_messages
        self._read_bytes = read_bytes
        self._slack = slack
        self._rest: asyncio.TimerHandle | None = None
        self._last_read = self._alert_until = -math.inf
        self._loop = asyncio.get_running_loop()
        self._awaits_connack = True
        self._accepted = False
        self._paused = False
        self._unsent = 0  # Publications since paho last had nothing to write.
        self._requests: dict[int, Answer] = {}
        self._waiting: deque[_Outgoing] = deque()
        self._in_flight: dict[int, tuple[Answer, Any]] = {}
        self._silent_since = 0.0
        self._watch: asyncio.TimerHandle | None = None
        self._tell_opened, paho.on_socket_open = paho.on_socket_open, self._on_socket_open
        self._tell_connected, paho.on_connect = paho.on_connect, self._on_connect
        self._tell_ended, paho.on_disconnect = paho.on_disconnect, self._on_disconnect
        paho.on_subscribe = paho.on_unsubscribe = self._on_answer
        paho.on_publish = self._on_publish
        paho.max_inflight_messages_set(0)  # Its window cannot be changed after CONNACK.
        paho.disable_logger()  # It costs a logging call for every packet.

    @property
    def congested(self) -> bool:
        is_long = self._unsent > _MOST_UNSENT_PACKETS
        return is_long and self.paho.want_write() and not self.ended.is_set()

    def send(self, topic: str, payload: bytes, retain: bool) -> None:
        """Publish at QoS 0."""
        if not self.ended.is_set():
            self._unsent = self._unsent + 1 if self.paho.want_write() else 0
            self._wire.publish(topic, payload, retain)

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> Answer:
        """Messages go out in the order of the calls. QoS 0 is answered once it is written."""
        answer = self._loop.create_future()
        if self.ended.is_set():
            answer.set_result(None)
        else:
            self._waiting.append(_Outgoing(topic, payload, qos, retain, answer))
            self._fill_window()
        return answer

    async def request(self, call: Callable[[], tuple[int, int]]) -> Any:
        """Make paho subscribe or unsubscribe, and return what an `Answer` gives."""
        if self.ended.is_set():
            return None
        _, packet_id = call()
        answer = self._requests[packet_id] = self._loop.create_future()
        self._expect_answer()
        return await answer

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if not self.ended.is_set():
            self._wire.acknowledge(packet_ids)
            self._stay_alert()

    def pause_reading(self) -> None:
        if not self._paused and not self.ended.is_set():
            self._paused = True
            self._cancel_rest()
            self._loop.remove_reader(self.paho.socket().fileno())

    def resume_reading(self) -> None:
        if self._paused:
            self._paused = False
            self._start_reading()

    def close(self) -> None:
        """Release whatever a failure left open."""
        self._awaits_connack = False
        self._end("connection closed")

    def _on_socket_open(self, paho: Any, data: Any, link: Any) -> None:
        """Runs on the thread that connects."""
        if isinstance(link, socket.socket):
            # Otherwise a small reply can wait 40 ms for the peer's delayed acknowledgement.
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._tell_opened(paho, data, link)
        self._loop.call_soon_threadsafe(self._start_reading)

    def _start_reading(self) -> None:
        if self.ended.is_set():
            self._release_socket()
        elif link := self.paho.socket():
            self._silent_since = self._loop.time()
            self._loop.add_reader(link.fileno(), self._on_readable, link)

    def _on_readable(self, link: Any) -> None:
        self._cancel_rest()
        before = self._last_read
        taken = self._read(link)
        if (seconds := self._may_rest(taken)) and self._last_read - before < seconds:
            self._loop.remove_reader(link.fileno())
            self._rest = self._loop.call_later(seconds, self._after_rest, link)

    def _after_rest(self, link: Any) -> None:
        self._rest = None
        until = self._loop.time() + _READING_SECONDS
        # TLS and WebSockets give one record or frame at a time.
        taken = self._read(link) if type(link) is socket.socket else self._read(link, until)
        if (seconds := self._may_rest(taken)) and self._loop.time() < until:
            self._rest = self._loop.call_later(seconds, self._after_rest, link)
        elif not self._paused:
            self._start_reading()

    def _may_rest(self, taken: int) -> float:
        """For how many seconds, after a read of this many bytes."""
        if self._last_read < self._alert_until or not 0 < taken < _FLOOD_BYTES:
            return 0.0
        return 0.0 if self._paused or self.ended.is_set() else self._slack()

    def _stay_alert(self) -> None:
        """The broker may answer what was just sent."""
        self._alert_until = self._loop.time() + _ALERT_SECONDS
        if self._rest:
            self._cancel_rest()
            self._start_reading()

    def _cancel_rest(self) -> None:
        if self._rest:
            self._rest.cancel()
            self._rest = None

    def _read(self, link: Any, until: float = -math.inf) -> int:
        """Pass on what has arrived, reading again while there is time. Returns its bytes."""
        self._silent_since = self._last_read = self._loop.time()
        wire, total, pending = self._wire, 0, getattr(link, "pending", None)
        while True:
            taken = 0
            try:
                taken = wire.read(self._read_bytes)
            except UnreadableError:
                self.unreadable = self._accepted
                self._end("connection closed")
                self.cause = "it sent a packet that paho-mqtt cannot read"
            except OSError as error:
                self._end(error.strerror or str(error))
            total += taken
            if messages := wire.messages:
                wire.messages = []
                try:
                    self._on_messages(messages)
                except Exception as error:
                    self._end("connection closed")
                    self.cause = error
            if self.ended.is_set():
                return total
            goes_on = taken and total < _FLOOD_BYTES and self._loop.time() < until
            if not (goes_on or (pending and pending())):  # TLS may hold more.
                return total

    def _on_connect(self, paho: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._awaits_connack = False
        if not reason.is_failure:
            self._accepted = True
            self._on_accepted(flags, properties)
        self._tell_connected(paho, data, flags, reason, properties)

    def _on_disconnect(self, _paho: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        has_reason = flags.is_disconnect_packet_from_server and reason.is_failure
        is_told = has_reason or reason == "Keep alive timeout"
        self._end(f"connection closed ({reason})" if is_told else "connection closed")

    def _on_answer(self, _paho: Any, _data: Any, packet_id: int, reasons: Any, _: Any) -> None:
        if answer := self._requests.pop(packet_id, None):
            _give(answer, reasons)

    def _on_publish(self, _paho: Any, _data: Any, packet_id: int, reason: Any, _: Any) -> None:
        if packet_id in self._in_flight:
            self._loop.call_soon(self._settle, packet_id, reason)

    def _settle(self, packet_id: int, reason: Any) -> None:
        """paho numbers QoS 0 too, so the id alone may be that of a much later message."""
        answer, progress = self._in_flight.get(packet_id, (None, None))
        if answer and progress and progress.is_published():
            del self._in_flight[packet_id]
            _give(answer, reason)
            self._fill_window()

    def _fill_window(self) -> None:
        while self._waiting and len(self._in_flight) < self.window:
            *message, answer = self._waiting.popleft()
            if answer.cancelled():
                continue
            progress = self.paho.publish(*message)
            while progress.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:  # That id is still in use.
                progress = self.paho.publish(*message)
            self._in_flight[progress.mid] = (answer, progress)
            self._expect_answer()

    def _expect_answer(self) -> None:
        self._stay_alert()
        self._silent_since = self._loop.time()
        if not self._watch:
            self._watch = self._loop.call_later(SILENCE_SECONDS, self._check_silence)

    def _check_silence(self) -> None:
        """An answer can be behind any amount of data, so only silence is a failure."""
        self._watch = None
        if not self._requests and not self._in_flight:
            return
        if self._paused or self.paho.want_write():  # The keep-alive covers these.
            self._silent_since = self._loop.time()
        left = self._silent_since + SILENCE_SECONDS - self._loop.time()
        if left > 0:
            self._watch = self._loop.call_later(left, self._check_silence)
        else:
            self._end(f"no answer for {SILENCE_SECONDS:g} s")

    def _end(self, cause: str) -> None:
        if self.ended.is_set():
            return
        self.ended.set()
        self.cause = cause
        self._cancel_rest()
        self._release_socket()
        if self._watch:
            self._watch.cancel()
        # In the order of the calls, so that callers who try again keep their order.
        for answer, _ in self._in_flight.values():
            _give(answer, None)
        for answer in [*(each.answer for each in self._waiting), *self._requests.values()]:
            _give(answer, None)
        self._in_flight.clear()
        self._waiting.clear()
        self._requests.clear()
        if self._awaits_connack:  # aiomqtt would wait for its timeout.
            self.hung_up = True
            refusal = ReasonCode(PacketTypes.CONNACK, "Unspecified error")
            self._tell_connected(self.paho, None, None, refusal, None)
        else:
            self.report_any_end()

    def report_any_end(self) -> None:
        """To aiomqtt, which forgets an end that comes while it is still connecting."""
        if self.ended.is_set():  # As a success, since nobody would ask it for a failure.
            normal = ReasonCode(PacketTypes.DISCONNECT, "Normal disconnection")
            self._tell_ended(self.paho, None, None, normal, None)

    def _release_socket(self) -> None:
        """Without a DISCONNECT, so that the broker publishes the will."""
        paho = self.paho
        if paho.on_socket_close and (link := paho.socket()):
            paho.on_socket_unregister_write(paho, None, link)
            paho.on_socket_close(paho, None, link)
            paho.on_socket_close = None
            paho.on_socket_register_write = paho.on_socket_unregister_write = None
            link.close()


def _give(answer: Answer, result: object) -> None:
    if not answer.done():
        answer.set_result(result)
