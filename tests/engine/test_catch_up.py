"""Old samples among live ones after an outage. The answer is that of an undisturbed engine."""

import json
import random

import pytest

from driftline.engine.routing import Engine
from tests.engine.lines import MODEL, line_config, noisy_points, points, rejections

T = 1.8e9


class Run:
    """An engine with a store, flushed as the service does it."""

    def __init__(self, **keys):
        self.config = line_config(model=MODEL | {"on_change": "reopen"}, **keys)
        self.now, self.events, self.refused = T, [], []
        self._start()

    def _start(self):
        self.engine = Engine(self.config.streams, self.refused.append, self.events.append)
        self.stream = self.engine.streams["line"]
        self.stream.dirty = set()

    def restart(self):
        stored = {name: device.to_bytes() for name, device in self.stream.devices.items()}
        self._start()
        for name, data in stored.items():
            self.stream.restore(name, data)
        self.stream.note_outage(self.now)
        return self

    def send(self, rows, gap=0.1, device="a"):
        for row in rows:
            topic, payload = row if isinstance(row, tuple) else (f"lab/{device}/line", row)
            self.wait(gap)
            self.engine.handle(topic, json.dumps(payload).encode(), self.now)
        return self

    def wait(self, seconds):
        self.now += seconds
        self.engine.flush(self.now)
        return self

    def outcome(self):
        self.wait(1000).wait(1)
        return list(self.engine.estimates()), self.events


def as_aws_sends(old, live):
    """Ten stored messages to each live one, which comes first."""
    mixed = []
    for index, row in enumerate(live):
        mixed += [row, *old[10 * index : 10 * index + 10]]
    return mixed


def numbered(rows):
    return [row | {"n": index} for index, row in enumerate(rows)]


ROWS = numbered(noisy_points([2] * 400 + [5] * 400 + [9] * 200 + [1] * 200))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sequence": "n"},
        {"time": None, "sequence": "n", "sample_period": 1},
        {"reorder_window": 3},
    ],
)
@pytest.mark.parametrize("kills", [0, 3])
def test_a_backlog_at_ten_a_second_among_live_samples_counts_once(keys, kills):
    run = Run(**keys).send(ROWS[:100]).restart()
    mixed = as_aws_sends(ROWS[100:900], ROWS[900:])  # It takes twice the wait.
    for part in range(kills):
        run.send(mixed[100 * part : 100 * part + 100]).restart()
    run.send(mixed[100 * kills :])
    assert not run.stream.devices["a"].backlog
    assert run.outcome() == Run(**keys).send(ROWS).outcome()
    assert len(run.events) >= 2
    assert not run.refused


@pytest.mark.parametrize("seed", range(5))
def test_uneven_samples_in_any_order_and_twice_count_once(seed):
    chance = random.Random(seed)
    rows = points(sorted(T + chance.uniform(0, 300) for _ in range(200)))
    again = rows[40:] + rows[100:120]
    chance.shuffle(again)
    run = Run().send(rows[:50]).restart().send(again)
    assert run.outcome() == Run().send(rows).outcome()


def test_the_halves_of_readings_find_each_other():
    keys = {"topic": None, "topics": {"x": "lab/+/x", "y": "lab/+/y"}}
    halves = [(f"lab/a/{k}", {"t": row["t"], k: row[k]}) for row in ROWS[:200] for k in "xy"]
    run = Run(**keys).send(halves[:101]).restart()
    run.send([*halves[102:150], *as_aws_sends([halves[101], *halves[150:300]], halves[300:])])
    assert run.outcome() == Run(**keys).send(halves).outcome()
    assert run.stream.devices["a"].samples == 200


def test_batches_are_sorted_too():
    batches = [ROWS[start : start + 10] for start in range(0, 600, 10)]
    run = Run().send(batches[:5]).restart().send(batches[5:8] + batches[:7:-1])
    assert run.outcome() == Run().send(batches).outcome()
    assert run.events


