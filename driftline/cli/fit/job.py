"""The stream and the log that `fit` was given."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import typer

from driftline.cli.fit.model_table import format_model, with_keys
from driftline.cli.support.log_run import run_log
from driftline.config.file import read_document
from driftline.config.stream import StreamConfig
from driftline.engine.observer import LogGatherer
from driftline.models.base import Log
from driftline.models.registry import read_settings
from driftline.recordings.logs.source import LogFormat, log_name


class Job(NamedTuple):
    config_path: Path
    name: str
    config: StreamConfig
    file: Path
    device: str | None
    stated: LogFormat

    def read(self, file: Path) -> tuple[StreamConfig, list[Log]]:
        """The stream with the units that the log states, and the log's runs."""
        gatherer, streams = LogGatherer(self.device), {self.name: self.config}
        run_log(streams, file, self.stated, observer=gatherer, device=self.device)
        return streams[self.name], [log for runs in gatherer.logs().values() for log in runs]

    def table(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The model as it was written, with these keys replaced and no defaults filled in."""
        table = with_keys(read_document(self.config_path)["streams"][self.name]["model"], keys)
        read_settings(table)
        return table

    def show(self, table: Mapping[str, Any], notes: Sequence[str]) -> None:
        typer.echo(format_model(self.name, table, notes).encode(), nl=False)  # TOML is always UTF-8


def extent(logs: Sequence[Log]) -> str:
    samples = sum(len(log.times) for log in logs)
    return f"{samples} samples" + (f" in {len(logs)} runs" if len(logs) > 1 else "")


def short_name(file: Path) -> str:
    return log_name(Path(file.name))
