"""Typed estimates from a running service, over MQTT."""

import asyncio
import logging
import random
import re
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from driftline.config.access import MqttConfig
from driftline.config.topics import PREFIX, RESERVED_TOPICS, estimate_topic, under
from driftline.models.reports import Estimate, Note
from driftline.service import schemas
from driftline.service.mqtt.client import BrokerError, connect

__all__ = ["Subscription", "Update"]

_MOST_WAITING = 10_000
_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 10.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class Update:
    """One estimate message.

    Attributes:
        stream, device: Whose estimate it is. `device` is None for a stream's fused estimate.
        devices: How many devices are fused in it.
        time: That of the latest sample, in seconds on the device's clock.
        samples, changes: How many samples were accepted, and how many changes were detected.
        frozen: Whether the `freeze` command has stopped the learning.
        status: "warming_up", "tracking", "unexcited" or "stale".
        estimates: Each `Estimate`, by its name.
        retained: Whether the broker had kept it from before the subscription, so it may be old.
        fit: "good", "poor" when the intervals may mislead, or None if the service cannot tell.
        notes: Each `Note` on what is wrong.
    """

    stream: str
    device: str | None
    devices: int
    time: float | None
    samples: int
    changes: int
    frozen: bool
    status: str
    estimates: dict[str, Estimate]
    retained: bool
    fit: str | None = None
    notes: tuple[Note, ...] = ()

    def __setstate__(self, state: list[Any]) -> None:
        """Fields that are newer than the pickle take their defaults."""
        for index, field in enumerate(fields(self)):
            value = state[index] if index < len(state) else field.default
            object.__setattr__(self, field.name, value)


class _Message(schemas.EstimateMessage):
    status: str  # type: ignore[assignment]  # A newer service may know more of them.
    fit: str | None = None  # type: ignore[assignment]


class Subscription:
    """Yields an `Update` for each estimate, for the length of an `async with` block.

    `stream` and `device` are exact names, never patterns. With `newest`, an unread update gives way
    to its device's next. The other arguments are the keys of the service's `[mqtt]` table.
    `client_id` is random by default. No other client may have the same, not even the service.
    Entering raises ConnectionError if the broker cannot be used; after that it reconnects.

    >>> async def follow(url):
    ...     async with Subscription(url, stream="spring", device="a", newest=True) as updates:
    ...         async for update in updates:
    ...             print(update.status, update.estimates["mass"].value)
    """

    def __init__(
        self,
        url: str,
        *,
        stream: str | None = None,
        device: str | None = None,
        newest: bool = False,
        username: str | None = None,
        password_env: str | None = None,
        password_file: str | Path | None = None,
        ca_file: str | Path | None = None,
        cert_file: str | Path | None = None,
        key_file: str | Path | None = None,
        client_id: str | None = None,
        prefix: str = PREFIX,
    ) -> None:
        if not isinstance(url, str):
            raise ValueError('url must be text, such as "mqtt://127.0.0.1:1883"')
        login = {"username": username, "password_env": password_env, "password_file": password_file}
        tls = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
        self._access = MqttConfig.model_validate(
            {"url": url, "client_id": client_id, "prefix": prefix, **login, **tls}
        )
        self._filter = under(prefix, _topic_filter(stream, device))
        self._device = device
        self._newest = newest
        self._waiting: OrderedDict[Hashable, Update] = OrderedDict()
        self._task: asyncio.Task[None] | None = None
        self._connected = False
        self._dropped = 0

    @property
    def connected(self) -> bool:
        """Whether it is subscribed at the broker just now."""
        return self._connected

    @property
    def dropped(self) -> int:
        """How many updates gave way to newer ones before they were read."""
        return self._dropped

    async def __aenter__(self) -> Self:
        if self._task and not self._task.done():
            raise ValueError("the subscription is already open")
        self._news = asyncio.Event()
        self._task = asyncio.create_task(self._stay_subscribed())
        self._task.add_done_callback(lambda _: self._news.set())
        try:
            await self._news.wait()
            if self._task.done():
                self._task.result()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_exception: object) -> None:
        # Before Python 3.12, a cancellation is lost if it meets the end of a `wait_for`.
        while self._task and self._task.cancel():
            await asyncio.wait([self._task], timeout=0.5)
        self._waiting.clear()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Update:
        """Safe to cancel, as by a timeout: no update is lost."""
        if self._task is None:
            raise ValueError("open the subscription first, with `async with`")
        # A loop that never waits for anything else must still let newer messages in.
        await asyncio.sleep(0)
        while not self._waiting:
            if self._task.done():
                if not self._task.cancelled():
                    self._task.result()
                raise StopAsyncIteration
            self._news.clear()
            await self._news.wait()
        return self._waiting.popitem(last=False)[1]

    async def _stay_subscribed(self) -> None:
        delay: float | None = None  # Until the first success, a failure is the caller's to see.
        while True:
            try:
                async with connect(self._access, client_id=self._access.client_id) as connection:
                    await connection.subscribe([self._filter], 0, self._receive)
                    self._connected, delay = True, _FIRST_RETRY_SECONDS
                    self._news.set()
                    await connection.wait_until_lost()
            except BrokerError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    return
                if delay is None:
                    raise ConnectionError(str(error)) from None
                log.warning("%s; trying again within %.1f s", error, delay)
            finally:
                self._connected = False
            assert delay is not None
            await asyncio.sleep(delay * random.uniform(0.5, 1.0))
            delay = min(2 * delay, _LONGEST_RETRY_SECONDS)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        update = _read(PREFIX + topic.removeprefix(self._access.prefix), payload, retained)
        if update is None or self._device not in (None, update.device):
            return
        key = (update.stream, update.device) if self._newest else object()
        if key in self._waiting:
            self._dropped += 1
        elif not self._newest and len(self._waiting) >= _MOST_WAITING:
            self._waiting.popitem(last=False)
            self._dropped += 1
        self._waiting[key] = update
        self._news.set()


def _topic_filter(stream: str | None, device: str | None) -> str:
    if not isinstance(device, str | None):
        raise ValueError(f"device must be text, got {device!r}")
    if stream is None:
        return f"{PREFIX}/#"
    is_name = isinstance(stream, str) and re.fullmatch(r"[\w-]+", stream)
    if not is_name or estimate_topic(stream, None) in RESERVED_TOPICS:
        raise ValueError(f"stream must be the name of a stream, got {stream!r}")
    if device and device.isprintable() and not {"+", "#"} & set(device):
        return estimate_topic(stream, device)
    return f"{PREFIX}/{stream}/#"


def _read(topic: str, payload: bytes, retained: bool) -> Update | None:
    """None for anything but an estimate on its own topic."""
    if "/".join(topic.split("/", 2)[:2]) in RESERVED_TOPICS:
        return None
    try:
        message = _Message.model_validate_json(payload, strict=True)
    except ValidationError:
        log.debug("ignored a message on %.80r that is not an estimate", topic)
        return None
    own = (estimate_topic(message.stream, message.device, fused=each) for each in (False, True))
    if topic not in own:
        return None
    return Update(
        stream=message.stream,
        device=message.device,
        devices=message.devices,
        time=message.time,
        samples=message.samples,
        changes=message.changes,
        frozen=message.frozen,
        status=message.status,
        estimates={
            name: Estimate(each.value, each.stderr, each.low, each.high, each.unit)
            for name, each in message.estimates.items()
        },
        retained=retained,
        fit=message.fit,
        notes=tuple(Note(each.code, each.text) for each in message.notes),
    )
