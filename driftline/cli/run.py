"""`driftline run`."""

import asyncio
import logging

from driftline.cli.common import ConfigPath, run_until_stopped

log = logging.getLogger(__name__)


def run(config_path: ConfigPath) -> None:
    """Run the service until SIGINT or SIGTERM."""
    from driftline.service.config_file import load_config

    config = load_config(config_path)
    from driftline.service import Service  # Only this command needs the network libraries.

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("driftline").setLevel(logging.INFO)
    if config.state.path:
        log.warning("state.path has no effect in this version: a restart forgets the estimates")

    async def serve(stop: asyncio.Event) -> None:
        async with Service(config) as service:
            await service.run_until(stop)
        log.info("stopped")

    run_until_stopped(serve)
