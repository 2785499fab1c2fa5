"""The live page's routes. Nothing under /page/ is a stable interface."""

import math
import time
from collections import deque
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from aiohttp import web

from driftline.engine.devices.device import Device
from driftline.engine.messages import EventMessage, to_json
from driftline.engine.rejection_log import RejectionLog
from driftline.engine.routing import Engine
from driftline.errors import printable
from driftline.service.fusing import RecentFusions
from driftline.service.web.directory import STATUSES, Directory
from driftline.service.web.forecasts import Forecasts
from driftline.service.web.history import COLUMNS, History

PAGE_SIZE = 25
_CHANGES_KEPT = 50
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class LivePage:
    def __init__(
        self,
        engine: Callable[[], Engine],
        rejections: RejectionLog,
        is_ready: Callable[[], bool],
        limitations: Callable[[], dict[str, str]] = dict,
        fusions: RecentFusions | None = None,
    ) -> None:
        self._limitations = limitations
        self._fusions = fusions or RecentFusions()
        self.history = History(lambda: engine().devices())
        self._engine = engine
        self._rejections = rejections
        self._is_ready = is_ready
        self._directory = Directory(engine, self.history)
        self._forecasts = Forecasts()
        self._changes: deque[dict[str, Any]] = deque(maxlen=_CHANGES_KEPT)
        self._assets = {
            asset.name: asset.read_bytes()
            for asset in (files("driftline.service.web") / "assets").iterdir()
            if PurePath(asset.name).suffix in _TYPES
        }

    def add_routes(self, app: web.Application) -> None:
        app.router.add_get("/", self._asset)
        app.router.add_get("/page/assets/{name}", self._asset)
        app.router.add_get("/page/overview", self._overview)
        app.router.add_get("/page/devices", self._devices)
        app.router.add_get("/page/device", self._device)

    def note(self, event: EventMessage) -> None:
        if event["event"] == "change":
            fields = {key: event[key] for key in ("stream", "device", "time", "began", "changes")}
            self._changes.appendleft(fields | {"seen": time.time()})

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._assets:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(
            body=self._assets[name], content_type=kind, charset="utf-8", headers=_HEADERS
        )

    async def _overview(self, _request: web.Request) -> web.Response:
        fusions = await self._fusions.of(self._engine().streams.values())
        streams = [
            {
                "name": name,
                "kind": stream.config.model.kind,
                "devices": len(stream.devices),
                "samples": stream.samples,
                "rejected": {why.value: count for why, count in stream.rejected.items() if count},
            }
            for name, stream in self._engine().streams.items()
        ]
        rejections = [
            {"stream": stream, "device": device, "reason": why, "detail": printable(text)}
            | {"seen": seen}
            for (stream, device, why), (text, seen) in reversed(self._rejections.recent.items())
        ]
        return _json(
            now=time.time(),
            ready=self._is_ready(),
            limitations=[
                {"code": code, "text": printable(text)}
                for code, text in self._limitations().items()
            ],
            fused=[
                {"stream": name, "seen": began, "message": message}
                for name, (message, began, _) in fusions.items()
            ],
            streams=streams,
            changes=list(self._changes),
            rejections=rejections,
        )

    async def _devices(self, request: web.Request) -> web.Response:
        text, stream, status, page = (
            request.query.get(key, "") for key in ("search", "stream", "status", "page")
        )
        if status and status not in STATUSES:
            raise web.HTTPBadRequest(text=f"status must be one of {', '.join(STATUSES)}\n")
        if page and not (page.isdecimal() and len(page) < 10):
            raise web.HTTPBadRequest(text="page must be a whole number of up to nine digits\n")
        found, counts = await self._directory.search(text, stream, status)
        number = min(int(page or 0), max(len(found) - 1, 0) // PAGE_SIZE)
        now = time.time()
        shown = found[number * PAGE_SIZE : (number + 1) * PAGE_SIZE]
        return _json(
            total=len(found),
            page=number,
            size=PAGE_SIZE,
            counts={each: counts[each] for each in STATUSES},
            devices=[
                _identity(each)
                | {"status": self.history.status(each, now), "fit": self.history.fit(each)}
                for each in shown
            ],
        )

    async def _device(self, request: web.Request) -> web.Response:
        stream = self._engine().streams.get(request.query.get("stream", ""))
        device = stream.devices.get(request.query.get("device", "")) if stream else None
        if device is None:
            return _json(found=False)
        trace, now = self.history.view(device), time.time()
        return _json(
            found=True,
            **_identity(device),
            kind=device.stream.config.model.kind,
            status=self.history.status(device, now),
            fit=trace.fit,
            notes=[{"code": code, "text": text} for code, text in trace.notes],
            frozen=device.frozen,
            samples=device.samples,
            changes=trace.changes,
            age=now - device.last_arrival if math.isfinite(device.last_arrival) else None,
            **{name: trace.column(name) for name in COLUMNS},
            quantities=[
                {"name": name, "unit": unit, **trace.quantity(index)}
                for index, (name, unit) in enumerate(trace.layout)
            ],
            forecasts=self._forecasts.of(device),
        )


def _identity(device: Device) -> dict[str, str]:
    return {"stream": device.stream.name, "device": device.name}


def _json(**fields: Any) -> web.Response:
    return web.Response(body=to_json(fields), content_type="application/json", headers=_HEADERS)
