"""Records, positions, pairs, binary formats and blocks: read rightly, or refused with the fix."""

import json
import math
import tomllib
from datetime import UTC, datetime
from decimal import Decimal
from typing import get_args

import cbor2
import msgpack
import numpy as np
import pytest

from driftline.config.formats import FormatConfig, FormatName
from driftline.config.stream import StreamConfig
from driftline.engine.payloads import limits
from driftline.engine.payloads.decoder import Decoder, field_paths
from driftline.engine.payloads.formats.registry import NAMED_FORMATS
from driftline.engine.payloads.hints import suggest_keys
from driftline.engine.routing import Engine
from driftline.engine.sample import Batch
from driftline.errors import BadMessage
from driftline.recordings.replay import replay_log
from tests.reference import data_path

T, NAN, LEFT_OUT = 1772619300, math.nan, math.inf
MS = 1000 * T


def decoder(*signals, on_notice=None, **keys):
    *terms, target = signals or ("a", "b")
    terms = {f"k{k}": f"`{name}`" for k, name in enumerate(terms)} or {"mean": "1"}
    model = {"kind": "regression", "target": f"`{target}`", "terms": terms}
    return Decoder(StreamConfig(**{"topic": "x"} | keys, model=model), on_notice)


def encode(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def read(reader, payload, **where):
    """Each sample as its identity and time, if it has them, and then its values."""
    return [
        [*filter(None, (identity, sample.time)), *sample.to_numbers()]
        for identity, found in reader.read(encode(payload), **where)
        for sample in (found.samples() if isinstance(found, Batch) else [found])
    ]


def tag(name, value, **more):
    return {"id": name, "v": value, **more}


def opc(name, value, **more):
    stamp = "2026-03-04T10:15:00Z"
    inner = {"Value": value, "SourceTimestamp": stamp, **more}
    return {"NodeId": f"ns=2;s={name}", "DisplayName": name, "Value": inner}


TIMED, AB = {"time": "ts"}, {"columns": ["a", "b"]}
BLOCK = {"ts": MS, "fs": 4, "dt": 250, "a": [1, 3], "b": [2, 4]}
# fmt: off
READ = [
    ({}, {"values": [tag("b", 2), tag("c", 9), tag("a", 1)]}, [[1, 2]]),
    ({}, {"d": {"tags": [{"tagName": "a", "val": "1"}, {"tagName": "b", "val": 2}]}}, [[1, 2]]),
    ({}, [tag("a", 1), tag("a", 3), tag("b", 2), tag("b", 4)], [[1, 2], [3, 4]]),
    ({}, [{"n": "a", "v": 1, "q": True}, {"n": "b", "v": 0, "q": False}], [[1, NAN]]),
    ({"max_age": 9}, {"values": [tag("b", 2)]}, [[LEFT_OUT, 2]]),
    ({"max_age": 9}, {"name": "a", "value": 1}, [[1, LEFT_OUT]]),
    ({"max_age": 9}, {"metrics": [{"name": "a", "is_null": True}]}, [[NAN, LEFT_OUT]]),
    (TIMED, {"ts": MS + 900, "x": [tag("a", 1, t=MS - 7), tag("b", 2, t=MS)]}, [[T, 1, 2]]),
    (TIMED, {"ts": MS, "x": [tag("a", 1, t="float"), tag("b", 2, t=4)]}, [[T, 1, 2]]),
    (TIMED | {"max_age": 9}, [tag("a", 3, t=T + 2), tag("a", 1, t=T), tag("b", 2, t=T + 1)],
     [[T, 1, LEFT_OUT], [T + 1, LEFT_OUT, 2], [T + 2, 3, LEFT_OUT]]),
    (TIMED, [opc("a", 1), opc("b", 0, StatusCode={"Symbol": "Bad", "Code": 2**31})], [[T, 1, NAN]]),
    (TIMED, {"Messages": [{"a": opc("a", {"Type": 11, "Body": 1})["Value"], "b": 2}]}, [[T, 1, 2]]),
    ({}, {"a": {"value": 1, "quality": 192}, "b": {"value": 2, "quality": "BAD"}}, [[1, NAN]]),
    ({"good_quality": [3]}, [tag("a", 1, qc=3), tag("b", 2, qc=0)], [[1, NAN]]),
    ({"record_keys": {"name": "p", "value": "pv"}}, [{"p": "a", "pv": 1}], [[1, NAN]]),
    ({"device": "asset"}, [tag("a", 1, asset="p"), tag("b", 2, asset="q")],
     [["p", 1, NAN], ["q", NAN, 2]]),
    ({"device": "$key"}, {"p": [{"a": 1, "b": 2}], "q": {"a": 3, "b": 4}},
     [["p", 1, 2], ["q", 3, 4]]),
    *((AB, text, [[1.5, 2]]) for text in
      ("1.5,2", "1.5; 2;", "1.5\t2\r\n", "1.5  2", "1.5,2,", "[1.5, 2]", "a,b\n1.5,2")),
    (AB, "1,2\n3,", [[1, 2], [3, NAN]]),
    (AB, "\t2", [[NAN, 2]]),
    (AB | {"decimal": ","}, "1,5;1.002,5", [[1.5, 1002.5]]),
    ({"columns": ["", "a", "b"]}, '"x,y",1,2', [[1, 2]]),
    ({"columns": ["ts", "a", "b"], "batch": "d"} | TIMED, {"d": [[T, 1, 2]]}, [[T, 1, 2]]),
    (AB | TIMED, f"{T}.500:1:U\0", [[T + 0.5, 1, NAN]]),
    *(({}, text, [[1.5, 2]]) for text in
      ("a=1.5,b=2", "a = 1.5; b = 2;", "b=2&a=1.5", "a=1.5 b=2", "a=1.5\r\nb=2", "a=1.5, b=2",
       'a=1.5 note="x, b=9" b=2', "a=1.5,b=2,outer b=9")),
    ({"decimal": ","}, "a=1,5 b=2,25", [[1.5, 2.25]]),
    ({"hexadecimal": ["a"]}, [tag("a", "01E9"), tag("b", "10")], [[489, 10]]),
    *((TIMED | keys, BLOCK, [[T, 1, 2], [T + 0.25, 3, 4]]) for keys in
      ({"block_rate": "fs"}, {"block_interval": 0.25}, {"block_rate": 4, "time_unit": "ms"},
       {"block_interval": "dt", "block_interval_unit": "ms"})),
    *((TIMED | keys, dump({"ts": datetime.fromtimestamp(T, UTC), "a": 1.5, "b": math.inf}),
       [[T, 1.5, NAN]]) for dump, keys in
      ((cbor2.dumps, {}), (cbor2.dumps, {"format": "cbor"}),
       (lambda document: msgpack.packb(document, datetime=True), {}))),
    ({}, b"\xd9\xd9\xf7" + cbor2.dumps({"a": Decimal("1.5"), "b": b"2"}), [[1.5, NAN]]),
    ({}, bytes.fromhex("a26161016162820203"), [[1, 2], [1, 3]]),  # From RFC 8949, appendix A.
]
REFUSED = [
    ({}, [tag("a", 1, quality=0)], "'quality' holds 0.*good_quality"),
    ({}, [tag("a", 1, device="p"), tag("b", 2, device="q")], 'device = "device"'),
    ({}, [tag("a", 1), tag("a", 3), tag("b", 2)], "'a' comes more often"),
    ({}, {"p": [{"a": 1}], "q": [{"a": 2}]}, r'device = "\$key"'),
    ({}, "20,06", 'decimal = ",".*columns'),
    ({}, "[1, 2, 3]", "columns"),
    ({}, "a=1,5;b=2", "'a' holds '1,5'.*decimal"),
    ({}, "a=1\na=2", "'a' comes twice"),
    ({}, b"\x82\xa1a\x01\x01\x02", 'format = "cbor" or'),
    ({}, b"\x81" * 65 + b"\x01", "64 levels"),
    ({}, cbor2.dumps(["x" * limits.MOST_BINARY_BYTES]), "bytes"),
    ({}, ",".join(f"k{k}=1" for k in range(1001)), "1000 pairs"),
    ({}, "1," * 1001, "1000 values"),
    (AB, "1,5,2,5", "4 values, but columns names 2"),
    (AB | {"decimal": ","}, "1.002;3", "group digits"),
    ({"format": "json"}, "a=1,b=2", "a=1"),
    ({"format": "cbor"}, cbor2.dumps({"a": 1}) * 2, "more bytes"),
    ({"format": "cbor"}, bytes.fromhex("d81c81d81d00"), "not CBOR"),  # An array that holds itself.
    ({"format": "msgpack"}, {"a": 1, "b": 2}, "not MessagePack"),
    (TIMED, BLOCK, "block_interval"),
    (TIMED | {"block_rate": "fs"}, BLOCK | {"fs": 0}, "'fs' must be a number above 0, but holds 0"),
]
# fmt: on


@pytest.mark.parametrize(("keys", "payload", "expected"), READ, ids=range(len(READ)))
def test_layouts_are_read(keys, payload, expected):
    np.testing.assert_equal(read(decoder(**keys), payload), expected)


@pytest.mark.parametrize(("keys", "payload", "message"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_ambiguous_or_too_large_is_refused(keys, payload, message):
    with pytest.raises(BadMessage, match=message):
        read(decoder(**keys), payload)


def test_a_stated_format_or_spelling_comes_before_json():
    assert set(NAMED_FORMATS) == set(get_args(FormatName))
    assert read(decoder("a", format="cbor"), b"1") == [[-18]]
    assert read(decoder("a", format="msgpack"), b"1") == [[49]]
    assert read(decoder("a", hexadecimal=["a"]), b"1E9") == [[489]]
    assert read(decoder("a", columns=["a"], sample_period=1), [1, 2]) == [[1], [2]]


def test_a_bare_value_that_may_be_hexadecimal_is_no_power_of_ten():
    assert math.isnan(read(decoder("a"), "12E3")[0][0])


def test_a_topic_takes_a_usual_key_only_if_it_is_the_one_number():
    reader = decoder(max_age=9, time="ts")
    assert read(reader, {"ts": T, "val": 3, "lc": T}, signals=(0,)) == [[T, 3, LEFT_OUT]]
    assert read(reader, {"ts": T, "v": 2, "temp": 3}, signals=(0,)) == [[T, LEFT_OUT, LEFT_OUT]]


def test_a_measurement_is_not_taken_for_a_quality():
    notices = []
    assert read(decoder("q", "v"), {"q": False, "v": 2, "id": "x"}) == [[0, 2]]
    reader = decoder("value", on_notice=notices.append)
    assert [read(reader, {"value": 2, "quality": 87}) for _ in "12"] == [[[2]], [[2]]]
    assert len(notices) == 1


@pytest.mark.parametrize(
    ("signal", "wrap"),
    [
        ("x[0].v", lambda name: {"x": [tag(name, 1)]}),
        ("v", lambda name: {"x": [tag(name, 1)]}),
        ("value", lambda name: {"name": name, "value": 1}),
        ("level", lambda name: {name: [{"level": 1}]}),
    ],
)
def test_two_names_are_never_blended(signal, wrap):
    reader = decoder(signal, topic="x/+")
    assert read(reader, wrap("p"), source="1") == read(reader, wrap("q"), source="2") == [[1]]
    for name in "qqp":  # By the third, the first name has proved to be the odd one.
        with pytest.raises(BadMessage, match="would blend"):
            read(reader, wrap(name), source="1")
    reader = decoder(signal, record_keys={"name": ""})
    assert read(reader, wrap("p")) == read(reader, wrap("q"))


@pytest.mark.parametrize(
    ("payloads", "keys", "fields"),
    [
        ([{"ts": 1, "d": {"x": [tag("a", 1, q=True)]}}], {}, ["ts", "a"]),
        ([[opc("a", 1)]], {}, ["a", "SourceTimestamp"]),
        ([{"P": [{"a": 1}]}, {"Q": [{"a": 1}]}], {"device": "$key"}, ["a", "$key"]),
        ([{"ts": 1, "fs": 2, "a": [1, 2]}], {"block_rate": "fs"}, ["ts", "fs", "a"]),
        ([{"a": "0190"}, {"a": "01DF"}], {"hexadecimal": ["a"]}, ["a"]),
        (["20,06"], {"decimal": ","}, ["value"]),
        (["5,20.06"], {}, ["[0]", "[1]"]),
        ([f"{T}:1"], {}, ["value", "time"]),
        ([msgpack.packb({"a": 1.5})], {}, ["a"]),
    ],
)
def test_fields_and_keys_are_offered(payloads, keys, fields):
    assert suggest_keys(map(encode, payloads)) == keys
    stated = FormatConfig(
        **{key: value for key, value in keys.items() if key in FormatConfig.model_fields}
    )
    assert list(field_paths(encode(payloads[0]), stated)) == fields


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"block_rate": 4}, "add time"),
        ({"block_interval": "dt", "time": "t"}, "which unit"),
        ({"columns": ["a", "a"]}, "twice"),
    ],
)
def test_keys_are_checked(keys, message):
    with pytest.raises(ValueError, match=message):
        decoder(**keys)


