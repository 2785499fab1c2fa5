"""What real devices send, from the topic to what the model is given."""

import json
import math
from datetime import UTC, datetime

import pytest

from driftline.config.stream import StreamConfig
from driftline.engine.routing import Engine
from tests.engine.lines import rejections

T = 1772619300  # 2026-03-04 10:15:00 UTC


class Bench:
    """A stream that takes the mean of one signal, or the ratio of two, and its usable samples."""

    def __init__(self, target, term="1", **keys):
        model = {"kind": "regression", "target": target, "terms": {"k": term}, "robust": "off"}
        source = {} if "topics" in keys else {"topic": "dev/#"}
        self.engine = Engine({"s": StreamConfig(**source | keys, model=model)})
        self.stream = self.engine.streams["s"]
        self.stream.observer = self
        self.learned, self.interrupts, self.arrival = [], 0, float(T)

    def sample(self, device, model, time, values, usable):
        if usable:
            self.learned.append((device, time, *reversed(values)))  # The target first.

    def interrupt(self, device):
        self.interrupts += 1

    def send(self, *payloads, topic="dev/a", retained=False):
        for payload in payloads:
            text = json.dumps(payload) if isinstance(payload, dict | list) else payload
            raw = text.encode() if isinstance(text, str) else text
            self.engine.handle(topic, raw, self.arrival, retained)
            self.arrival += 1
        return self

    @property
    def values(self):
        return [row[2] for row in self.learned]

    @property
    def rejected(self):
        return rejections(self.stream)

    @property
    def estimate(self):
        return self.stream.devices["a"].message()["estimates"]["k"]["value"]


def tasmota(time, temperature):
    return {"Time": time, "DS18B20": {"Temperature": temperature}}


def test_tasmota_local_times_may_share_a_second():
    bench = Bench("DS18B20.Temperature", time="Time", timezone="Europe/Paris")
    bench.send(*(tasmota("2026-03-04T10:15:00", value) for value in (41.2, 41.4)))
    assert bench.learned == [("a", T - 3600, 41.2), ("a", T - 3600, 41.4)]
    assert bench.estimate == pytest.approx(41.3)


def test_tasmota_carries_on_through_the_hour_that_autumn_repeats():
    bench = Bench("DS18B20.Temperature", time="Time", timezone="Europe/Paris")
    clock = ["01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"]
    bench.send(*(tasmota(f"2026-10-25T{time}:00", k) for k, time in enumerate(clock)))
    start = datetime(2026, 10, 24, 23, 40, tzinfo=UTC).timestamp()
    assert bench.learned == [("a", start + 1200 * k, k) for k in range(8)]


@pytest.mark.parametrize("wild", ["1970-01-01T00:00:03", "2106-02-07T06:28:15"])
@pytest.mark.parametrize("place", [0, 1, 4])
def test_tasmota_before_clock_sync_blocks_nothing(wild, place):
    messages = [tasmota(f"2026-03-04T10:15:0{k}", k) for k in range(8)]
    messages.insert(place, tasmota(wild, 99))
    bench = Bench("DS18B20.Temperature", time="Time").send(*messages)
    assert [row for row in bench.learned if row[2] != 99] == [("a", T + k, k) for k in range(8)]


@pytest.mark.parametrize("word", ["nan", "NaN", "-nan", "inf", "Infinity", "-Infinity", "null"])
def test_firmware_non_numbers_are_missing_and_spoil_no_other_field(word):
    payload = f'{{"a":{word},"b":2.5}}'
    assert Bench("b").send(payload).values == [2.5]
    assert Bench("a").send(payload).rejected == {"missing_signal": 1}


def test_tasmota_index_in_a_path():
    assert Bench("ENERGY.Power[1]").send({"ENERGY": {"Power": [12, 40]}}).values == [40]


@pytest.mark.parametrize("gone", ["nan", "None", "unavailable", "unknown"])
def test_bare_values_on_their_own_topics_are_held_up_to_an_age(gone):
    topics = {"heat": "dev/+/heat", "relay": "dev/+/relay"}
    bench = Bench("heat", "relay", topics=topics, trigger="heat", max_age=30)
    bench.send("on", topic="dev/a/relay").send("21.4", "21.5", topic="dev/a/heat")
    bench.send(gone, topic="dev/a/relay").send("21.6", topic="dev/a/heat")
    bench.send("OFF", topic="dev/a/relay").send("3", topic="dev/a/heat")
    bench.arrival += 30
    bench.send("4", topic="dev/a/heat")
    assert [row[2:] for row in bench.learned] == [(21.4, 1), (21.5, 1), (3, 0)]


def test_shelly_leaves_out_what_has_not_changed():
    bench = Bench(
        "`params.switch:0.apower`", "`params.switch:0.line volts`", time="params.ts", max_age=60
    )
    bench.send(
        {"params": {"ts": T + 0.25, "switch:0": {"apower": 57.3, "line volts": 230}}},
        {"params": {"ts": T + 1.25, "switch:0": {"apower": 58}}},
        {"params": {"ts": T + 2.25, "wifi": {"rssi": -60}}},
    )
    bench.engine.flush()
    assert bench.learned == [("a", T + 0.25, 57.3, 230), ("a", T + 1.25, 58, 230)]


