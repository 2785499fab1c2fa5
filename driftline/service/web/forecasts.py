"""The forecasts that the live page draws, worked out only for a device that it asks for."""

import logging
import time
from typing import Any, NamedTuple

from driftline.engine.devices.device import Device
from driftline.models.base import Model
from driftline.models.compiled import CompiledModel
from driftline.models.reports import Path
from driftline.service.web.history import MOST_VIEWED

log = logging.getLogger(__name__)

FRESH_SECONDS = 1.0  # Messages wait while a forecast runs, so all viewers share one for this long.

Cards = list[dict[str, Any]]


class _Kept(NamedTuple):
    model: Model
    samples: int
    made: float
    cards: Cards | None


class Forecasts:
    def __init__(self) -> None:
        self._kept: dict[Device, _Kept] = {}

    def of(self, device: Device) -> Cards | None:
        """One card for each entry of `time_until`, or None if the model failed."""
        kept, now = self._kept.pop(device, None), time.monotonic()
        if (
            kept is None
            or kept.model is not device.model  # A reset builds a new model.
            or (kept.samples != device.samples and now - kept.made >= FRESH_SECONDS)
        ):
            try:
                cards = _cards(device)
            except Exception:  # The rest of the device's view is still worth showing.
                cards = None
                if kept is None or kept.cards is not None:
                    log.exception("a forecast failed in the stream %s", device.stream.name)
            kept = _Kept(device.model, device.samples, now, cards)
        self._kept[device] = kept
        if len(self._kept) > MOST_VIEWED:
            del self._kept[next(iter(self._kept))]
        return kept.cards


def _cards(device: Device) -> Cards:
    model, conditions = device.model, getattr(device.stream.config.model, "time_until", None)
    if not conditions or not isinstance(model, CompiledModel):
        return []
    # The history's latest point may be older than the path, and the two must agree.
    report, paths = model.report(), {path.name: path for path in model.paths()}
    cards = []
    for name, condition in conditions.items():
        wait, path = report.estimates[name], paths.get(name)
        # A null wait means "not expected" only once the model knows enough to say so.
        known = report.status == "tracking" or (report.status == "unexcited" and path is not None)
        cards.append(
            {
                "name": name,
                "condition": condition,
                "known": known,
                "wait": {"value": wait.value, "low": wait.low, "high": wait.high},
                "path": None if path is None else _course(path),
            }
        )
    return cards


def _course(path: Path) -> dict[str, Any]:
    columns = {key: getattr(path, key).tolist() for key in ("seconds", "value", "low", "high")}
    return {"subject": path.subject, "unit": path.unit, "goal": path.goal, **columns}
