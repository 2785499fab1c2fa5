"""The embedded broker, for trying Driftline with nothing else installed."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from amqtt.broker import Broker  # type: ignore[import-untyped]

from driftline.service.addresses import Address
from driftline.service.errors import UserError


@asynccontextmanager
async def embedded_broker(listen: Address) -> AsyncIterator[Address]:
    """Run a broker, and give the address that it got."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    # We own the socket, to learn its port and to report a failure to bind in our own words.
    try:
        server = await asyncio.start_server(
            partial(broker.stream_connected, listener_name="default"), *listen
        )
    except OSError as error:
        raise UserError(
            f"the embedded broker cannot listen on {listen}: {error.strerror}\n"
            "To use a broker that is already running, set mqtt.url; else change broker.listen."
        ) from None
    try:
        await broker.start()
        yield Address(*server.sockets[0].getsockname()[:2])
    finally:
        server.close()
        await broker.shutdown()
