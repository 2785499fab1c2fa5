"""`/api/estimates`, gathered and sent in slices."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable

from aiohttp import hdrs, web

from driftline.engine.messages import EstimateMessage, to_json
from driftline.engine.routing import Engine
from driftline.engine.stream import Stream
from driftline.estimators.steps import Steps
from driftline.service.fusing import fused_estimate
from driftline.service.slices import in_slices

_CHUNK_BYTES = 1 << 18


class _JsonArray:
    def __init__(self) -> None:
        self.chunks = [bytearray(b"[")]
        self._separator = b""

    def add(self, message: EstimateMessage | None) -> None:
        if message:
            if len(self.chunks[-1]) > _CHUNK_BYTES:
                self.chunks.append(bytearray())
            self.chunks[-1] += self._separator + to_json(message)
            self._separator = b","

    def response(self) -> web.Response:
        async def body() -> AsyncIterator[bytes]:
            for chunk in self.chunks:
                yield bytes(chunk)
                await asyncio.sleep(0)

        self.chunks[-1] += b"]"
        length = {hdrs.CONTENT_LENGTH: str(sum(map(len, self.chunks)))}
        return web.Response(body=body(), content_type="application/json", headers=length)


class Estimates:
    def __init__(self, engine: Callable[[], Engine], replacing: asyncio.Lock) -> None:
        self._engine = engine
        self._replacing = replacing

    async def handle(self, _request: web.Request) -> web.Response:
        array = _JsonArray()
        # One at a time, or their slices would add up. A slow reader holds nobody up.
        async with self._replacing:
            for stream in self._engine().streams.values():
                await in_slices(_add_devices(array, stream))
                if stream.config.fuse and stream.devices:
                    array.add(await fused_estimate(stream))
        return array.response()


def _add_devices(array: _JsonArray, stream: Stream) -> Steps[None]:
    for device in list(stream.devices.values()):
        array.add(stream.estimate(device, time.time()))
        yield
