"""`driftline demo`: a broker, simulated plants and the service, all in one process."""

import asyncio
import math
import socket
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import typer
from pydantic import ValidationError
from rich.console import Console

from driftline.cli.common import run_until_stopped
from driftline.cli.demo_plants import DemoPlant, demo_plants
from driftline.cli.demo_view import Row, rows_of, view
from driftline.cli.playback import DEVICE, stopped_within
from driftline.service.config import Config
from driftline.service.device import EstimateMessage
from driftline.service.errors import UserError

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
        raise UserError(f"{option}: {problem['msg'].removeprefix('Value error, ')}") from error
    run_until_stopped(partial(_run, config, plants, duration))


def free_address(port: int) -> str:
    """`port` on loopback, or port 0, which means any free one, if that is taken."""
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        port = 0
    return f"{_LOOPBACK}:{port}"


async def _run(
    config: Config, plants: Sequence[DemoPlant], duration: float | None, stop: asyncio.Event
) -> None:
    from driftline.service import Service  # Late, so that other commands start quickly.

    console = Console()
    async with Service(config) as service:
        await service.ready()
        console.out(f"MQTT  {service.mqtt_url}  (samples on plant/#, estimates on driftline/#)")
        console.out(f"HTTP  {service.http_url}  (/api/estimates, /metrics)")
        console.out("Ctrl-C stops.\n")
        if duration is not None:
            asyncio.get_running_loop().call_later(duration, stop.set)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(service.run_until(stop))  # Raises if the service fails.
            for plant in plants:
                tasks.create_task(plant.publish(service.mqtt_url, stop))
            with view(console) as (show, interval):
                while not stop.is_set():
                    await stopped_within(stop, interval)
                    show(_rows(service.estimates(), plants))


def _rows(estimates: Sequence[EstimateMessage], plants: Sequence[DemoPlant]) -> list[Row]:
    # Anyone may publish to the demo's broker, but only its own devices have a known truth.
    messages = {message["stream"]: message for message in estimates if message["device"] == DEVICE}
    return [
        row
        for plant in plants
        if (message := messages.get(plant.name))
        for row in rows_of(message, plant.truth_at(message["time"]))
    ]
