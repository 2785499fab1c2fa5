"""The path from message to estimate, free of I/O and of the clock."""

from collections.abc import Iterator, Mapping

from driftline.config.stream import StreamConfig
from driftline.config.topics import Router
from driftline.engine.devices.device import Device
from driftline.engine.messages import EstimateMessage
from driftline.engine.stream import OnEvent, OnNotice, OnReject, Stream

_MAX_CACHED_TOPICS = 20_000
_LONGEST_CACHED_TOPIC = 256

Route = tuple[Stream, str, tuple[int, ...] | None]
"""A stream, its `address`, and with per-signal topics the signals that this one carries."""


def _class_of(config: StreamConfig) -> type[Stream]:
    if not config.is_sparkplug:
        return Stream
    from driftline.engine.sparkplug.stream import SparkplugStream  # It loads protobuf.

    return SparkplugStream


class Engine:
    """Routes each message to its streams. The service and replay both run on this."""

    def __init__(
        self,
        streams: Mapping[str, StreamConfig],
        on_reject: OnReject | None = None,
        on_event: OnEvent | None = None,
        on_notice: OnNotice | None = None,
    ) -> None:
        self.streams = {
            name: _class_of(config)(name, config, on_reject, on_event, on_notice)
            for name, config in streams.items()
        }
        self._router = Router({name: config.filters for name, config in streams.items()})
        self._routes: dict[str, tuple[Route, ...]] = {}

    def handle(
        self, topic: str, payload: bytes, arrival: float, retained: bool = False
    ) -> list[Device]:
        """Take one message, and return the devices that accepted a sample from it."""
        routes = self._routes.get(topic)
        if routes is None:
            routes = self.route(topic)
        changed = []
        for stream, name, signals in routes:
            changed += stream.handle(name, payload, arrival, retained, signals)
        return changed

    def flush(self, now: float | None = None) -> list[Device]:
        """Release what waits in the devices that are idle at `now`, or else in all of them."""
        return [device for stream in self.streams.values() for device in stream.flush(now)]

    def devices(self) -> Iterator[Device]:
        for stream in self.streams.values():
            yield from stream.devices.values()

    def estimates(self, now: float | None = None) -> Iterator[EstimateMessage]:
        """Each stream's devices, then its fused estimate. Without `now`, nothing is stale."""
        for stream in self.streams.values():
            for device in stream.devices.values():
                if message := stream.estimate(device, now):
                    yield message
            if stream.config.fuse and stream.devices and (message := stream.estimate(None, now)):
                yield message

    def routes(self, topic: str) -> tuple[Route, ...]:
        """As `route`, from its cache if it can."""
        routes = self._routes.get(topic)
        return self.route(topic) if routes is None else routes

    def route(self, topic: str) -> tuple[Route, ...]:
        routes = tuple(
            (
                stream := self.streams[name],
                stream.address(topic, device),
                stream.signals_on(matched),
            )
            for name, device, matched in self._router.route(topic)
        )
        if len(self._routes) >= _MAX_CACHED_TOPICS:
            self._routes.clear()
        if len(topic) <= _LONGEST_CACHED_TOPIC:
            self._routes[topic] = routes
        return routes
