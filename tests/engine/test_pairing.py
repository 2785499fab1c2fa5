"""Messages that belong to one reading become one sample, and no others do."""

import json
import math
import random
import tomllib

import numpy as np
import pytest

from driftline.config.stream import StreamConfig
from driftline.engine.arrival import NominalArrival
from driftline.engine.routing import Engine
from driftline.recordings.replay import replay_log
from tests.engine.lines import MODEL, rejections
from tests.models.test_everyday import battery, cell
from tests.reference import data_path

T = 1_773_483_300.0
TOPICS = {"topics": {"x": "x", "y": "y"}}


class Run:
    """What the model is given, as (x, y). A message is (seconds, topic, payload)."""

    def __init__(self, messages=(), *, model=MODEL, idle=False, restored=False, **keys):
        source = {} if "topics" in keys else {"topic": "a"}
        self.config = StreamConfig(**source | keys, model=model)
        self.rows, self.details = [], []
        self.start()
        for seconds, topic, payload in messages:
            if idle:
                self.engine.flush(T + seconds)
            self.send(seconds, topic, payload)
            if restored:
                self.start(self.stream.devices[""].to_bytes())

    def start(self, state=None):
        self.engine = Engine({"s": self.config}, lambda each: self.details.append(each.detail))
        self.stream = self.engine.streams["s"]
        self.stream.observer = self
        if state:
            self.stream.restore("", state)

    def send(self, seconds, topic, payload):
        self.engine.handle(topic, json.dumps(payload).encode(), T + seconds)

    def sample(self, device, model, time, values, usable):
        if usable:
            named = dict(zip(self.config.model.signals, values, strict=True))
            self.rows.append((named.get("x"), named.get("y")))

    def interrupt(self, device):
        pass

    def finish(self):
        self.engine.flush()
        return self.rows


def readings(count):
    return [(k + 1, 2 * k + 3) for k in range(count)]


def on_topics(rows, period, gap):
    return [
        (period * k + gap * place, name, value)
        for k, row in enumerate(rows)
        for place, (name, value) in enumerate(zip("xy", row, strict=True))
    ]


def whole(times, rows):
    return [(t, "a", {"t": T + t, "x": x, "y": y}) for t, (x, y) in zip(times, rows, strict=True)]


def cached(rows, period=60):
    """Each attribute is reported alone, and the whole cache is published."""
    steps = [(x, old) for (x, _), (_, old) in zip(rows, rows[:1] + rows, strict=False)]
    times = [period * k + late for k in range(len(rows)) for late in (0, 0.04)]
    return whole(times, [row for pair in zip(steps, rows, strict=True) for row in pair])


def replay_case(name, table=None):
    folder = data_path("../cases/inputs")
    table = table or tomllib.loads((folder / f"{name}.toml").read_text())["streams"]["s"]
    engine = Engine({"s": StreamConfig(**table)})
    replay_log(engine, folder / f"{name}.jsonl")
    (device,) = engine.devices()
    return device.samples, device.model.report().estimates


PACK = {
    "topics": {"current": "pack/current", "voltage": "pack/voltage"},
    "model": {"kind": "regression", "target": "voltage", "terms": {"r": "current", "v0": "1"}},
}


@pytest.mark.parametrize(("name", "table"), [("per_topic", PACK), ("z2m_cached", None)])
def test_a_log_gives_one_sample_for_each_reading(name, table):
    samples, found = replay_case(name, table)
    assert samples == 20
    assert found["r"].value == pytest.approx(0.5, abs=0.002)
    assert found["v0"].value == pytest.approx(12, abs=0.01)


def test_a_radios_copies_count_once():
    samples, found = replay_case("rtl_usec")
    assert samples == 12
    assert (found["mean"].value, found["mean"].stderr) == pytest.approx((4.067, 0.051), abs=1e-3)


def test_a_clock_that_restarts_at_each_wake_is_dated_on_arrival():
    model = {"kind": "thermometer", "temperature": "temp"}
    table = {"topic": "b/a", "time": "millis", "time_unit": "ms", "model": model}
    samples, found = replay_case("deep_sleep", table)
    assert samples == 40
    lag = found["time_constant"]  # The first wake was on the old clock, so a break follows it.
    assert lag.low < 480.9 < lag.high < lag.low + 10


