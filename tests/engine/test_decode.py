import json
import math
from random import Random
from urllib.parse import unquote

import numpy as np
import pytest

from benchmarks.fuzz import fuzz
from driftline.config.stream import StreamConfig
from driftline.engine.payloads import limits
from driftline.engine.payloads.decoder import Decoder, field_paths
from driftline.engine.payloads.fields import compile_getter, to_identity
from driftline.engine.sample import Batch
from driftline.errors import BadMessage

T = 1772619300
NAN, LEFT_OUT = math.nan, math.inf


def decoder(y="y", x="x", on_notice=None, **keys):
    model = {"kind": "regression", "target": f"`{x}`", "terms": {"k": f"`{y}`"}}
    return Decoder(StreamConfig(topic="a", model=model, **keys), on_notice)


def encode(payload):
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def rows(payload, signals=None, **keys):
    """Each sample as [identity, time, y, x, ...]."""
    found = []
    for identity, samples in decoder(**keys).read(encode(payload), signals, float(T)):
        for sample in samples.samples() if isinstance(samples, Batch) else [samples]:
            found.append([identity, sample.time, *sample.to_numbers()])
    return found


def refusal(payload, **keys):
    with pytest.raises(BadMessage) as caught:
        rows(payload, **keys)
    return caught.value.reason


@pytest.mark.parametrize("seed", range(20))
def test_every_shape_gives_the_same_samples(seed):
    chance = Random(seed)
    spellings = [(2.5, 2.5), (3, 3), ("4.5", 4.5), (True, 1), ("off", 0), (None, NAN), (85, NAN)]
    picks = [(chance.choice(spellings), chance.choice(spellings)) for _ in range(6)]
    records = [{"t": T + k, "k": k, "y": y[0], "x": x[0]} for k, (y, x) in enumerate(picks)]
    expected = [["p", T + k, y[1], x[1], k] for k, (y, x) in enumerate(picks)]
    keys = {"time": "t", "sequence": "k", "device": "id"}
    keys |= {"sentinels": {"y": [85]}, "ranges": {"x": [-math.inf, 50]}}
    named = [record | {"id": "p"} for record in records]
    line = "m,id=p y={},x={},k={k}i {t}"
    label = {str: "vs", bool: "vb"}
    pack = [
        {"n": name, "t": k, label.get(type(record[name]), "v"): record[name]}
        for k, record in enumerate(records)
        for name in "yxk"
    ]
    for payload in (
        named,
        {"id": "p", "data": {"samples": records}},
        {key: [record[key] for record in records] for key in "tkyx"} | {"id": "p"},
        "\n".join(line.format(json.dumps(r["y"]), json.dumps(r["x"]), **r) for r in records),
    ):
        np.testing.assert_equal(rows(payload, **keys), expected)
    np.testing.assert_equal([rows(record, **keys)[0] for record in named], expected)
    senml = rows([{"bn": "p", "bt": T}, *pack], **keys | {"device": "bn"})
    np.testing.assert_equal(senml, expected)


def test_left_out_differs_from_null_only_where_values_are_held():
    for payload in ({"y": None}, [{"y": None}], {"y": [None]}, {"y": "unavailable"}):
        held = rows(payload, max_age=5, ranges={"x": [0, 1]}, sequence="k")
        np.testing.assert_equal(held, [["", None, NAN, LEFT_OUT, NAN]])
        np.testing.assert_equal(rows(payload), [["", None, NAN, NAN]])


@pytest.mark.parametrize(
    "payload",
    ["1", " 1.0\r\n", "+1", "ON", "True", '"1"', "\ufeff1\0", {"value": 1}, {"x": 1, "y": 9}],
)
def test_a_topic_fills_only_its_own_signal(payload):
    assert rows(payload, (1,), max_age=5) == [["", None, LEFT_OUT, 1]]


def test_line_protocol_escapes_comments_and_measurements():
    text = (
        "# note\r\n\n"
        'my\\ pump,id=a\\,b\\=c note="x=9, \\"y\\"\n=7",flow\\ rate=-1.5e1\r\n'
        "disk,id=a\\,b\\=c used=1i\nvalve,id=a\\,b\\=c open=t"
    )
    found = rows(text, y="my pump.flow rate", x="open", device="id", time="time")
    assert found == [["a,b=c", T, -15, 1]]


def test_senml_base_values_sums_and_relative_times():
    pack = [
        {"bn": "d:", "bv": 10, "bs": 100, "n": "y", "t": -5, "v": 1},
        {"n": "x", "t": -5, "s": 2},
        {"n": "y", "v": 3},
        {"n": "x", "vb": False},
    ]
    found = rows(pack, y="d:y", time="time", time_unit="ms")
    assert found == [["", T - 5, 11, 102], ["", T, 13, 0]]
    assert refusal([{"n": "y", "v": 1, "must_": 1}]) == "bad_payload"
    assert rows([{"n": "pump", "v": 230, "t": 20}], y="v", x="t") == [["", None, 230, 20]]


def test_two_possible_batches_need_a_choice():
    payload = {"old": [{"y": 1, "x": 2}], "new": [{"y": 3, "x": 4}]}
    assert refusal(payload) == "bad_shape"
    assert rows(payload, batch="new") == [["", None, 3, 4]]


def test_arrays_share_a_scalar_signal_but_not_a_time():
    assert rows({"y": [1, 2], "x": "3"}) == [["", None, 1, 3], ["", None, 2, 3]]
    assert refusal({"y": [1, 2], "x": [3, 4], "t": T}, time="t") == "bad_shape"


