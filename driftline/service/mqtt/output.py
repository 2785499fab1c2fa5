"""What the service does on the connection that it publishes on."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from driftline.config.access import MqttConfig
from driftline.config.topics import STATUS_TOPIC, under
from driftline.engine.devices.device import Device
from driftline.service.mqtt.client import Connection, Will
from driftline.service.mqtt.home_assistant_presence import Presence
from driftline.service.mqtt.publisher import Publisher, Request
from driftline.service.mqtt.reconnecting import together
from driftline.service.mqtt.status import OFFLINE, Status

GOODBYE_SECONDS = 3.0


class Output:
    """Outlives its connections, which go to the source broker or to a second one."""

    def __init__(
        self,
        config: MqttConfig,
        instance: str,
        devices: Callable[[], Iterable[Device]],
        request: Request,
    ) -> None:
        self.will = Will(under(config.prefix, STATUS_TOPIC), OFFLINE)
        self.status = Status(self.will.topic, is_apart=config.output is not None)
        self.presence = Presence(config, instance, self.status)
        self._config = config
        self._devices = devices
        self._request = request

    def publisher_for(self, connection: Connection | None) -> Publisher:
        return Publisher(connection, self._config, self.presence.discovery, self._request)

    async def serve(self, connection: Connection, publisher: Publisher) -> None:
        await together(
            self.status.keep_saying(connection),
            self.presence.run(lambda: publisher.announce_again(self._devices())),
        )

    async def say_goodbye(
        self, connection: Connection, publisher: Publisher, drain: Callable[[], Awaitable[None]]
    ) -> None:
        self.status.set(online=False)
        await publisher.finish()
        with suppress(TimeoutError):
            async with asyncio.timeout(GOODBYE_SECONDS):
                await drain()
        # A clean disconnection discards the will. The acknowledgement also tells us that the
        # broker has what was queued before it.
        with suppress(TimeoutError):
            async with asyncio.timeout(GOODBYE_SECONDS):
                await self.status.say(connection)
