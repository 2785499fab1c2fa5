"""`fit` for the kinds that have noise levels or forgetting to tune."""

import math
import time

import typer

from driftline.cli.fit.job import Job, extent, short_name
from driftline.errors import UserError
from driftline.models.base import Settings


def tune(job: Job) -> None:
    model = job.config.model
    if type(model).tune is Settings.tune:
        raise UserError(f"stream {job.name}: the kind {model.kind} has nothing to tune")
    logs = job.read(job.file)[1]
    typer.echo(f"tuning {job.name} on {extent(logs)}", err=True)
    progress = _Progress()
    try:
        tuning = model.tune(logs, progress)
        table = job.table(tuning.keys)
    except (ValueError, ArithmeticError) as error:
        raise UserError(f"cannot tune stream {job.name}: {error}") from None
    typer.echo(f"done after {progress.trials} trials", err=True)
    job.show(table, [f"Tuned on {extent(logs)} of {short_name(job.file)}.", *tuning.notes])


class _Progress:
    """Prints the first score, then at most one a second."""

    def __init__(self) -> None:
        self.trials = 0
        self._shown = -math.inf

    def __call__(self, score: float) -> None:
        self.trials += 1
        if (now := time.monotonic()) - self._shown >= 1:
            self._shown = now
            typer.echo(f"  trial {self.trials}: score {score:.8g}", err=True)