@pytest.mark.parametrize("start", [0, T])
def test_a_device_that_appeared_during_the_outage_is_sorted(start):
    rows = points([start + t for t in range(100)])
    run = Run().send(rows, device="b").restart().send(as_aws_sends(rows[:80], rows[80:]))
    assert run.outcome() == Run().send(rows, device="b").send(rows).outcome()


def test_a_stream_that_continues_is_not_held():
    chance = random.Random(0)
    rows = points([t + chance.uniform(0, 0.05) for t in range(60)])
    run = Run().send(rows[:20]).restart()
    for count, row in enumerate(rows[20:], 21):
        assert run.send([row]).stream.devices["a"].samples == count


def test_a_gap_that_nothing_fills_holds_for_the_wait_only():
    run = Run().send(ROWS[:20]).restart().send(ROWS[30:40]).wait(43)
    assert run.stream.devices["a"].samples == 20
    assert run.wait(2).stream.devices["a"].samples == 30
    assert run.send(ROWS[50:51]).stream.devices["a"].samples == 31


def test_the_wait_ends_if_the_broker_kept_nothing():
    run = Run().send(ROWS[:20]).restart().send(ROWS[30:40])
    run.stream.expect_no_backlog()
    assert run.wait(0.25).stream.devices["a"].samples == 30


def test_a_stream_without_a_past_waits_briefly_unless_it_sees_disorder():
    orderly, mixed = Run(), Run()
    for run in (orderly, mixed):
        run.stream.expect_backlog(run.now)
    assert orderly.send(ROWS[:10]).wait(1.5).stream.devices["a"].samples == 10
    mixed.send(as_aws_sends(ROWS[:80], ROWS[80:100]))
    assert mixed.outcome() == Run().send(ROWS[:100]).outcome()


def test_nothing_is_held_at_a_first_start_or_without_a_store_or_when_turned_off():
    first, storeless, off = Run().restart(), Run().send(ROWS[:20]), Run(catch_up_wait=0)
    storeless.stream.dirty = None
    storeless.stream.note_outage(storeless.now)
    for run in (first, storeless, off.send(ROWS[:20]).restart()):
        assert not run.send(ROWS[30:40]).stream.devices["a"].backlog


@pytest.mark.parametrize(
    ("keys", "delay"), [({"catch_up_samples": 5}, 0), ({"catch_up_wait": 3}, 10)]
)
def test_past_a_bound_the_loss_is_counted_and_the_key_is_named(keys, delay):
    run = Run(**keys).send(ROWS[:100]).restart().send(ROWS[130:150]).wait(delay)
    for old, live in zip(ROWS[100:130], ROWS[150:180], strict=True):
        run.send([old, live])
    assert run.stream.devices["a"].samples == 150
    assert rejections(run.stream) == {"late": 30}
    assert all(f"raise {next(iter(keys))}," in each.detail for each in run.refused)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (range(100), [*range(120, 900), *range(5, 300)]),  # a reboot
        (range(100), [*range(120, 130), 1e7, *range(130, 140)]),  # a wild time
        ([], [*range(100, 200), *range(150)]),  # a reboot of a new device
        ([], [*range(100, 200), *range(50)]),
    ],
)
def test_a_backlog_that_is_in_order_is_read_as_ever(before, after):
    rows, other = points([*before, *after]), ROWS[:5]
    run = Run().send(other, device="b").send(rows[: len(before)]).restart()
    run.send(rows[len(before) :], gap=0.001)
    assert run.outcome() == Run().send(other, device="b").send(rows, gap=0.001).outcome()


def test_a_counter_may_wrap_behind_a_gap():
    rows = [row | {"n": row["n"] % 256} for row in ROWS[:100] + ROWS[110:700]]
    run = Run(sequence="n").send(rows[:100]).restart().send(rows[100:], gap=0.001)
    assert run.outcome() == Run(sequence="n").send(rows, gap=0.001).outcome()


def test_an_engine_that_knows_of_no_outage_takes_over_held_samples():
    held = Run().send(ROWS[:20]).restart().send(ROWS[30:40]).stream.devices["a"].to_bytes()
    run = Run()
    run.stream.restore("a", held)
    assert run.send(ROWS[40:41]).stream.devices["a"].samples == 31
