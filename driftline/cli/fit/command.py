"""`driftline fit`."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from driftline.cli.support.common import (
    ConfigPath,
    DateOrder,
    DecimalMark,
    Encoding,
    LogPath,
    StreamName,
    log_format,
)
from driftline.errors import UserError


def fit(
    config_path: ConfigPath,
    file: LogPath,
    stream: StreamName = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="Tune on this device alone.")
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
) -> None:
    """Tune noise levels or forgetting from a log, and print the model table to paste."""
    from driftline.cli.fit.model_table import format_model, with_keys
    from driftline.cli.support.log_run import load_streams, only_stream, run_log
    from driftline.config.file import read_document
    from driftline.engine.observer import LogGatherer
    from driftline.models.base import Settings
    from driftline.models.registry import read_settings
    from driftline.recordings.logs.source import log_name

    streams = load_streams(config_path, stream)
    name, config = only_stream(streams, "fit")
    if type(config.model).tune is Settings.tune:
        raise UserError(f"stream {name}: the kind {config.model.kind} has nothing to tune")
    # The table as it was written, with no defaults filled in.
    written = read_document(config_path)["streams"][name]["model"]
    gatherer = LogGatherer(device)
    run_log(
        streams, file, log_format(encoding, decimal, date_order), observer=gatherer, device=device
    )
    logs = [log for runs in gatherer.logs().values() for log in runs]
    samples = sum(len(log.times) for log in logs)
    source = f"{samples} samples" + (f" in {len(logs)} runs" if len(logs) > 1 else "")
    typer.echo(f"tuning {name} on {source}", err=True)
    progress = _Progress()
    try:
        tuning = config.model.tune(logs, progress)
        table = with_keys(written, tuning.keys)
        read_settings(table)
    except (ValueError, ArithmeticError) as error:
        raise UserError(f"cannot tune stream {name}: {error}") from None
    typer.echo(f"done after {progress.trials} trials", err=True)
    notes = [f"Tuned on {source} of {log_name(Path(file.name))}.", *tuning.notes]
    typer.echo(format_model(name, table, notes).encode(), nl=False)  # TOML is always UTF-8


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