def test_listed_paths_lead_back_to_their_values():
    chance, keys = Random(0), ["a", "b c", "d:0", "e.f", "[1]", "", '"', "é\\", "]", "0", "\n."]
    numbers = iter(range(10**6))

    def tree(depth):
        if not depth or chance.random() < 0.2:
            return next(numbers)
        return {key: tree(depth - 1) for key in chance.sample(keys, 3)}

    for _ in range(100):
        first = next(numbers)
        document = {"top": [tree(3), next(numbers)], chance.choice(keys): tree(3)}
        paths = field_paths(encode(document))
        assert sorted(paths.values()) == list(range(first + 1, next(numbers)))
        assert {path: compile_getter(path)(document) for path in paths} == paths


def test_identities_stay_distinct_and_fit_for_a_topic():
    chance, letters = Random(0), "a0 /+#%2F\0\n\x85\uffffé"
    for _ in range(2000):
        text = "".join(chance.choices(letters, k=chance.randint(1, 5)))
        identity = to_identity(text, "id")
        assert unquote(identity) == text
        assert not set(identity) & set("/+#\0\n\x85\uffff")


@pytest.mark.parametrize("identity", [None, "", {}, 89440000000000000001])
def test_a_sample_without_a_usable_identity_goes_to_no_device(identity):
    records = [{"id": name, "y": 1, "x": 2} for name in ("007", identity)]
    assert refusal(records[1], device="id") == "missing_signal"
    np.testing.assert_equal(rows(records, device="id"), [["007", None, 1, 2], ["", None, NAN, NAN]])


@pytest.mark.parametrize(
    ("spelling", "expected"),
    [
        ("2026-03-04T11:15:00", T),
        ("2026-03-04T12:15:00+0200", T),
        ("20260304T101500Z", T),
        ("2026-03-04t10:15:00.5z", T + 0.5),
        ("2026/3/4 11:15", T),
        ("2026-03-04 10:15:00 UTC", T),
        ("2026-03-04T10:14:60Z", T),
        ("Wed, 04 Mar 2026 10:15:00 GMT", T),
        (f"{T}000", T),
        (1e300, NAN),
        *(
            (bad, NAN)
            for bad in ("03/04/2026 10:15", "2026-03-04 10:15 EST", True, None, "on", "inf")
        ),
    ],
)
def test_time_spellings(spelling, expected):
    for payload in ({"t": spelling}, [{"t": spelling}]):
        np.testing.assert_equal(rows(payload, time="t", timezone="Europe/Paris")[0][1], expected)


def test_the_repeated_hour_reads_as_the_earlier_and_offers_the_later():
    keys = {"time": "t", "timezone": "Europe/Paris"}
    first = rows({"t": "2026-10-25T02:30:00+02:00"}, **keys)[0][1]
    assert rows({"t": "2026-10-25T02:30:00"}, **keys)[0][1] == first
    later = decoder(**keys).later_time
    assert [later(first), later(first + 3600), later(T)] == [first + 3600, first + 3600, T]


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda n: '{"y":1}'.ljust(n), limits.MOST_PAYLOAD_BYTES),
        (lambda n: '{"a":' * n + "1" + "}" * n, limits.MOST_NESTING),
        (lambda n: '{"a":' * n + "nan" + "}" * n, limits.MOST_NESTING),
        (lambda n: {"y": [1] * n}, limits.MOST_BATCH_LENGTH),
        (lambda n: [{"y": 1}] * n, limits.MOST_BATCH_LENGTH),
        (lambda n: {"rows": [{"y": 1}] * n}, limits.MOST_BATCH_LENGTH),
        (lambda n: "m y=1\n" * n, limits.MOST_BATCH_LENGTH),
    ],
)
def test_limits_are_exact(make, limit):
    assert decoder().read(encode(make(limit)))
    assert refusal(make(limit + 1)) == "too_large"


def test_the_identity_limit_is_exact():
    name = "é" * limits.MOST_IDENTITY_CHARACTERS
    assert rows({"id": name}, device="id")[0][0] == name
    assert refusal({"id": name + "é"}, device="id") == "too_large"


@pytest.mark.parametrize(
    "payload", [{"y": 1, "X\x1b": 2}, {"rows": [{"y": 1, "X\x1b": 2}]}, "m y=1,X\x1b=2"]
)
def test_a_field_that_never_appears_is_noticed_once(payload):
    notices = []
    reader = decoder(on_notice=notices.append)
    for _ in range(50):
        reader.read(encode(payload))
    [notice] = notices
    assert "had no 'x';" in notice
    assert "'y', 'X\\x1b'" in notice


def test_fields_that_take_turns_are_not_noticed():
    notices = []
    reader = decoder(on_notice=notices.append)
    for k in range(50):
        reader.read(encode({"x": None} if k == 7 else {"y": 1}))
    assert notices == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"sentinels": {"Y": [1]}}, "did you mean 'y'"), ({"ranges": {"y": [2, 1]}}, "lowest")],
)
def test_screens_are_checked(keys, message):
    with pytest.raises(ValueError, match=message):
        decoder(**keys)


@pytest.mark.parametrize(
    ("target", "success"), [("expressions", "tracking"), ("payloads", "learned")]
)
def test_a_short_fuzz_finds_nothing(target, success):
    outcomes = fuzz(target, seconds=120, cases=200)
    assert not [outcome for outcome in outcomes if outcome.startswith("FAILED")]
    assert outcomes[success]
