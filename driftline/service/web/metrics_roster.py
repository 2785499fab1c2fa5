"""Which devices of a stream have series of their own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from driftline.config.root import MetricsConfig
from driftline.engine.devices.device import Device
from driftline.engine.stream import Stream


def is_silent(device: Device, now: float) -> bool:
    """Unlike `is_stale`, this holds after a reset too, so that no series expires unannounced."""
    return now - device.last_arrival > device.stream.config.stale_after and not device.frozen


@dataclass(slots=True)
class _Place:
    device: Device  # Kept, since the stream may evict it before its series expire.
    silent_since: float | None = None  # The first scrape that showed it silent.


class Roster:
    """A device keeps its place until it expires, so the series are the same at each scrape."""

    def __init__(self) -> None:
        self._places: dict[str, _Place] = {}
        self.omitted = {"live": 0, "silent": 0}

    @property
    def devices(self) -> list[Device]:
        return [place.device for place in self._places.values()]

    def refresh(self, stream: Stream, config: MetricsConfig, now: float) -> Iterator[None]:
        """Yields wherever the caller may let other work run."""
        for name, place in list(self._places.items()):
            place.device = stream.devices.get(name, place.device)
            if not is_silent(place.device, now):
                place.silent_since = None
            elif place.silent_since is None:
                place.silent_since = now
            expired = (
                place.silent_since is not None and now - place.silent_since > config.expire_after
            )
            if expired or place.device.stream is not stream:
                del self._places[name]
            yield
        while len(self._places) > config.max_devices:  # A reload has lowered it.
            self._places.popitem()
        self.omitted = {"live": 0, "silent": 0}
        oldest = now - stream.config.stale_after - config.expire_after
        devices = list(stream.devices.values())
        for start in range(0, len(devices), 1000):
            self._admit(devices[start : start + 1000], config.max_devices, oldest, now)
            yield

    def _admit(self, devices: Iterable[Device], cap: int, oldest: float, now: float) -> None:
        for device in devices:
            if device.name in self._places or (device.last_arrival < oldest and not device.frozen):
                continue
            silent = is_silent(device, now)
            if len(self._places) < cap:
                self._places[device.name] = _Place(device, now if silent else None)
            else:
                self.omitted["silent" if silent else "live"] += 1
