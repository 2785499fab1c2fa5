"""The keyed logic, with a dictionary and a made-up clock in place of Flink."""

import json
import math
import pickle
import random
import struct
from pathlib import Path

import pytest
import tomli_w
from fleet import by_topic, captured, replayed, write_config, write_lines

from driftline.config.root import Config
from driftline.config.stream import StreamConfig
from driftline.engine.devices.export_file import read_records
from driftline.errors import UserError
from driftline.flink import keyed
from driftline.flink.plan import Plan
from driftline.flink.splitter import Splitter


class Runner:
    def __init__(self, config, **options):
        self.states, self.timers, self.now = {}, set(), 0.0
        self.messages, self.rejected, self.exported = [], [], []
        self.restart(config, **options)

    def restart(self, config, **options):
        plan = pickle.loads(pickle.dumps(Plan(config, **options)))
        self.splitter, self.devices = Splitter(plan), keyed.KeyedDevices(plan, self.now)

    def send(self, messages):
        for each in messages:
            payload = json.dumps(each["payload"])
            for work in self.splitter.split(each["topic"], payload, each.get("arrival")):
                self._apply(work[0], self.devices.take(work, self.states.get(work[0]), self.now))

    def advance(self, until):
        while self.timers and (timer := min(self.timers))[0] <= until:
            self.timers.remove(timer)
            self.now, key = max(self.now, timer[0]), timer[1]
            self._apply(key, self.devices.wake(key, self.states[key], self.now))
        self.now = until

    def finish(self):
        for key, state in self.states.items():
            self._apply(key, self.devices.finish(key, state, self.now))
        return by_topic(each for _, each in self.messages if "event" not in each)

    def seen(self, field):
        return [each[field] for _, each in self.messages]

    def _apply(self, key, outcome):
        if outcome.state is not None:
            self.states[key] = outcome.state
        if outcome.timer is not None:
            self.timers.add((outcome.timer, key))
        self.messages += [(topic, json.loads(payload)) for topic, payload in outcome.messages]
        self.rejected += map(json.loads, outcome.rejected)
        self.exported += filter(None, [outcome.exported])


