"""`driftline check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from driftline.cli.support.common import ConfigPath
from driftline.errors import printable

if TYPE_CHECKING:
    from driftline.config.stream import StreamConfig
    from driftline.models.equations.system import System


def check(config_path: ConfigPath) -> None:
    """Validate a configuration, and show what each stream will read."""
    from driftline.config.file import load_config
    from driftline.models.equations.plan import EquationsPlan
    from driftline.models.kinds.equations import Equations
    from driftline.service.mqtt.credentials import check_access

    config = load_config(config_path)
    check_access(config)
    typer.echo(printable(f"{config_path}: ok"))
    for name, stream in config.streams.items():
        signals = ", ".join(stream.model.signals)
        topics = ", ".join(stream.filters)
        summary = f"{stream.model.kind} of {signals} on {topics}, timed by {_clock(stream)}"
        typer.echo(printable(f"  {name}: {summary}{', fused' if stream.fuse else ''}"))
        if isinstance(stream.model, Equations) and isinstance(stream.model.plan, EquationsPlan):
            for line in _roles(stream.model.plan.system):
                typer.echo(printable(f"    {line}"))


def _roles(system: "System") -> Iterator[str]:
    """What each name was taken for. A misspelt one shows among the inputs."""
    definition = system.definition

    def marked(name: str, signal: str | None = None, **marks: bool) -> str:
        remarks = [f"from {signal}"] if signal not in (None, name) else []
        remarks += [mark for mark, holds in marks.items() if holds]
        return f"{name} ({', '.join(remarks)})" if remarks else name

    roles = {
        "states": [marked(n, hidden=n not in definition.measured) for n in system.named_states],
        "parameters": [marked(n, drifts=p.drifts) for n, p in definition.parameters.items()],
        "fixed": list(definition.fixed),
        "inputs": [
            marked(name, definition.inputs.get(name), smooth=name in definition.smooth)
            for name in system.inputs
        ],
        "quantities": list(system.quantities),
        "sensors": [marked(name, signal) for name, signal in definition.measured.items()],
        "time until": list(system.conditions),
    }
    for role, names in roles.items():
        if names:
            yield f"{role + ':':12}{', '.join(names)}"


def _clock(stream: "StreamConfig") -> str:
    if stream.sample_period:
        return f"a period of {stream.sample_period:g} s"
    return f"the field {stream.time}" if stream.time else "arrival"
