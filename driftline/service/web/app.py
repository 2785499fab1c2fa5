"""The HTTP routes."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from driftline.config.access import HttpConfig
from driftline.config.addresses import Address
from driftline.errors import UserError
from driftline.service.web.guard import guard


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp's report of a malformed request quotes the bad line, which may hold the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log = logging.getLogger(__name__)
log.addFilter(_is_our_fault)


def build_app(
    *,
    estimates: Handler,
    is_ready: Callable[[], bool],
    metrics: Handler,
) -> web.Application:
    async def healthz(_request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_request: web.Request) -> web.Response:
        if is_ready():
            return web.Response(text="ready\n")
        return web.Response(status=503, text="not subscribed, or cannot write the state file\n")

    app = web.Application()
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/api/estimates", estimates)
    return app


@asynccontextmanager
async def serve(app: web.Application, config: HttpConfig) -> AsyncIterator[Address]:
    """Serve the app with all its routes guarded, and give the address that it got."""
    listen = Address.parse(config.listen)
    app.middlewares.insert(0, guard(config.read_token()))
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *listen).start()
        except OSError as error:
            raise UserError(
                f"cannot serve HTTP on {listen}: {error.strerror}; change http.listen"
            ) from None
        yield Address(*runner.addresses[0][:2])
    finally:
        await runner.cleanup()