@pytest.mark.parametrize("seed", range(3))
def test_disorder_repeats_restarts_and_a_small_memory_match_replay(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(keyed, "_MOST_IN_MEMORY", 4)
    chance = random.Random(seed)
    config = write_config(tmp_path, 'reorder_window = 2.0\ndevice = "id"')
    messages = list(captured(3, 100, seed))
    for each in messages:
        each["payload"]["id"] = chance.choice(["left", "a/b"])
    messages += chance.sample(messages, 30)
    messages.sort(key=lambda each: each["arrival"] + chance.uniform(0, 5))
    runner = Runner(config, live=False)
    for each in messages:
        runner.send([each])
        runner.advance(runner.now + chance.expovariate(0.5))
        if chance.random() < 0.03:
            runner.restart(config, live=False)
    assert runner.finish() == replayed(config, write_lines(tmp_path / "all.jsonl", messages))
    assert len(runner.exported) == 6


def test_a_plant_that_is_searching_matches_replay_through_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(keyed, "_MOST_IN_MEMORY", 1)
    config = Path(__file__).parents[2] / "examples" / "house.toml"
    chance, messages, temperatures = random.Random(0), [], {"a": 15.0, "b": 18.0}
    for step in range(120):
        power = 1000.0 * (step // 15 % 2)
        for name, inside in temperatures.items():
            payload = {"t_s": 1800 * step, "P_hea": power, "T_ext": 5.0}
            payload["T_int"] = inside + chance.gauss(0, 0.03)
            messages.append({"topic": f"house/{name}", "payload": payload, "arrival": 1.7e9 + step})
            temperatures[name] += (power - 50 * (inside - 5)) / 2000
    runner = Runner(config, live=False)
    for start in range(0, len(messages), 37):
        runner.send(messages[start : start + 37])
        runner.restart(config, live=False)
    found = runner.finish()
    assert found == replayed(config, write_lines(tmp_path / "all.jsonl", messages))
    assert found["driftline/house/a"]["estimates"]["T_int"]["value"] is not None


def test_a_change_goes_out_at_once_then_the_newest_after_the_interval(tmp_path):
    runner = Runner(write_config(tmp_path, "publish_interval = 5.0"))
    runner.send(captured(1, 10))
    runner.advance(4.9)
    assert runner.seen("samples") == [1]
    runner.advance(60)
    assert runner.seen("samples") == [1, 10]


def test_silence_makes_a_device_stale_once_and_a_sample_revives_it(tmp_path):
    runner = Runner(write_config(tmp_path, "stale_after = 30.0"))
    first, second, third = captured(1, 3)
    runner.send([first])
    runner.advance(20)
    runner.send([second])
    runner.advance(49)
    assert "stale" not in runner.seen("status")
    runner.advance(500)
    runner.send([third])
    assert [status == "stale" for status in runner.seen("status")] == [False, False, True, False]


def test_silence_releases_a_reorder_window_but_an_outage_does_not(tmp_path):
    config = write_config(tmp_path, "reorder_window = 10.0")
    runner = Runner(config)
    runner.send(captured(1, 5))
    runner.now = 100.0
    runner.restart(config)
    runner.advance(109)
    assert not runner.messages
    runner.advance(111)
    assert runner.seen("samples") == [5]


def test_a_change_of_the_plant_is_an_event(tmp_path):
    runner = Runner(write_config(tmp_path))
    messages = list(captured(1, 600))
    for each in messages[400:]:
        each["payload"]["y"] += 3 * each["payload"]["a"]
    runner.send(messages)
    events = [(topic, each["event"]) for topic, each in runner.messages if "event" in each]
    assert events == [("driftline/events/axis/d0", "change")]


def test_arrival_is_the_clock_of_a_stream_without_one_here_and_in_replay(tmp_path):
    config = write_config(tmp_path)
    config.write_text(config.read_text().replace('time = "t"', ""))
    messages = list(captured(2, 20))
    runner = Runner(config)
    runner.send([*messages, {**messages[0], "arrival": None}])
    log = write_lines(tmp_path / "all.jsonl", [*messages, {**messages[0], "arrival": "noon"}])
    estimates = runner.finish()
    assert estimates == replayed(config, log)
    assert estimates["driftline/axis/d0"]["time"] == messages[-1]["arrival"]
    assert [each["reason"] for each in runner.rejected] == ["bad_time"]


def test_state_that_no_longer_fits_is_set_aside_whole(tmp_path):
    config = write_config(tmp_path)
    runner = Runner(config)
    *early, last = captured(1, 20)
    runner.send(early)
    runner.finish()
    config.write_text(config.read_text().replace(', offset = "1"', ""))
    runner.restart(config)
    runner.send([last])
    assert [each["set_aside"] for each in runner.rejected] == [json.loads(runner.exported[0])]
    runner.finish()
    assert runner.seen("samples")[-1] == 1

    with pytest.raises(UserError, match="device 'd0': does not fit"):
        Plan(config, write_lines(tmp_path / "export.jsonl", runner.exported[:1]))


@pytest.mark.parametrize(
    "line",
    [
        "fuse = true",
        "value_topics = true",
        "home_assistant = true",
        "max_devices = 5",
        "[mqtt]\ncommands = true",
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, line):
    with pytest.raises(UserError, match=rf"\.{line.split()[-3]} does not work on Flink"):
        Plan(write_config(tmp_path, line))


@pytest.mark.parametrize(
    ("line", "key"), [("novel = false", r"streams\.\w+\.novel"), ("[alerts]", ": alerts")]
)
def test_a_key_that_the_configuration_gains_is_refused(tmp_path, monkeypatch, line, key):
    class LaterStream(StreamConfig):
        novel: bool = True

    class LaterConfig(Config):
        streams: dict[str, LaterStream]
        alerts: dict | None = None

    monkeypatch.setattr("driftline.flink.plan.validate_config", lambda keys, _: LaterConfig(**keys))
    Plan(write_config(tmp_path, "fuse = false"))
    with pytest.raises(UserError, match=f"{key} does not work on Flink"):
        Plan(write_config(tmp_path, line))


@pytest.mark.parametrize(("text", "why"), [("", "no devices"), ("{", "line 1"), (None, "No such")])
def test_a_bad_export_is_refused_before_the_job_starts(tmp_path, text, why):
    if text is not None:
        (tmp_path / "export.jsonl").write_text(text)
    with pytest.raises(UserError, match=why):
        Plan(write_config(tmp_path), tmp_path / "export.jsonl")


def test_keyed_state_of_the_first_release_opens(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "v1"
    sample = json.loads((stored / "samples.json").read_text())["devices"]["arx"]
    with (stored / "export.jsonl").open("rb") as file:
        (device,) = (record.state for record in read_records(file) if record.stream == "arx")
    config = tmp_path / "arx.toml"
    config.write_text(tomli_w.dumps({"streams": {"arx": sample["stream"]}}))
    runner = Runner(config)
    runner.states["arx/"] = struct.pack("<B2?4d", 1, False, False, 0, 0, 0, math.inf) + device
    runner.send([{"topic": "a", "payload": sample["later"]}])
    assert runner.seen("samples") == [sample["message"]["samples"]]
