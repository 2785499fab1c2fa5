"""The path from message to estimate, free of I/O and of the clock."""

from collections.abc import Iterator, Mapping

from driftline.service.device import Device, EstimateMessage
from driftline.service.stream import OnEvent, OnReject, Stream
from driftline.service.stream_config import StreamConfig
from driftline.service.topics import Router

_MAX_CACHED_TOPICS = 200_000


class Engine:
    """Routes each message to its streams. The service and replay both run on this."""

    def __init__(
        self,
        streams: Mapping[str, StreamConfig],
        on_reject: OnReject | None = None,
        on_event: OnEvent | None = None,
    ) -> None:
        self.streams = {
            name: Stream(name, config, on_reject, on_event) for name, config in streams.items()
        }
        self._router = Router({name: config.topic for name, config in streams.items()})
        self._routes: dict[str, tuple[tuple[Stream, str], ...]] = {}

    def handle(
        self, topic: str, payload: bytes, arrival: float, retained: bool = False
    ) -> list[Device]:
        """Take one message, and return the devices that accepted a sample from it."""
        routes = self._routes.get(topic)
        if routes is None:
            routes = self._route(topic)
        changed = []
        for stream, name in routes:
            if device := stream.handle(name, payload, arrival, retained):
                changed.append(device)
        return changed

    def devices(self) -> Iterator[Device]:
        for stream in self.streams.values():
            yield from stream.devices.values()

    def estimates(self, now: float | None = None) -> Iterator[EstimateMessage]:
        """Each stream's devices, then its fused estimate. Without `now`, nothing is stale."""
        for stream in self.streams.values():
            for device in stream.devices.values():
                if message := stream.estimate(device, now):
                    yield message
            if stream.config.fuse and stream.samples and (message := stream.estimate(None, now)):
                yield message

    def _route(self, topic: str) -> tuple[tuple[Stream, str], ...]:
        if len(self._routes) >= _MAX_CACHED_TOPICS:
            self._routes.clear()
        routes = tuple((self.streams[name], device) for name, device in self._router.route(topic))
        self._routes[topic] = routes
        return routes
