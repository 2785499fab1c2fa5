"""The figure of `fit --plot`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftline.cli.fit.simulation import Comparison, Simulation
from driftline.cli.support.plot_axes import TimeAxis, signal_limits
from driftline.cli.support.plot_style import COLOURS, DOTS, FEW_POINTS, wrapped
from driftline.config.stream import StreamConfig


def draw(
    simulations: Mapping[str, Simulation],
    units: Mapping[str, str],
    title: str,
    config: StreamConfig,
) -> Figure:
    """A column for each log, in which each sensor has its signal above its error."""
    count = len(next(iter(simulations.values())).sensors)
    figure = Figure((4 + 4.5 * len(simulations), 1.2 + 3.6 * count), layout="constrained")
    figure.suptitle(wrapped(title, 90), fontweight="bold")
    grid = figure.subplots(
        2 * count, len(simulations), sharex="col", squeeze=False, height_ratios=[5, 2] * count
    )
    for panels, (role, simulation) in zip(grid.T, simulations.items(), strict=True):
        for k, (name, comparison) in enumerate(simulation.sensors.items()):
            signal, error = panels[2 * k : 2 * k + 2]
            clock, unit = TimeAxis(comparison.times, config), units.get(name)
            _draw_sensor(signal, error, comparison._replace(times=clock.place(comparison.times)))
            signal.set_ylabel(wrapped(f"{name} ({unit})" if unit else name, 28))
            if (rms := comparison.score.rms) is not None:
                error.set_title(wrapped(f"RMS error {rms:.3g} {unit or ''}", 60))
        panels[0].set_title(wrapped(f"{role}: {simulation.source}", 60))
        clock.label(panels[-1])
    figure.align_ylabels()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_sensor(signal: Axes, error: Axes, comparison: Comparison) -> None:
    times, measured, simulated, free = comparison
    many = len(times) >= FEW_POINTS  # as vectors, so many dots would swell a PDF
    size = 2.5 if many else 5
    bottom, top = signal_limits([simulated], cover=[measured]) or (0, 1)
    signal.plot(times, measured, ".", color=DOTS, ms=size, label="measured", rasterized=many)
    shown = np.where(free == 1, simulated, np.nan)
    signal.plot(times, shown, color=COLOURS[0], lw=1.1, label="simulated from the inputs alone")
    signal.set_ylim(bottom, top)
    error.axhline(0, color="black", lw=0.6, zorder=3)
    error.plot(times, comparison.errors, ".", color=COLOURS[0], ms=size - 1, rasterized=many)
    error.set_ylabel("error")
    for axes in (signal, error):
        axes.fill_between(
            *(times, 0, 1),
            where=(free == 0).tolist(),
            transform=axes.get_xaxis_transform(),
            color=COLOURS[4],
            alpha=0.18,
            lw=0,
            label="sets the states; not scored",
        )
