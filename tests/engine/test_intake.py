"""Order, repeats, clocks and held values, and a device's stored form."""

import json
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from driftline.engine.routing import Engine
from tests.engine.lines import MODEL, feed, line_config, noisy_points, points, rejections

EPOCH = 1_772_619_300


def estimates(stream):
    return stream.devices["a"].message()["estimates"]


def send(engine, rows, topic="lab/a/line", arrival=lambda row: 0.0):
    for row in rows:
        engine.handle(topic, json.dumps(row).encode(), arrival(row))
    return engine.streams["line"]


@pytest.mark.parametrize("start", [0, EPOCH])
@pytest.mark.parametrize(
    "again", [slice(None), slice(100, None), slice(300, 400), slice(990, None)]
)
@pytest.mark.parametrize("size", [1, 50])
def test_a_stretch_that_is_sent_again_counts_once(start, again, size):
    rows = [row | {"t": start + row["t"]} for row in noisy_points([2] * 1100)]
    sent = rows[:1000] + rows[:1000][again] + rows[1000:]
    stream = feed([sent[k : k + size] for k in range(0, len(sent), size)])
    assert stream.samples == 1100
    assert estimates(stream) == estimates(feed(rows))


@pytest.mark.parametrize("first", [0, 3, 15])
def test_each_reboot_is_followed(first):
    boots = [noisy_points([2] * 1000, seed)[skip:] for seed, skip in enumerate((3, first, 3))]
    stream = feed([row for boot in boots for row in boot])
    assert (stream.samples, rejections(stream)) == (sum(map(len, boots)), {})


def test_a_clock_that_is_set_back_is_followed_once_it_keeps_pace():
    rows = points([EPOCH + k - 300 * (k >= 1000) for k in range(1100)])
    engine = Engine(line_config().streams)
    stream = send(engine, rows, arrival=lambda row: EPOCH + rows.index(row))
    assert stream.devices["a"].time == rows[-1]["t"]
    assert stream.samples >= 1100 - 6


def test_the_hour_that_autumn_repeats_is_not_lost():
    start, zone = datetime(2026, 10, 24, 23, tzinfo=UTC), ZoneInfo("Europe/Paris")
    moments = [start + timedelta(minutes=5 * k) for k in range(60)]
    local = [moment.astimezone(zone).replace(tzinfo=None).isoformat() for moment in moments]
    for payloads in (points(local), [points(local)]):
        stream = feed(payloads, timezone="Europe/Paris")
        assert (stream.samples, stream.devices["a"].time) == (60, moments[-1].timestamp())


def numbered(count, wrap=2**32):
    return [row | {"n": k % wrap} for k, row in enumerate(noisy_points([2] * count))]


@pytest.mark.parametrize("clock", [{}, {"time": None}, {"time": None, "sample_period": 1}], ids=str)
def test_a_sequence_number_counts_each_sample_once_even_as_it_wraps(clock):
    rows = numbered(700, wrap=256)
    stream = feed(rows[:200] + rows[100:200] + rows[200:] + rows[-5:], sequence="n", **clock)
    assert stream.samples == 700
    assert estimates(stream) == estimates(feed(rows))


def test_a_sequence_number_tells_how_many_periods_were_lost():
    rows = numbered(100)
    stream = feed(rows[:40] + rows[47:], sequence="n", time=None, sample_period=0.5)
    assert stream.devices["a"].time == 49.5


