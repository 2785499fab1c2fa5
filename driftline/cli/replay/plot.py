"""The figure of `replay --plot`."""

import math
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from driftline.cli.replay.history_trace import MOST_DEVICES, MOST_ESTIMATES, TraceSink
from driftline.cli.support.plot_axes import TimeAxis, estimate_limits, signal_limits
from driftline.cli.support.plot_style import COLOURS, DOTS, FEW_POINTS, GREY, save_figure, wrapped
from driftline.config.stream import StreamConfig
from driftline.kernels.arrays import Array

_BAND_ALPHA = 0.22
_EXPLAINED_KEYS = (
    *("target", "measured", "observations", "output"),
    *("voltage", "position", "temperature", "value"),
)


def save_plot(path: Path, sink: TraceSink, title: str, config: StreamConfig) -> None:
    save_figure(path, lambda: draw(sink, title, config))


def draw(sink: TraceSink, title: str, config: StreamConfig) -> Figure:
    tables = {device: trace.columns() for device, trace in sink.traces.items()}
    clock = TimeAxis(np.concatenate([table[0] for table in tables.values()]), config)
    for table in tables.values():
        table[0] = clock.place(table[0])
    predicting = [d for d, table in tables.items() if np.isfinite(table[1] - table[2]).any()]
    count = len(sink.units) + 2 * bool(predicting)
    columns = 1 if count <= 7 else 2
    rows = math.ceil(count / columns)
    figure = Figure((8.5 if columns == 1 else 13, 1.1 + 1.65 * rows), layout="constrained")
    figure.suptitle(wrapped(title, 90), fontweight="bold")
    panels: list[Axes] = []
    for index in range(count):  # down each column, so that the residuals stay under the signal
        place = index % rows * columns + index // rows + 1
        axes = figure.add_subplot(rows, columns, place, sharex=panels[0] if panels else None)
        panels.append(axes)
        if index % rows == rows - 1 or index == count - 1:
            clock.label(axes)
        else:
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)
        for trace, colour in zip(sink.traces.values(), COLOURS, strict=False):
            for mark in clock.place(np.array(trace.marks)).tolist():
                axes.axvline(mark, color=colour if len(tables) > 1 else GREY, ls="--", lw=0.8)

    for index, (name, unit) in enumerate(sink.units.items()):
        panels[index].set_ylabel(wrapped(f"{name} ({unit})" if unit else name, 22))
        _draw_estimate(panels[index], list(tables.values()), 3 + 3 * index)
    if predicting:
        device = predicting[0]
        _draw_fit(panels[-2], panels[-1], tables[device], COLOURS[list(tables).index(device)])
        panels[-2].set_ylabel(wrapped(_explained(config), 22))
        if len(tables) > 1:
            panels[-2].set_title(wrapped(device, 40))
    figure.align_ylabels()
    _add_legend(figure, sink)
    return figure


def _draw_estimate(axes: Axes, tables: list[Array], column: int) -> None:
    bands = [table[column : column + 3] for table in tables]
    limits = estimate_limits(bands)
    if limits is None:
        axes.text(0.5, 0.5, "not determined by this log", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    bottom, top = limits
    reach = 100 * (top - bottom)  # renderers fail on shapes that are vastly larger than the page
    for table, band, colour in zip(tables, bands, COLOURS, strict=False):
        value, low, high = band.clip(bottom - reach, top + reach)
        axes.fill_between(table[0], low, high, color=colour, alpha=_BAND_ALPHA, lw=0)
        axes.plot(table[0], value, color=colour, lw=1.2, marker="." if len(value) < 20 else "")
    axes.set_ylim(bottom, top)


def _draw_fit(signal: Axes, residual: Axes, table: Array, colour: str) -> None:
    times, measured, predicted = table[:3]
    size = 4 if len(times) < FEW_POINTS else 1.5
    many = len(times) >= FEW_POINTS  # as vectors, so many dots would swell a PDF
    signal.plot(times, measured, ".", color=DOTS, ms=size + 1, label="measured", rasterized=many)
    bottom, top = signal_limits([predicted], cover=[measured]) or (0, 1)
    shown = np.where((predicted >= bottom) & (predicted <= top), predicted, np.nan)
    signal.plot(times, shown, color=colour, lw=0.8, label="predicted one step ahead")
    signal.set_ylim(bottom, top)
    signal.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, markerscale=5 / size
    )
    residual.axhline(0, color="black", lw=0.6, zorder=3)
    residual.plot(times, measured - predicted, ".", color=colour, ms=size, rasterized=many)
    residual.set_ylabel("residual")
    residual.set_ylim(signal_limits([measured - predicted]))


def _explained(config: StreamConfig) -> str:
    """The name of the signal that the model predicts."""
    if len(config.model.signals) == 1 and not hasattr(config.model, "target"):
        return config.model.signals[0]
    for key in _EXPLAINED_KEYS:
        if names := getattr(config.model, key, None):
            return str(next(iter(names)) if isinstance(names, list | dict) else names)
    return "signal"


def _add_legend(figure: Figure, sink: TraceSink) -> None:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=colour), wrapped(device, 24) or "estimate")
        for device, colour in zip(sink.traces, COLOURS, strict=False)
    ]
    band = COLOURS[0] if len(entries) == 1 else GREY
    entries.append((Patch(color=band, alpha=_BAND_ALPHA, lw=0), "95 % interval"))
    if any(trace.marks for trace in sink.traces.values()):
        entries.append((Line2D([], [], color=GREY, ls="--", lw=0.8), "detected change"))
    notes = []
    if (stride := max(trace.stride for trace in sink.traces.values())) > 1:
        notes.append(f"One sample in {stride} is drawn.")
    if sink.more_devices:
        notes.append(f"First {MOST_DEVICES} devices only; --device picks another.")
    if sink.more_estimates:
        notes.append(f"First {MOST_ESTIMATES} estimates only.")
    handles, labels = zip(*entries, strict=True)
    legend = figure.legend(
        handles, [""] * len(labels), loc="outside lower center", ncols=4, title=" ".join(notes)
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # afterwards, as some versions drop labels that start with _
