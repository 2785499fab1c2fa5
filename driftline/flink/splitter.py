"""Before the shuffle: from a message to each device's samples. Nothing here is remembered."""

import logging
import math

import orjson

from driftline.engine.arrival import UNKNOWN_ARRIVAL, recorded_arrival
from driftline.engine.routing import Engine
from driftline.engine.sample import Batch, Sample
from driftline.engine.stream import Rejection, device_name
from driftline.errors import Reason
from driftline.flink.plan import Plan, key_of

Work = tuple[str, Sample | Batch | str | None, float]
"""A key; its samples, or a rejection's JSON, or None for a device of the export; the arrival."""

log = logging.getLogger(__name__)


def rejection_json(rejection: Rejection, **more: object) -> str:
    return orjson.dumps({**rejection._asdict(), **more}).decode()


class Splitter:
    """Decodes ahead of keying, since a payload may name its device, or hold several."""

    def __init__(self, plan: Plan) -> None:
        self._rejections: list[Rejection] = []
        self._engine = Engine(plan.config().streams, self._rejections.append, None, log.warning)

    def split(self, topic: str, payload: bytes | str, arrival: float | None) -> list[Work]:
        data = payload.encode() if isinstance(payload, str) else bytes(payload)
        known = arrival is not None and math.isfinite(arrival)
        when = recorded_arrival(float(arrival or 0.0)) if known else UNKNOWN_ARRIVAL
        work: list[Work] = []
        for stream, address, signals in self._engine.routes(topic):
            if (name := stream.plain_name(address, data)) is None:
                detail = "Sparkplug B does not work on Flink, since no task sees a node's births"
                stream.reject("", Reason.BAD_PAYLOAD, detail)
            elif known or stream.config.time or stream.config.sample_period:
                for identity, samples in stream.read(name, data, when, signals):
                    work.append((key_of(stream.name, device_name(name, identity)), samples, when))
            else:
                detail = "the stream has neither time nor sample_period, so it needs arrival times"
                stream.reject(name, Reason.BAD_TIME, detail)
        for each in self._rejections:
            work.append((key_of(each.stream, each.device), rejection_json(each, topic=topic), when))
        self._rejections.clear()
        return work
