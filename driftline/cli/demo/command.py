"""`driftline demo`: a broker, simulated plants and the service, all in one process."""

import math
import socket
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from driftline.cli.support.common import run_until_stopped
from driftline.errors import UserError

_LOOPBACK = "127.0.0.1"
_MQTT_PORT = 1883
_HTTP_PORT = 9464


def demo(
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stop after this long.", show_default="until Ctrl-C"),
    ] = None,
    mqtt_listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Address of the embedded broker.",
            show_default=f"{_LOOPBACK}:{_MQTT_PORT}, or a free port",
        ),
    ] = None,
    http_listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Address of the HTTP server.",
            show_default=f"{_LOOPBACK}:{_HTTP_PORT}, or a free port",
        ),
    ] = None,
) -> None:
    """Estimate simulated plants over MQTT, and show the estimates beside the truth."""
    from pydantic import ValidationError

    from driftline.cli.demo.plants import demo_plants
    from driftline.cli.demo.run import run_demo
    from driftline.config.root import Config, StateConfig

    if duration is not None and not 0 < duration < math.inf:
        raise UserError(f"--duration must be a positive number, got {duration:g}")
    plants = demo_plants()
    settings = {
        "broker": {"listen": mqtt_listen or free_address(_MQTT_PORT)},
        "http": {"listen": http_listen or free_address(_HTTP_PORT)},
        "streams": {plant.name: plant.stream for plant in plants},
    }
    try:
        config = Config.model_validate(settings)
    except ValidationError as error:
        problem = error.errors()[0]
        option = {"broker": "--mqtt-listen", "http": "--http-listen"}.get(str(problem["loc"][0]))
        if option is None:
            raise
        if len(problem["loc"]) == 1:  # The address is valid, but would need a secret.
            raise UserError(f"{option}: the demo has no password, so use 127.0.0.1") from error
        raise UserError(f"{option}: {problem['msg'].removeprefix('Value error, ')}") from error
    # A state file, so that the demo commits as a real service does and has those metrics.
    with TemporaryDirectory(prefix="driftline-demo-") as directory:
        state = StateConfig(path=Path(directory, "state.db"))
        config = config.model_copy(update={"state": state})
        run_until_stopped(partial(run_demo, config, plants, duration))


def free_address(port: int) -> str:
    """`port` on loopback, or port 0, which means any free one, if that is taken."""
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        port = 0
    return f"{_LOOPBACK}:{port}"