def test_a_sleeper_keeps_its_own_times_within_a_wake_and_is_not_learned_twice():
    sent = [
        (60 * k + step, "a", {"t": 2.5 - k % 3 / 10 + step, "x": k, "y": step})
        for k in range(1, 9)
        for step in (0, 1)
    ]
    run = Run([*sent, (900, *sent[-1][1:])], time="t", restored=True)
    assert (len(run.finish()), run.stream.devices[""].time) == (16, pytest.approx(T + 481))


@pytest.mark.parametrize(("period", "gap"), [(10, 0.3), (0.01, 0.001), (0.001, 0.0001), (0, 0)])
def test_topics_pair_at_any_rate_and_without_waiting(period, gap):
    rows = [*readings(30), *[(5, 11)] * 20]
    assert Run(on_topics(rows, period, gap), **TOPICS).rows == rows


def test_topics_pair_in_a_changing_order():
    chance, rows = random.Random(0), readings(60)
    sent = [
        (5 * k + chance.uniform(0, 0.1), *each[1:])
        for k, row in enumerate(rows)
        for each in on_topics([row], 0, 0)
    ]
    assert Run(sorted(sent), **TOPICS).rows == rows


@pytest.mark.parametrize("lost", [0, 20, 21])
def test_a_fast_stream_falls_back_into_step_after_a_lost_message(lost):
    rows = readings(40)
    sent = on_topics(rows, 0.01, 0.001)
    del sent[lost]
    found = Run(sent, **TOPICS).finish()
    assert found[-25:] == rows[-25:]
    assert len(set(found) - set(rows)) <= 4


