"""`driftline run`."""

import asyncio
import logging
import signal
from pathlib import Path
from typing import Annotated, Literal

import typer

from driftline.cli.run.log_output import logging_as
from driftline.cli.support.common import ConfigPath, calm_the_collector, run_until_stopped

log = logging.getLogger(__name__)


def run(
    config_path: ConfigPath,
    log_format: Annotated[
        Literal["text", "json"],
        typer.Option(help="With json, each logged line is an object."),
    ] = "text",
) -> None:
    """Run the service until SIGINT or SIGTERM. SIGHUP reloads the streams."""
    with logging_as(log_format):
        _run(config_path)


def _run(config_path: Path) -> None:
    from driftline.config.file import load_config

    config = load_config(config_path)
    from driftline.service import Service  # Only this command needs the network libraries.

    calm_the_collector()
    if not config.state.path:
        log.info("no state.path is set, so a restart forgets the estimates")

    async def reload_on_request(service: Service, requested: asyncio.Event) -> None:
        while await requested.wait():
            requested.clear()
            try:
                await service.reload(load_config(config_path))
            except Exception as error:  # A model from another package may raise anything.
                log.error("not reloaded; the old configuration goes on: %s", error)
            else:
                log.info("reloaded %s", config_path)

    async def serve(stop: asyncio.Event) -> None:
        requested = asyncio.Event()
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, requested.set)
        async with Service(config) as service:
            reloader = asyncio.create_task(reload_on_request(service, requested))
            try:
                await service.run_until(stop)
            finally:
                reloader.cancel()
        log.info("stopped")

    run_until_stopped(serve)
