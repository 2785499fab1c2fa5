"""Cases that send an edge node's messages, some of them damaged, to an engine that must not raise.

python -m benchmarks.fuzz sparkplug
"""

from contextlib import suppress
from random import Random
from typing import Any

from benchmarks.fuzz import Case, mutate
from driftline.config.stream import StreamConfig
from driftline.engine.routing import Engine
from driftline.engine.sparkplug.metrics import metric_values
from driftline.engine.sparkplug.schema import Payload
from driftline.engine.stream import Rejection
from driftline.errors import BadMessage, Reason

LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}}
TABLES: list[dict[str, Any]] = [
    {"topic": "spBv1.0/#", "request_rebirth": True},
    {"topic": "spBv1.0/g/DDATA/+/+", "reorder_window": 2, "max_age": 5},
    {"topic": "spBv1.0/+/+/n", "trigger": "y", "ranges": {"y": [-5, 50]}},
    {"topic": "spBv1.0/g/+/n/d", "sample_period": 1, "sequence": "k"},
]
STREAMS = {
    f"s{index}": StreamConfig.model_validate(table | {"model": LINE})
    for index, table in enumerate(TABLES)
}
NAMES = [b"x", b"y", b"x", b"y", b"bdSeq", b"", b"\xff", b"a/x", b"z" * 2000]
TYPES = ["NBIRTH", "DBIRTH", "DBIRTH", "NDATA", *["DDATA"] * 6, "NDEATH", "DDEATH", "DCMD"]
VALUES: dict[str, list[Any]] = {
    "int_value": [0, 5, 255, 2**32 - 1],
    "long_value": [0, 1, 2**63, 2**64 - 1],
    "float_value": [1.5, 3e38, float("nan"), float("-inf")],
    "double_value": [2.5, -1.0, 1e308, 1e-320],
    "boolean_value": [True, False],
    "string_value": [b"3.5", b"on", b"\xff", b"9" * 400],
}
WORDS = [b"\x00", b"\xff" * 10, b"\x12\x00", b"\x92\x01\x7f", b"\x0b", b"{", b"\x12\x02\x10\x01"]
START = 1_773_483_300_000


def add_metric(chance: Random, metrics: Any, stamp: int, named: bool, depth: int = 0) -> None:
    index = chance.randrange(4 if chance.random() < 0.9 else len(NAMES))
    metric = metrics.add(alias=chance.choice([index % 2] * 9 + [2**64 - 1]))
    if named or chance.random() < 0.2:
        metric.name, metric.datatype = NAMES[index], chance.randrange(21)
    metric.timestamp = chance.choice([stamp] * 9 + [0, 1, stamp - 3000, stamp + 5, 2**64 - 1])
    metric.is_historical, metric.is_null = chance.random() < 0.15, chance.random() < 0.05
    field = chance.choice(list(VALUES))
    setattr(metric, field, chance.choice(VALUES[field]))
    if chance.random() < 0.05:
        metric.properties.keys.append(b"Quality")
        metric.properties.values.add(int_value=chance.choice((0, 192)))
    if chance.random() < (0.9 if 0 < depth < 12 else 0.03):
        add_metric(chance, metric.template_value.metrics, stamp, True, depth + 1)


def message(chance: Random, step: int) -> tuple[str, bytes]:
    kind, stamp = chance.choice(TYPES), START + 1000 * step
    payload = Payload(timestamp=chance.choice([stamp] * 9 + [0, 2**64 - 1]), seq=step)
    for _ in range(chance.randrange(6)):
        add_metric(chance, payload.metrics, stamp, kind.endswith(("BIRTH", "DEATH")))
    raw = payload.SerializeToString()
    device = chance.choice(["/d"] * 9 + ["", "/", "/e", "/d/e"]) if kind[0] == "D" else ""
    damaged = chance.random() < 0.25
    return f"spBv1.0/g/{kind}/n{device}", mutate(chance, raw, WORDS) if damaged else raw


def make_case(chance: Random) -> tuple[object, Case]:
    messages = [message(chance, step) for step in range(chance.randint(1, 16))]

    def case() -> str:
        rejections: list[Rejection] = []
        engine = Engine(STREAMS, rejections.append, None, lambda _: None)
        for stream in engine.streams.values():
            stream.restore_memory({})
            stream.send_with(lambda *_: True)
        for step, (topic, raw) in enumerate(messages):
            engine.handle(topic, raw, START / 1000 + step)
            with suppress(BadMessage):
                metric_values(raw)
        for name, stream in Engine(STREAMS).streams.items():
            kept = {key: data for key, data in engine.streams[name].take_memory().items() if data}
            assert not stream.restore_memory(kept)
            for device in engine.streams[name].devices.values():
                stream.restore(device.name, device.to_bytes())
        engine.flush()
        list(engine.estimates())
        assert not [each for each in rejections if each.reason is Reason.MODEL_ERROR]
        return "learned" if any(each.samples for each in engine.devices()) else "refused"

    return messages, case
