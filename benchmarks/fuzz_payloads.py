"""Cases that send a few payloads to a fresh engine, which must never raise."""

import json
from random import Random
from typing import Any

import cbor2
import msgpack

from benchmarks.fuzz import Case, mutate
from driftline.config.stream import StreamConfig
from driftline.engine.payloads.decoder import field_paths
from driftline.engine.payloads.hints import suggest_keys
from driftline.engine.routing import Engine
from driftline.engine.stream import Rejection
from driftline.errors import BadMessage, Reason

LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}}
NESTED = {"kind": "regression", "target": "a.y[1]", "terms": {"slope": "lag(x, 1)"}}
LEVEL = {"kind": "regression", "target": "y", "terms": {"level": "1"}}
TABLES: list[dict[str, Any]] = [
    {"model": LINE},
    {"model": LEVEL},
    {"model": LINE, "sequence": "k", "sample_period": 1},
    {"model": LINE, "time": "t", "device": "id", "timezone": "Europe/Paris"},
    {"model": LEVEL, "time": "t", "device": "bn", "time_unit": "ms"},
    {"model": NESTED, "time": "t", "max_age": 60},
    {"model": LINE, "sequence": "k", "batch": "metrics", "reorder_window": 2},
    {"model": LINE, "time": "t", "sequence": "k", "device": "id", "reorder_window": 2},
    {"model": LINE, "sentinels": {"x": [85]}, "ranges": {"y": [-5, 50]}, "sample_period": 1},
    {"model": LINE, "topic": None, "topics": {"x": "lab/+/x", "y": "lab/+/y"}},
    {"model": LINE, "topic": None, "topics": {"x": "lab/+/x", "y": "lab/+/y"}, "time": "t"},
    {"model": LINE, "time": "t", "columns": ["t", "x", "y"]},
    {"model": LINE, "columns": ["t", "x", "y"], "decimal": ",", "batch": "metrics"},
    {"model": LEVEL, "columns": ["y"], "sample_period": 1},
    {"model": LINE, "hexadecimal": ["x", "y"]},
    {"model": LINE, "time": "t", "device": "$key"},
    {"model": LINE, "time": "t", "block_rate": "k"},
    {"model": LINE, "time": "t", "block_interval": "k", "block_interval_unit": "ms"},
    {"model": LINE, "good_quality": [192], "record_keys": {"quality": "a"}},
    {"model": LEVEL | {"target": "v"}, "time": "t", "device": "id"},
    {"model": LEVEL | {"target": "`metrics[0].v`"}, "topic": "lab/a/x"},
    {"model": LEVEL | {"target": "`[1]`"}},
    *({"model": LINE, "format": name} for name in ("cbor", "msgpack", "key_value")),
    *({"model": LEVEL, "format": name, "columns": ["y"]} for name in ("csv", "collectd")),
]
STREAMS = {
    f"s{index}": StreamConfig.model_validate({"topic": "lab/+/+"} | table)
    for index, table in enumerate(TABLES)
}
KEYS = [*"xytkanvs", "id", "bn", "bt", "bv", "bver", "vb", "metrics", "value", "", "a.y", "x_"]
KEYS += ["q", "name", "Value", "StatusCode", "quality", "is_null", "properties", "device", "fs"]
SCALARS = [
    *("01E9", "0xFF", "1,5", "1.002,5", "Bad", 192, 2**31),
    *(None, True, 0, -1, 85, 2.5, 1e308, -1e308, 1e-320, 2**64, 1772619300250, float("nan")),
    *("", "x", "y", "on", "3.5", "inf", "a/+#\0", "\uffff", "é" * 300, "9" * 400),
    *("2026-10-25T02:30:00", "0001-01-01T00:00:00", "9999-12-31 23:59:60 +2359", "2026/3/4 1:2"),
    "Wed, 04 Mar 2026 10:15:00 +9999",
]
WORDS = [
    *(json.dumps(word).encode() for word in (*KEYS, *SCALARS)),
    *(bytes([byte]) for byte in b'{}[]",:\\ =\n\r#\0\xffiu-.e9'),
    *(b"nan", b"-Infinity", b"\\ud800", b"\xef\xbb\xbf", b'{"a":', b",x=1", b"1e999"),
    *(b";", b"\t", b"&", b"\x9f", b"\xbf", b"\xc1", b"\xc2", b"\xc4\x82", b"\xd8\x1c", b"\xd6\xff"),
]


