import json
import random

import pytest

from driftline.config.topics import Router
from driftline.engine.routing import Engine
from tests.engine.lines import MODEL, feed, line_config, points, rejections

EPOCH = 1772619300


def as_columns(rows):
    return {key: [row[key] for row in rows] for key in rows[0]}


@pytest.mark.parametrize("clock", [{}, {"time": None, "sample_period": 0.01}])
@pytest.mark.parametrize("size", [1, 7, 50])
def test_the_three_payload_shapes_give_identical_results(clock, size):
    chance = random.Random(size)
    rows = points([0.01 * k for k in [*range(600), *range(300)]])
    for row in chance.sample(rows, 8):
        row["y"] = None
    for row in chance.sample(rows, 4):
        row["t"] = chance.choice([None, 4e9, 0.5])
    rows[400:400] = rows[380:400]
    chunks = [rows[start : start + size] for start in range(0, len(rows), size)]
    model = MODEL | {"terms": {"slope": "x", "memory": "lag(x, 1)", "offset": "1"}}
    single, *batched = (
        feed(payloads, model=model, **clock) for payloads in (rows, chunks, map(as_columns, chunks))
    )
    assert single.samples > 850
    for stream in batched:
        assert stream.devices["a"].message() == single.devices["a"].message()
        assert stream.rejected == single.rejected


def test_each_wildcard_match_has_its_own_estimator():
    engine = Engine(line_config().streams)
    for t in range(50):
        for device, slope in [("a", 2), ("b", -3)]:
            sample = {"t": t, "x": t % 7, "y": slope * (t % 7)}
            engine.handle(f"lab/{device}/line", json.dumps(sample).encode(), 0.0)
    slopes = {d.name: d.message()["estimates"]["slope"]["value"] for d in engine.devices()}
    assert slopes == pytest.approx({"a": 2, "b": -3})


@pytest.mark.parametrize(
    ("topic_filter", "topic", "device"),
    [
        ("a/b", "a/b", ""),
        ("a/+/c/+", "a/b/c/d", "b/d"),
        ("a/#", "a/b/c", "b/c"),
        ("a/#", "a", ""),
        ("a/#", "ab", None),
        ("a/+", "a/b/c", None),
        ("a.b", "axb", None),
        ("#", "$SYS/uptime", None),
        ("#", "driftline/line/a", None),
        ("#", "driftline/status", None),
        ("driftline/other/+", "driftline/other/a", "a"),
    ],
)
def test_topics_route_by_mqtt_rules_but_never_from_our_own_output(topic_filter, topic, device):
    expected = [] if device is None else [("line", device, [topic_filter])]
    assert Router({"line": [topic_filter]}).route(topic) == expected


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "bad_json"),
        (b"\xff\x00\xfe", "bad_json"),
        (b'{"t": 9, "x":', "bad_json"),
        (b"21.4", "bad_shape"),
        (b"[]", "bad_shape"),
        (b"[1, 2]", "bad_shape"),
        (b'{"t": [1.1, 1.2], "x": [1], "y": [1, 2]}', "bad_shape"),
        (b'{"t": "noon", "x": 1, "y": 3}', "bad_time"),
        (b'{"x": 1, "y": 3}', "bad_time"),
        (b'{"t": 1.5, "x": nan, "y": 3}', "missing_signal"),
        (b'{"t": 1.5, "x": -Infinity, "y": 3}', "missing_signal"),
        (b'{"t": 1.5, "x": "unavailable", "y": 3}', "missing_signal"),
        (b'{"t": [1.5], "x": [{}], "y": [3]}', "missing_signal"),
    ],
)
def test_a_bad_message_is_counted_and_changes_no_estimate(payload, reason):
    rows = points(range(30))
    stream = feed([*rows[:2], payload, *rows[2:]])
    assert rejections(stream) == {reason: 1}
    assert stream.devices["a"].message() == feed(rows).devices["a"].message()


def test_a_message_with_none_of_the_signals_creates_no_device():
    assert feed([{"state": "online"}, b"online"]).devices == {}


def test_signals_are_found_by_exact_key_or_else_by_path():
    model = {"kind": "regression", "target": "E.P[1]", "terms": {"slope": "a.x"}}
    rows = [{"t": k, "a.x": str(k), "a": {"x": 0}, "E": {"P": [0, 3 * k]}} for k in range(20)]
    estimates = feed(rows, model=model).devices["a"].message()["estimates"]
    assert estimates["slope"]["value"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        (EPOCH, {}),
        (EPOCH * 10**3, {}),
        (EPOCH * 10**6, {}),
        (EPOCH * 10**9, {}),
        (str(EPOCH), {}),
        (EPOCH * 10**3, {"time_unit": "ms"}),
        ("2026-03-04T10:15:00.000000001Z", {}),
        ("2026-03-04 10:15:00", {}),
        ("2026-03-04T11:15:00+01:00", {}),
        ("2026-03-04T11:15:00", {"timezone": "Europe/Paris"}),
    ],
)
def test_time_spellings_agree(time, settings):
    for payload in (points([time])[0], points([time])):
        assert feed([payload], **settings).devices["a"].time == pytest.approx(EPOCH, abs=1e-6)


def test_without_a_time_field_equal_readings_count_and_take_the_arrival_time():
    device = feed([{"x": 1, "y": 3}] * 5, time=None).devices["a"]
    assert (device.samples, device.time) == (5, 4.0)


def test_an_untimed_retained_sample_is_learned_once():
    engine = Engine(line_config(time=None).streams)
    for arrival in (0.0, 1.0):
        engine.handle("lab/a/line", b'{"x": 1, "y": 3}', arrival, retained=True)
    assert engine.streams["line"].samples == 1


def test_different_readings_may_share_a_time_but_repeats_count_once():
    rows = points([EPOCH] * 3 + [EPOCH + 100 * k for k in range(1, 21)])
    stream = feed(rows[:3] + rows + rows)
    assert stream.samples == len(rows)
    assert rejections(stream) == {"duplicate": len(rows) + 3}


def test_older_samples_are_late():
    stream = feed(points([EPOCH + k for k in (0, 1, 2, 5, 6, 3, 4, 7)]))
    assert (stream.samples, rejections(stream)) == (6, {"late": 2})


@pytest.mark.parametrize("wild", [3, EPOCH - 4000, EPOCH + 50, EPOCH + 4000, 4e9])
@pytest.mark.parametrize("position", [0, 1, 10])
def test_one_wild_time_never_blocks_later_samples(wild, position):
    times = [EPOCH + k for k in range(20)]
    times.insert(position, wild)
    device = feed(points(times)).devices["a"]
    assert device.samples >= 20
    assert device.time == EPOCH + 19


def test_a_restarted_clock_loses_no_sample():
    stream = feed(points([*range(1000, 9000, 100), *range(50, 2000, 100)]), time_unit="ms")
    assert (stream.samples, stream.devices["a"].time, rejections(stream)) == (100, 1.95, {})


def test_a_device_may_report_once_a_week():
    assert feed(points([EPOCH + 604_800 * k for k in range(10)])).samples == 10
