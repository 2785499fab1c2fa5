"""Following a stream sample by sample, after decoding and the checks on time."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Sequence

import numpy as np

from driftline.models.base import Log, Model


class Observer(ABC):
    @abstractmethod
    def sample(
        self, device: str, model: Model, time: float, values: Sequence[float], usable: bool
    ) -> None:
        """The model has just taken this sample. It may be read, but not changed."""

    @abstractmethod
    def interrupt(self, device: str) -> None:
        """The device's next sample is on a new clock."""


class LogGatherer(Observer):
    """Keeps the samples of every device, or of `only` one. A missing signal stays NaN."""

    def __init__(self, only: str | None = None) -> None:
        self._only = only
        self._runs: dict[str, list[tuple[array[float], array[float]]]] = {}

    def sample(
        self, device: str, model: Model, time: float, values: Sequence[float], usable: bool
    ) -> None:
        if self._only not in (None, device):
            return
        if device not in self._runs:
            self._runs[device] = [(array("d"), array("d"))]
        times, cells = self._runs[device][-1]
        times.append(time)
        cells.extend(values)

    def interrupt(self, device: str) -> None:
        if device in self._runs:
            self._runs[device].append((array("d"), array("d")))

    def logs(self) -> dict[str, list[Log]]:
        """Each device's unbroken runs."""
        return {
            device: [
                Log(np.frombuffer(times), np.frombuffer(cells).reshape(len(times), -1))
                for times, cells in runs
                if times
            ]
            for device, runs in self._runs.items()
        }