def anything(chance: Random, depth: int = 3) -> Any:
    size, kind = chance.randrange(5), chance.randrange(4 if depth else 1)
    if kind == 0:
        return chance.choice(SCALARS)
    if kind == 1:
        return [anything(chance, depth - 1) for _ in range(size)]
    return {chance.choice(KEYS): anything(chance, depth - 1) for _ in range(size)}


def payload(chance: Random, step: int) -> bytes:
    def spoil(record: dict[str, Any]) -> dict[str, Any]:
        odd = chance.choices(KEYS, k=chance.choice((0, 0, 1, 3)))
        return record | {key: anything(chance, chance.choice((0, 0, 0, 2))) for key in odd}

    time, x = 1772619300 + 3 * step, chance.random()
    records = [
        spoil(
            {"t": time + k, "k": 3 * step + k, "id": k % 2, "x": x, "y": 2 * x, "a": {"y": [0, x]}}
        )
        for k in range(3)
    ]
    pack = [
        {"bn": "d:", "bt": time, "n": "x", "v": x},
        {"n": "y", "v": 1},
        {"n": "y", "t": 1, "s": 2},
    ]
    texts = [
        "\n".join(f"m,id={r['id']} x={r['x']},y={r['y']},k={r['k']}i {r['t']}" for r in records),
        f'm\\ 1,id=a\\,b y={x},note="a \\" b",x=t',
        str(chance.choice([x, *SCALARS])),
        "\n".join(chance.choice(",;\t ").join(str(r[key]) for key in "txy") for r in records),
        chance.choice(",;& \n").join(f"{key}={value}" for key, value in records[0].items()),
        f"{time}.250:{x}" + chance.choice(("", ":U", ":1:2")) + "\0",
    ]
    tags = [spoil({"id": name, "v": x, "q": True, "t": time}) for name in chance.choices("xy", k=3)]
    documents = [
        records[0],
        records,
        spoil({key: [record[key] for record in records] for key in "txyk"} | {"id": "a"}),
        spoil({"metrics": records}),
        list(map(spoil, pack)),
        anything(chance),
        spoil({"t": time, "metrics": tags}),
        tags,
        tags[0],
        {"x": tags[0], "y": spoil({"Value": tags[1]})},
        {chance.choice("pq"): records, "r": chance.choice((tags, records[0]))},
        spoil({"t": time, "k": 4, "x": [x, 1], "y": [2, x]}),
        [[record[key] for key in "txy"] for record in records],
        [record["y"] for record in records],
    ]
    data = chance.choice([*texts, *map(json.dumps, documents)]).encode()
    if chance.random() < 0.25:
        document = chance.choice(documents)
        pack_message = msgpack.Packer(default=float).pack  # It has no integer beyond 64 bits.
        data = chance.choice((cbor2.dumps, pack_message))(document)
    return mutate(chance, data, WORDS) if chance.random() < 0.4 else data


def make_case(chance: Random) -> tuple[object, Case]:
    names = chance.sample(sorted(STREAMS), 2)
    payloads = [payload(chance, step) for step in range(12)]

    def case() -> str:
        rejections: list[Rejection] = []
        engine = Engine(
            {name: STREAMS[name] for name in names}, rejections.append, on_notice=lambda _: None
        )
        for arrival, data in enumerate(payloads):
            topic = f"lab/a/{chance.choice('xy')}"
            engine.handle(topic, data, 1772619300.0 + arrival, chance.random() < 0.1)
            try:
                field_paths(data)
            except BadMessage:
                continue
        suggest_keys(payloads)
        engine.flush()
        for message in engine.estimates():
            name = message["device"]
            if name.count("/") > 2 or set(name) & set("+#\0\uffff"):
                raise AssertionError(f"the device {name!r} cannot be part of a topic")
        streams = engine.streams.values()
        for rejection in rejections:
            if rejection.reason is Reason.MODEL_ERROR:
                raise AssertionError(rejection)
        return "learned" if any(stream.samples for stream in streams) else "all refused"

    return (names, payloads), case
