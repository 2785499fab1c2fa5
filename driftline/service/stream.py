"""One configured stream: payloads in, a model per device, and counts of what happened."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftline.service.config import StreamConfig
from driftline.service.decode import Batch, Decoder, Sample, parse_json
from driftline.service.device import Device
from driftline.service.errors import BadMessage, Reason


class Rejection(NamedTuple):
    stream: str
    device: str
    reason: Reason
    detail: str


OnReject = Callable[[Rejection], None]


class Stream:
    """The `handle` methods return the device if it accepted a sample, and never raise."""

    def __init__(self, name: str, config: StreamConfig, on_reject: OnReject | None = None) -> None:
        self.name = name
        self.config = config
        self.decoder = Decoder(config)
        self.devices: dict[str, Device] = {}
        self.messages = 0
        self.samples = 0
        self.rejected = dict.fromkeys(Reason, 0)
        self._on_reject = on_reject
        signals = ", ".join(map(repr, self.decoder.signals))
        self._details = {
            Reason.BAD_TIME: f"{config.time!r} is missing, or neither a number nor ISO 8601 text",
            Reason.MISSING_SIGNAL: f"the model needs numbers in {signals}",
            Reason.DUPLICATE: "this sample has been seen before",
            Reason.LATE: "this sample is older than the device's latest",
            Reason.TIME_JUMP: "the time jumped, and the next sample did not follow it",
        }

    def handle(
        self, device: str, payload: bytes, arrival: float, retained: bool = False
    ) -> Device | None:
        self.messages += 1
        if retained and not self.config.time and device in self.devices:
            # The broker repeats it at each subscribe, and no time tells it from a new sample.
            self.reject(device, Reason.DUPLICATE)
            return None
        try:
            document = parse_json(payload)
        except BadMessage as error:
            self.reject(device, error.reason, str(error))
            return None
        return self.handle_document(device, document, arrival)

    def handle_document(self, device: str, document: Any, arrival: float) -> Device | None:
        try:
            samples = self.decoder.decode(document)
        except BadMessage as error:
            self.reject(device, error.reason, str(error))
            return None
        return self.handle_samples(device, samples, arrival)

    def handle_samples(self, name: str, samples: Sample | Batch, arrival: float) -> Device | None:
        device = self.devices.get(name) or self._add_device(name, samples)
        if device is None:
            return None
        before = device.samples
        try:
            if isinstance(samples, Batch):
                device.take_many(samples, arrival)
            else:
                device.take(samples[0], samples[1], arrival)
        except (ValueError, ArithmeticError) as error:
            self.reject(name, Reason.MODEL_ERROR, str(error))
        if device.samples == before:
            return None
        self.samples += device.samples - before
        device.last_arrival = arrival
        return device

    def reject(self, device: str, reason: Reason, detail: str = "", *, count: int = 1) -> None:
        self.rejected[reason] += count
        if self._on_reject:
            self._on_reject(Rejection(self.name, device, reason, detail or self._details[reason]))

    def _add_device(self, name: str, samples: Sample | Batch) -> Device | None:
        # Wildcards also catch status and availability topics, which are not devices.
        values = np.atleast_2d(samples[1])
        if all(map(math.isnan, values.flat)):
            self.reject(name, Reason.MISSING_SIGNAL, count=len(values))
            return None
        device = self.devices[name] = Device(self, name)
        return device
