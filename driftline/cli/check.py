"""`driftline check`."""

from typing import TYPE_CHECKING

import typer

from driftline.cli.support.common import ConfigPath
from driftline.errors import printable

if TYPE_CHECKING:
    from driftline.config.stream import StreamConfig


def check(config_path: ConfigPath) -> None:
    """Validate a configuration, and show what each stream will read."""
    from driftline.config.file import load_config
    from driftline.service.mqtt.credentials import check_access

    config = load_config(config_path)
    check_access(config)
    typer.echo(printable(f"{config_path}: ok"))
    for name, stream in config.streams.items():
        signals = ", ".join(stream.model.signals)
        topics = ", ".join(stream.filters)
        summary = f"{stream.model.kind} of {signals} on {topics}, timed by {_clock(stream)}"
        typer.echo(printable(f"  {name}: {summary}{', fused' if stream.fuse else ''}"))


def _clock(stream: "StreamConfig") -> str:
    if stream.sample_period:
        return f"a period of {stream.sample_period:g} s"
    return f"the field {stream.time}" if stream.time else "arrival"