def test_zigbee2mqtt_cache_counts_once_and_side_topics_make_no_device():
    bench = Bench("temperature", time="last_seen")
    bench.send(*[{"temperature": 20.4, "last_seen": 1772619300250}] * 2)
    bench.send("online", {"state": "online"}, topic="dev/a/availability")
    bench.send([{"ieee_address": "0x1", "type": "Router"}], [], topic="dev/bridge/devices")
    assert bench.learned == [("a", T + 0.25, 20.4)]
    assert list(bench.stream.devices) == ["a"]
    assert bench.rejected["duplicate"] == 1


def test_rtl_433_names_the_device_in_the_payload_and_repeats_itself():
    bench = Bench("temperature_C", topic="dev/a", time="time", device="id")
    for identity in (77, 77, 78):
        bench.send({"time": "2026-03-04 10:15:00", "id": identity, "temperature_C": 4.1})
    assert bench.learned == [("77", T, 4.1), ("78", T, 4.1)]


def test_the_things_stack_has_nine_fractional_digits():
    bench = Bench("uplink_message.decoded_payload.level", time="received_at")
    uplink = {"decoded_payload": {"level": 3}, "rx_metadata": [{"rssi": -90}]}
    bench.send({"received_at": "2026-03-04T10:15:00.123456789Z", "uplink_message": uplink})
    assert bench.learned == [("a", pytest.approx(T + 0.123456789, abs=1e-6, rel=0), 3)]


def test_telegraf_batch_under_a_key():
    metrics = [
        {"fields": {"level": 1.2}, "tags": {"id": "p"}, "timestamp": T},
        {"fields": {"idle": 99}, "tags": {"host": "h"}, "timestamp": T},
        {"fields": {"level": 2.2}, "tags": {"id": "q"}, "timestamp": T},
        {"fields": {"level": 1.3}, "tags": {"id": "p"}, "timestamp": T + 1},
    ]
    bench = Bench("fields.level", time="timestamp", device="tags.id").send({"metrics": metrics})
    assert bench.learned == [("a/p", T, 1.2), ("a/p", T + 1, 1.3), ("a/q", T, 2.2)]
    assert bench.rejected == {}


def test_telegraf_line_protocol():
    bench = Bench("level", "n", topic="dev/a", time="time", device="id")
    bench.send(f"tank,id=a level=1.2,n=4i {T}000000000\ntank,id=b level=2,n=5u {T}000000000\n")
    assert bench.learned == [("a", T, 1.2, 4), ("b", T, 2, 5)]


def test_senml_base_fields_carry_forward():
    pack = [{"bn": "d1:", "bt": T, "n": "temp", "v": 21.4}, {"n": "temp", "t": 10, "v": 21.5}]
    bench = Bench("temp", topic="dev/a", time="time", device="bn").send(pack)
    assert bench.learned == [("d1:", T, 21.4), ("d1:", T + 10, 21.5)]


def test_a_meter_readers_number_in_a_string():
    assert Bench("value").send({"value": "317.3988"}).values == [317.3988]


def test_ds18b20_sentinels_and_impossible_values_are_missing():
    bench = Bench("c", sentinels={"c": [85]}, ranges={"c": [-55, 125]})
    bench.send("10.3", "85.0", "10.3", "-127")
    assert bench.values == [10.3, 10.3]
    assert bench.rejected == {"missing_signal": 2}


@pytest.mark.parametrize("start", [500_000, 2**32 - 2000])
def test_millis_restarts_or_wraps(start):
    bench = Bench("y", "lag(x, 1)", time="millis", time_unit="ms")
    for first, before in ((start, 0), (30, 1000)):  # A lag across the break would spoil the fit.
        xs = [before, *range(1, 21)]
        bench.send(
            *({"millis": first + 100 * k, "x": xs[k + 1], "y": 2 * xs[k]} for k in range(20))
        )
    assert (bench.interrupts, bench.rejected, bench.stream.samples) == (1, {}, 40)
    assert bench.estimate == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"\x89PNG\r\n\x1a\0", "bad_json"),
        (b"\x01\x02\x03", "bad_json"),
        (b'{"y": 1', "bad_json"),
        (b"", "bad_json"),
        (b"tank,id=a y=", "bad_payload"),
    ],
)
def test_an_unreadable_payload_is_counted_and_affects_nothing_else(payload, reason):
    bench = Bench("y").send({"y": 1}, payload, {"y": 3})
    assert (bench.rejected, bench.estimate) == ({reason: 1}, pytest.approx(2))


@pytest.mark.parametrize("keys", [{}, {"time": "t"}, {"sequence": "k"}, {"device": "id"}])
def test_a_retained_sample_is_learned_once(keys):
    bench = Bench("y", **keys).send(*[{"t": T, "k": 1, "id": "p", "y": 5}] * 3, retained=True)
    assert (bench.values, bench.rejected) == ([5], {"duplicate": 2})


@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_epochs_in_any_unit(digits):
    [(_, time, _)] = Bench("y", time="t").send({"t": T * 10**digits, "y": 1}).learned
    assert math.isclose(time, T, rel_tol=0, abs_tol=1e-6)
