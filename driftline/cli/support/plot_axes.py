"""The ranges and the time axis of a plot."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from driftline.config.clocks import find_zone
from driftline.config.stream import StreamConfig
from driftline.kernels.arrays import Array

_EPOCH_FROM = 1e8  # three years: longer than a clock that counts from boot is likely to run
_EPOCH_TO = 5e10  # within the years that datetime knows
_HOUR = 3600.0
_DAY = 86_400.0
_CALENDAR_COUNT = re.compile(r"(year|month|week|day|hour|minute)s?")


class TimeAxis:
    def __init__(self, times: Array, config: StreamConfig) -> None:
        self._span = np.array([np.nanmin(times), np.nanmax(times)])
        latest = np.abs(self._span).max()
        self._dated = not config.sample_period and _EPOCH_FROM < latest < _EPOCH_TO
        self._config = config
        length, field = np.ptp(self._span), config.time or ""
        self._label, self._seconds = "time (s)", 1.0
        if self._dated or length > 4 * _DAY:
            self._label, self._seconds = "time (days)", _DAY
        elif length > 4 * _HOUR:
            self._label, self._seconds = "time (h)", _HOUR
        if not (self._dated or config.time_unit) and _CALENDAR_COUNT.fullmatch(field.lower()):
            self._label, self._seconds = field, 1.0

    def place(self, times: Array) -> Array:
        return times / self._seconds

    def label(self, axes: Axes) -> None:
        start, end = self.place(self._span).tolist()
        if start < end:
            axes.set_xlim(start, end)
        if self._dated:
            zone = find_zone(self._config.timezone) if self._config.timezone else dates.UTC
            locator = dates.AutoDateLocator(zone, minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
            axes.set_xlabel(f"time ({zone})" if end - start < 30 else "date")
        else:
            axes.set_xlabel(self._label)


def estimate_limits(bands: Sequence[Array]) -> tuple[float, float] | None:
    """A range for (value, low, high) series that leaves out where they are very uncertain."""
    cells = []
    for value, low, high in bands:
        width = high - low
        # Exact values, such as a countdown that has ended, say nothing of the usual width.
        if (uncertain := np.isfinite(width) & (width > 0)).any():
            usual = np.quantile(width[uncertain], 0.75)
            # A wide interval is shown all the same if it is small beside the estimate's travel.
            travel = np.ptp(value[width <= usual])
            shown = uncertain & (width <= max(2.5 * usual, travel / 2))
            cells.append(_without_wild_start(value[width == 0]))
            cells += [_without_wild_start(series[shown]) for series in (low, high)]
        else:
            cells.append(value)
    return _padded(np.concatenate(cells))


def signal_limits(
    series: Sequence[Array], cover: Sequence[Array] = ()
) -> tuple[float, float] | None:
    """A range for all of `cover`, and for `series` less the wild values of their start."""
    return _padded(np.concatenate([*cover, *map(_without_wild_start, series)]))


def _without_wild_start(series: Array) -> Array:
    series = series[np.isfinite(series)]
    start, rest = np.split(series, [len(series) // 20])
    if not len(start):
        return series
    reach = np.ptp(rest) / 2
    return np.append(start[(start >= rest.min() - reach) & (start <= rest.max() + reach)], rest)


def _padded(cells: Array) -> tuple[float, float] | None:
    cells = cells[np.isfinite(cells)]
    if not len(cells):
        return None
    low, high = float(cells.min()), float(cells.max())
    margin = max(0.08 * (high - low), 1e-6 * abs(high)) or 1.0
    return low - margin, high + margin
