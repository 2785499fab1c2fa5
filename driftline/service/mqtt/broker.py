"""The embedded broker, for trying Driftline with nothing else installed."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.adapters import StreamWriterAdapter  # type: ignore[import-untyped]
from amqtt.broker import Broker  # type: ignore[import-untyped]

from driftline.config.access import BrokerConfig
from driftline.config.addresses import Address
from driftline.errors import UserError
from driftline.service.mqtt.broker_guard import admit


@asynccontextmanager
async def embedded_broker(config: BrokerConfig) -> AsyncIterator[Address]:
    """Run a broker, and give the address that it got."""
    listen = Address.parse(config.listen)
    password = config.read_password()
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

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if admitted := await admit(reader, writer, password):
            await broker.external_connected(admitted, StreamWriterAdapter(writer), "default")

    # We own the socket, to learn its port and to report a failure to bind in our own words.
    try:
        server = await asyncio.start_server(connected, *listen)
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
