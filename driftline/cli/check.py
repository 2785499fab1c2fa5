"""`driftline check`."""

import typer

from driftline.cli.common import ConfigPath
from driftline.service.config import StreamConfig, load_config
from driftline.service.errors import printable


def check(config_path: ConfigPath) -> None:
    """Validate a configuration, and show what each stream will read."""
    config = load_config(config_path)
    typer.echo(printable(f"{config_path}: ok"))
    for name, stream in config.streams.items():
        signals = ", ".join(stream.model.signals)
        summary = f"{stream.model.kind} of {signals} on {stream.topic}, timed by {_clock(stream)}"
        typer.echo(printable(f"  {name}: {summary}"))


def _clock(stream: StreamConfig) -> str:
    if stream.sample_period:
        return f"a period of {stream.sample_period:g} s"
    return f"the field {stream.time}" if stream.time else "arrival"