def test_a_backlog_that_begins_within_a_reading_stays_in_step():
    rows = readings(40)
    sent = on_topics(rows, 10, 0.005)
    sent[21:] = [(500 + 0.003 * (k // 7), *each[1:]) for k, each in enumerate(sent[21:])]
    assert Run(sent, **TOPICS).finish()[-30:] == rows[-30:]


def test_a_capture_without_arrival_times_pairs_by_order():
    run = Run(**TOPICS)
    for line, (_, topic, value) in enumerate(on_topics(readings(9), 0, 0)):
        run.engine.handle(topic, b"%d" % value, NominalArrival(line))
    assert run.rows == readings(9)


def test_a_lone_change_is_used_once_the_device_is_idle_and_may_be_held_for_ever():
    run = Run([(0, "x", 1), (0.01, "y", 3), (1e7, "y", 4)], max_age=math.inf, **TOPICS)
    assert not run.engine.flush(T + 1e7 + 1)
    assert run.engine.flush(T + 1e7 + 3)
    assert run.rows == [(1, 3), (1, 4)]


def test_the_window_can_be_widened_or_switched_off_and_a_trigger_overrides_it():
    slow = on_topics(readings(5), 60, 4)
    assert Run(slow, pair_window=5, idle=True, **TOPICS).rows == readings(5)
    quick = on_topics(readings(2), 60, 0.01)
    assert Run(quick, pair_window=0, **TOPICS).rows == [(1, 3), (2, 3), (2, 5)]
    assert Run(quick, trigger="x", **TOPICS).rows == [(2, 3)]
    assert len(Run(cached(readings(5)), pair_window=0).rows) == 10
    with pytest.raises(ValueError, match="remove one"):
        Run(trigger="x", pair_window=1, **TOPICS)
    with pytest.raises(ValueError, match="max_age"):
        Run(max_age=math.nan)


@pytest.mark.parametrize(
    "keys", [{}, {"time": "t"}, {"max_age": 600}, {"pair_window": 0.1}], ids=str
)
@pytest.mark.parametrize("period", [1, 60])
def test_a_cache_that_is_published_for_each_attribute(keys, period):
    assert Run(cached(readings(12), period), **keys).finish() == readings(12)


STEADY = [(1, 3)] * 60
ORDINARY = {
    "1 kHz": ([k / 1000 for k in range(60)], STEADY),
    "100 Hz": ([k / 100 for k in range(60)], STEADY),
    "10 Hz": ([k / 10 for k in range(60)], readings(60)),
    "slow": ([10 * k for k in range(60)], STEADY),
    "quick bursts": ([60 * (k // 5) + k % 5 / 100 for k in range(60)], STEADY),
    "bursts": ([60 * (k // 3) + k % 3 / 10 for k in range(60)], [(1, k) for k in range(60)]),
    "backlog": ([10 * k for k in range(57)] + [900 + k / 1e4 for k in range(3)], STEADY),
}


@pytest.mark.parametrize("keys", [{}, {"time": "t"}], ids=str)
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_stream_is_neither_merged_nor_delayed(name, keys):
    run = Run(**keys)
    for count, message in enumerate(whole(*ORDINARY[name]), 1):
        run.send(*message)
        assert len(run.rows) == count


@pytest.mark.parametrize("period", [0.02, 0.1, 0.3, 0.5, 1])
def test_a_sensor_that_repeats_a_value_loses_nothing(period):
    chance = random.Random(1)
    times = np.cumsum([period * chance.uniform(0.8, 1.2) for _ in STEADY]).tolist()
    assert Run(whole(times, STEADY), idle=True).finish() == STEADY


def erratic(seed):
    chance, time, x, y = random.Random(seed), 0.0, 0, 0
    for _ in range(150):
        time += chance.choice((0.001, 0.04, 0.04, 0.04, 0.7, 3, 60) if seed % 2 else (0.04, 60))
        x, y = x + (chance.random() < 0.2), y + (chance.random() < 0.2)
        yield time, (x, y)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("keys", [{}, {"time": "t"}, TOPICS, TOPICS | {"time": "t"}], ids=str)
def test_neither_idle_flushes_nor_restores_change_a_sample(seed, keys):
    sent, chance = whole(*zip(*erratic(seed), strict=True)), random.Random(seed)
    if "topics" in keys:
        sent = [(time, chance.choice("xy"), payload) for time, _, payload in sent]
    expected = Run(sent, **keys).finish()
    assert Run(sent, idle=True, **keys).finish() == expected
    assert Run(sent, restored=True, **keys).finish() == expected


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [2, 7, 150])
def test_batches_pair_as_single_messages_do(seed, size):
    sent = [payload for *_, payload in whole(*zip(*erratic(seed), strict=True))]
    single = Run([(0, "a", each) for each in sent], time="t")
    batched = Run([(0, "a", sent[k : k + size]) for k in range(0, 150, size)], time="t")
    assert batched.finish() == single.finish()
    assert rejections(batched.stream) == rejections(single.stream)


def test_half_a_reading_is_used_when_the_settings_stop_pairing():
    before = Run([(0, "x", 1), (0.01, "y", 3), (60, "y", 4)], **TOPICS)
    after = Run(pair_window=0, **TOPICS)
    after.start(before.stream.devices[""].to_bytes())
    assert after.rows == [(1, 4)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_battery_on_two_topics_that_speak_only_on_change(order):
    load = -np.repeat(np.random.default_rng(0).uniform(0, 3, 100), 3).round(2)
    times, charge, voltage, current = cell("NMC", 0.9, load)
    sent, last = [], {}
    for time, *values in zip(times.tolist(), voltage.tolist(), current.tolist(), strict=True):
        for place, (name, value) in enumerate([*zip("vi", values, strict=True)][::order]):
            if last.get(name) != value:
                sent.append((time + place / 50, name, value))
                last[name] = value
    topics = {"voltage": "v", "current": "i"}
    run = Run(sent, model=battery("NMC"), topics=topics, max_age=math.inf)
    run.finish()
    found = run.stream.devices[""].model.report().estimates
    assert found["resistance"].value == pytest.approx(0.006, rel=0.1)
    assert found["state_of_charge"].low < charge[-1] < found["state_of_charge"].high


def test_a_rejection_names_the_field_and_shows_the_value():
    sent = [{"t": 1, "x": 1, "y": 3}, {"t": 9, "x": "n/a", "y": 3}, {"t": "noon", "x": 1, "y": 3}]
    missing, bad_time = Run([(0, "a", each) for each in sent], time="t").details
    assert missing.startswith("no usable number for 'x';") and '"x": "n/a"' in missing
    assert bad_time.startswith("'t' is missing") and '"t": "noon"' in bad_time
