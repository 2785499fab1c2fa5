"""Connects a replay to the files that it was asked to write."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from driftline.cli.replay.history import History, Sink
from driftline.cli.replay.history_csv import CsvSink
from driftline.cli.replay.history_trace import TraceSink
from driftline.cli.support.log_run import Streams
from driftline.cli.support.output_files import replacing
from driftline.cli.support.progress import fitting
from driftline.engine.observer import LogGatherer, Observer
from driftline.errors import UserError
from driftline.models.base import Log, Settings, Track
from driftline.models.built_in import PlantSettings
from driftline.models.kinds.equations import Equations


@contextmanager
def recording(
    name: str,
    streams: Streams,
    log: Path,
    *,
    output: Path | None,
    every: float | None,
    plot: Path | None,
    smooth: bool,
    device: str | None,
) -> Iterator[Observer]:
    """An observer for the stream. The files are complete when the block ends."""
    config = streams[name]
    if smooth and type(config.model).smooth is Settings.smooth:
        raise UserError(
            f"--smooth needs a model with states, such as equations or state_space, and stream "
            f"{name} is {config.model.kind}; leave it out"
        )
    with ExitStack() as files:
        sinks: list[Sink] = []
        if output:
            draft = files.enter_context(replacing(output))
            file = files.enter_context(draft.open("w", encoding="utf-8", newline=""))
            sinks.append(CsvSink(file, output, every))
        if plot:
            picture = files.enter_context(replacing(plot))
            sinks.append(traces := TraceSink())
        history = History(sinks, device)
        gatherer = LogGatherer(device)
        yield gatherer if smooth else history
        config = streams[name]  # now with the log's units
        if smooth:
            try:
                for source, logs in gatherer.logs().items():
                    history.smooth(config.model, source, logs, _smoother(name, config.model, logs))
            except (ValueError, ArithmeticError) as error:
                raise UserError(f"cannot smooth stream {name}: {error}") from None
        if plot:
            from driftline.cli.replay.plot import save_plot

            title = f"{name}: {'smoothed ' * smooth}{config.model.kind} estimates from {log.name}"
            save_plot(picture, traces, title, config)


def _smoother(name: str, model: Settings, logs: Sequence[Log]) -> Callable[[Log], dict[str, Track]]:
    """A plant is fitted once to all of a device's runs, since one may be too short."""
    if not isinstance(model, Equations | PlantSettings):
        return model.smooth
    with fitting(f"fitting {name} to smooth it") as progress:
        return model.fit(logs, progress).smooth