LINE, LAG = {"r": 0.5, "v0": 12}, {"time_constant": 4.007}
PDIN = 'data.payload["/iolinkmaster/port[1]/iolinkdevice/pdin"].data'
BY_NAME = {"kind": "regression", "target": "Voltage", "terms": {"r": "Current", "v0": "1"}}
LEVEL = {"kind": "regression", "target": "`values.level`", "terms": {"mean": "1"}}
# fmt: off
SHARED = [
    ("kepware", "kepware_name", {}, [LINE]),
    ("kepware_changes", "kepware_name", {}, [LINE]),
    ("kepware_changes", "kepware_changes", {}, [LINE]),
    ("kepware_quality", "kepware_quality", {}, [{"mean": 49.97}]),
    ("sparkplug_json", "kepware_name", {"topic": "spJson/#", "model": BY_NAME}, [LINE]),
    ("tb_gateway_turns", "kepware_name",
     {"topic": "v1/gateway/telemetry", "time": "ts", "device": "$key", "model": LEVEL},
     [{"mean": 80}, {"mean": 20}]),
    ("ccu", "ccu", {}, [LINE]),
    ("iolink_hex", "iolink_hex", {"hexadecimal": [PDIN]}, [{"mean": 488.5}]),
    ("iolink_hex", "iolink_hex", {}, []),
    ("waveform", "kv_payload", {"topic": "b/+", "time": "ts", "block_rate": "fs"}, [LAG]),
    ("csv_payload", "csv_payload", {"columns": ["ms", "temp"]}, [LAG]),
    ("comma_payload", "comma_payload", {"decimal": ","}, [LAG]),
    ("comma_payload", "comma_payload", {}, []),
    *((name, name, {}, [LAG]) for name in ("array_payload", "kv_payload", "collectd")),
]
# fmt: on


@pytest.mark.parametrize(("log", "config", "keys", "expected"), SHARED)
def test_the_shared_cases_replay(log, config, keys, expected):
    folder = data_path("../cases/inputs")
    table = tomllib.loads((folder / f"{config}.toml").read_text())["streams"]["s"]
    engine = Engine({"s": StreamConfig.model_validate(table | keys)})
    replay_log(engine, folder / f"{log}.jsonl")
    for message, truth in zip(engine.estimates(), expected, strict=True):
        found = {name: message["estimates"][name]["value"] for name in truth}
        assert found == pytest.approx(truth, rel=3e-3)
