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
    def __init__(self, engine: Callable[[], Engine]) -> None:
        self._engine = engine
        self._gathering = asyncio.Lock()

    async def handle(self, _request: web.Request) -> web.Response:
        array = _JsonArray()
        # One at a time, or their slices would add up. A slow reader holds nobody up.
        async with self._gathering:
            # Each stream is looked up afresh, since a reload empties those that it replaces.
            for name in list(self._engine().streams):
                if stream := self._engine().streams.get(name):
                    await in_slices(_add_devices(array, stream))
                stream = self._engine().streams.get(name)
                if stream and stream.config.fuse and stream.devices:
                    array.add(await fused_estimate(stream))
        return array.response()


def _add_devices(array: _JsonArray, stream: Stream) -> Steps[None]:
    devices = list(reversed(stream.devices.values()))
    while devices:
        array.add(stream.estimate(devices.pop(), time.time()))
        yield