@pytest.mark.parametrize("order_by", [{}, {"sequence": "n"}], ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_a_reorder_window_restores_the_order(seed, order_by):
    rows, chance = numbered(300), random.Random(seed)
    sent = sorted(rows + chance.sample(rows, 30), key=lambda row: row["t"] + chance.uniform(0, 5))
    stream = feed(sent, reorder_window=5, **order_by)
    assert stream.flush(now=len(sent) - 1) == []
    assert stream.flush(now=len(sent) + 10) == [stream.devices["a"]]
    assert (stream.samples, rejections(stream)) == (300, {"duplicate": 30})
    assert estimates(stream) == estimates(feed(rows))


@pytest.mark.parametrize("wild", [3, 4e9])
def test_a_reorder_window_passes_wild_times_and_counts_stragglers(wild):
    times = [EPOCH + k for k in range(100) if k != 50]
    times[20:20], times[70:70] = [wild], [EPOCH + 50]
    stream = feed(points(times), reorder_window=3)
    stream.flush()
    assert (stream.samples, rejections(stream)) == (99, {"time_jump": 1, "late": 1})


def test_a_reorder_window_is_bounded():
    stream = feed([points([k / 1e6 for k in range(5000)])], reorder_window=60)
    assert stream.samples == 4000


def per_signal(**keys):
    topics = {"x": "home/+/x", "y": "home/+/y"}
    return Engine(line_config(topic=None, time=None, topics=topics, **keys).streams)


def test_signals_on_their_own_topics_are_held_up_to_a_maximum_age():
    engine = per_signal(trigger="y", max_age=10)
    for k in range(20):
        engine.handle("home/a/x", b"%d" % k, 2.0 * k)
        engine.handle("home/a/y", b"%d" % (2 * k + 1), 2.0 * k + 0.1)
    stream = engine.streams["line"]
    assert estimates(stream)["slope"]["value"] == pytest.approx(2)
    engine.handle("home/a/y", b"1000", 49.0)
    engine.handle("home/a/x", b"3", 50.0)
    engine.handle("home/a/x", b"unavailable", 51.0)
    engine.handle("home/a/y", b"1000", 52.0)
    assert (stream.samples, rejections(stream)) == (20, {"missing_signal": 2})


def test_retained_values_seed_the_held_ones_but_are_not_learned_twice():
    engine = per_signal()
    for arrival in (0.0, 1.0):
        engine.handle("home/a/y", b"3", arrival, retained=True)
        engine.handle("home/a/x", b"1", arrival, retained=True)
    assert engine.streams["line"].samples == 0
    engine.handle("home/a/y", b"3", 2.0)
    engine.flush()
    assert engine.streams["line"].samples == 1


def test_devices_past_the_limit_are_refused_and_the_others_carry_on():
    engine = Engine(line_config(max_devices=3).streams)
    for name in [*"abcde", "f" * 600]:
        stream = send(engine, points([0, 1]), f"lab/{name}/line")
    assert list(stream.devices) == list("abc")
    assert rejections(stream) == {"too_many_devices": 4, "too_large": 2}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"time": None, "sample_period": 1},
        {"sequence": "n", "reorder_window": 4},
        {"reorder_window": 4, "max_age": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_a_device_restored_after_every_message_ends_the_same(seed, keys):
    chance, terms = random.Random(seed), {"slope": "x", "rate": "d(x)", "old": "lag(x, 2)"}
    rows = numbered(400) + numbered(300)[3:]
    rows += chance.sample(rows[-20:], 5)
    rows[50]["t"], rows[200:202], rows[90]["x"] = 4e9, rows[201:199:-1], None
    streams = line_config(model=MODEL | {"terms": terms}, **keys).streams
    whole = send(Engine(streams), rows)
    saved = None
    for row in rows:
        engine = Engine(streams)
        if saved:
            engine.streams["line"].restore("a", saved)
        saved = send(engine, [row]).devices["a"].to_bytes()
    assert saved == whole.devices["a"].to_bytes()


def test_state_that_does_not_fit_is_refused_with_the_cause():
    saved = feed(points(range(10))).devices["a"].to_bytes()
    stream = Engine(line_config(model=MODEL | {"terms": {"slope": "x"}}).streams).streams["line"]
    for data, cause in (
        (saved, "other terms"),
        (saved[:-1], "cut short"),
        (saved[:4] + b"\x02\x00" + saved[6:], "version 2"),
        (b"", "not the state"),
    ):
        with pytest.raises(ValueError, match=cause):
            stream.restore("a", data)
    assert not stream.devices


def test_freeze_resume_and_reset():
    rows, engine = noisy_points([2] * 100 + [9] * 50 + [2] * 50), Engine(line_config().streams)
    stream = send(engine, rows[:100])
    device, before = stream.devices["a"], estimates(stream)
    device.freeze()
    assert estimates(send(engine, rows[100:150])) == before
    device.resume()
    assert send(engine, rows[140:]).devices["a"].samples == 150
    assert rejections(stream) == {"frozen": 50, "duplicate": 10}
    device.reset()
    assert send(engine, rows[-5:]).devices["a"].message()["status"] == "warming_up"
