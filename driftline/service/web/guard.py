"""Who may use the HTTP routes."""

import base64
import re

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from driftline.config.addresses import is_loopback
from driftline.config.secrets import is_same_secret

_PROBES = ("/healthz", "/readyz")
# Basic makes a browser ask for the token, and then send it with each of the page's requests.
_CHALLENGES = ('Basic realm="Driftline", charset="UTF-8"', 'Bearer realm="Driftline"')


def guard(token: str | None) -> Middleware:
    """Every route but the probes needs the token or, if there is none, a loopback Host."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in _PROBES:
            return await handler(request)
        if token is None:
            # A web page can point its own name at 127.0.0.1, but that name is then the Host.
            host = re.sub(r":\d*$", "", request.headers.get(hdrs.HOST, "localhost"))
            if not is_loopback(host.removeprefix("[").removesuffix("]")):
                raise web.HTTPForbidden(
                    text="use localhost or 127.0.0.1 as the host; "
                    "any other name needs http.token_env or http.token_file\n"
                )
        elif not is_same_secret(_offered(request.headers.get(hdrs.AUTHORIZATION, "")), token):
            raise web.HTTPUnauthorized(
                text="send the token as `Authorization: Bearer TOKEN`, or as the password\n",
                headers=[(hdrs.WWW_AUTHENTICATE, each) for each in _CHALLENGES],
            )
        return await handler(request)

    return check


def _offered(authorization: str) -> bytes:
    scheme, _, value = authorization.encode(errors="surrogateescape").partition(b" ")
    match scheme.lower():
        case b"bearer":
            return value.strip()
        case b"basic":
            try:
                return base64.b64decode(value).partition(b":")[2]
            except ValueError:
                return b""
    return b""
