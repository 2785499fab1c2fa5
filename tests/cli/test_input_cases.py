"""The layouts of real senders in ../shared/cases/inputs, each with the result in its README."""

import json
import re
import tomllib

import pytest
from pytest import approx

from driftline.errors import UserError
from tests.cli.test_init_reading import invoke
from tests.reference import data_path

PROBE = "--kind thermometer"


def near(value):
    return approx(value, rel=0.01)


def lag(seconds, **more):
    return {"time_constant": near(seconds), **more}


def line(slope="r", offset="v0", **more):
    return {slope: approx(0.5, abs=0.002), offset: approx(12, abs=0.01), **more}


def at(time):
    return approx(time, abs=1e-3, rel=0)


# The log, the options of init or else a config, the result, and any key that is added by hand.
CASES = [
    (
        "per_topic.jsonl",
        "--signal target=voltage --signal r=current",
        line("r", "offset", samples=20),
    ),
    ("z2m_cached.jsonl", "z2m_cached.toml", line(samples=20)),
    ("pico_ms.csv", PROBE, lag(4.007)),
    ("header_ms.csv", "header_ms.toml", lag(4.007)),
    ("position_mm.csv", "", {"mass": near(2), "damping": near(3), "stiffness": near(200)}),
    ("fahrenheit.csv", PROBE, {"final_temperature": approx(80, abs=0.1)}),
    ("hobo.csv", PROBE, {"time": at(1773501690)}),
    ("compact_time.csv", PROBE, lag(40.07, changes=0, time=at(1773483495))),
    ("mmss.csv", PROBE, lag(8.014), 'time_unit = "mm:ss"'),
    ("filetime.jsonl", PROBE, lag(4.007, time=at(1773483319.5))),
    ("millis_as_timestamp.csv", PROBE, lag(4.007), 'time_unit = "ms"'),
    ("deep_sleep.jsonl", PROBE, lag(480.9, samples=40)),
    ("sparkplug_json.jsonl", "", line("current", "offset", samples=20)),
    ("kepware_changes.jsonl", "kepware_name.toml", line()),
    ("kepware.jsonl", "kepware_name.toml", line()),
    ("kepware_quality.jsonl", "kepware_quality.toml", {"mean": approx(49.97, abs=0.005)}),
    ("ha_history.csv", "", line("sensor_pack_current", "offset", samples=20)),
    ("influx_two.csv", "influx_two_rg.toml", line()),
    ("ccu.jsonl", "ccu.toml", line()),
    (
        "iolink_hex.jsonl",
        "iolink_hex.toml",
        {"mean": approx(488.5)},
        """hexadecimal = ['data.payload["/iolinkmaster/port[1]/iolinkdevice/pdin"].data']""",
    ),
    (
        "rtl_usec.jsonl",
        "rtl_usec.toml",
        {"samples": 12, "mean": approx(4.067, abs=5e-4), "mean.stderr": approx(0.051, abs=1e-3)},
    ),
    ("waveform.jsonl", PROBE, lag(4.007, samples=40)),
    ("labview.lvm", PROBE, lag(4.007)),
    ("labview.lvm", "labview.toml", lag(4.007)),
    ("rigol_sequence.csv", "", {"samples": 40, "time": at(19.5), "level": near(79.6)}),
    ("rigol_sequence.csv", PROBE, lag(4.007, samples=40)),
    ("rigol_sequence.csv", "rigol_sequence_hand.toml", lag(4.007)),
    ("influx_one.csv", f"{PROBE} --signal temperature=_value", lag(8.02)),
    ("newest_first.csv", PROBE, lag(4.007, samples=40)),
    ("vernier_ga.csv", PROBE, lag(4.007)),
    ("time_min.csv", PROBE, lag(240.4)),
    ("rigol_seconds.csv", f"{PROBE} --signal temperature=CH1", lag(4.007)),
    ("arduino_ts_csv.txt", PROBE, lag(4.007)),
    ("sub_j.jsonl", PROBE, lag(4.01)),
    ("toa5.dat", "", {"level": near(79.6)}),
    ("sub_v_json.txt", PROBE, lag(4.007)),
    ("arduino_ts.txt", PROBE, lag(4.007)),
    ("lineproto.lp", PROBE, lag(4.007)),
    ("tek_tbs.csv", PROBE, lag(4.007)),
    ("grafana_units.csv", PROBE, lag(8.014)),
    ("csv_payload.jsonl", "csv_payload.toml", lag(4.007), 'columns = ["millis", "temp"]'),
    ("array_payload.jsonl", "array_payload.toml", lag(4.007)),
    ("kv_payload.jsonl", "kv_payload.toml", lag(4.007)),
    ("unit_payload.jsonl", "unit_payload.toml", lag(4.007)),
    ("comma_payload.jsonl", "comma_payload.toml", lag(4.007), 'decimal = ","'),
    ("collectd.jsonl", "collectd.toml", lag(4.007)),
    ("r_row_names.txt", PROBE, lag(240)),
    ("unnamed_date.csv", PROBE, lag(240)),
    ("no_header.csv", f"{PROBE} --time column_1 --signal temperature=column_2", lag(4)),
    ("two_bare_columns.txt", f"{PROBE} --time column_1 --signal temperature=column_2", lag(4)),
    # What the table gives a config or a position for, init finds by itself too.
    ("no_header.csv", PROBE, lag(4)),
    ("two_bare_columns.txt", PROBE, lag(4)),
    ("header_ms.csv", PROBE, lag(4.007)),
    ("influx_one.csv", PROBE, lag(8.02)),
    ("influx_two.csv", "", line("current", "offset")),
    ("z2m_cached.jsonl", "", line("current", "offset", samples=20)),
    (
        "kepware_changes.jsonl",
        "--signal target=Ch.Pack.Voltage --signal r=Ch.Pack.Current",
        line("r", "offset"),
    ),
    (
        "kepware_quality.jsonl",
        "--kind regression --signal target=Ch.Tank.Level",
        {"offset": approx(49.97, abs=0.005)},
    ),
    ("ccu.jsonl", "--signal target=VOLTAGE --signal r=CURRENT", line("r", "offset", samples=20)),
    ("iolink_hex.jsonl", "", {"samples": 20, "level": near(498)}),
    ("rtl_usec.jsonl", "", {"samples": 12}),
    ("array_payload.jsonl", f"{PROBE} --signal temperature=[0]", lag(4.007)),
    *((f"{name}_payload.jsonl", PROBE, lag(4.007)) for name in ("csv", "kv", "unit", "comma")),
    ("collectd.jsonl", PROBE, lag(4.007)),
]


def case(name):
    return data_path("../cases/inputs") / name


def prepare(tmp_path, log, how, key=""):
    """A config, and what init said about it."""
    config, said = tmp_path / "new.toml", ""
    if how.endswith(".toml"):
        config.write_bytes(case(how).read_bytes())
    else:
        said = invoke("init", config, "--log", case(log), *how.split())
    text = config.read_text("utf-8")
    config.write_text(re.sub(r"(?m)^topic = ", lambda m: f"{key}\n{m[0]}", text), "utf-8")
    return config, said


def replay(config, log):
    results = []
    for message in map(json.loads, invoke("replay", config, case(log), "--json").splitlines()):
        for name, estimate in message["estimates"].items():
            message |= {name: estimate["value"], f"{name}.stderr": estimate["stderr"]}
        results.append(message)
    return results


@pytest.mark.parametrize("row", CASES, ids=lambda row: f"{row[0]} {row[1]}")
def test_each_input_gives_its_right_result(tmp_path, row):
    log, how, expected, *key = row
    [found] = replay(prepare(tmp_path, log, how, *key)[0], log)
    assert {name: found[name] for name in expected} == expected


def test_every_file_is_tried():
    named = set(re.findall(r"(?m)^\| (\w+\.\w+) \|", case("README.md").read_text("utf-8")))
    assert named - {row[0] for row in CASES} == {"tb_gateway_turns.jsonl"}


def test_devices_that_are_keys_stay_apart(tmp_path):
    log = "tb_gateway_turns.jsonl"
    levels = {each["device"]: each["level"] for each in replay(prepare(tmp_path, log, "")[0], log)}
    assert levels == {"Tank A": approx(80, abs=0.1), "Tank B": approx(20, abs=0.1)}


def test_minutes_or_hours_are_refused_with_the_key(tmp_path):
    config, said = prepare(tmp_path, "mmss.csv", PROBE)
    assert 'set time_unit = "mm:ss" or "hh:mm"' in said and "no first estimate" in said
    with pytest.raises(UserError):
        replay(config, "mmss.csv")


def test_an_index_that_moves_blends_no_tags(tmp_path):
    log = "kepware_changes.jsonl"
    [found] = replay(prepare(tmp_path, log, "kepware_changes.toml")[0], log)
    assert {name: found[name] for name in line()} == line()


@pytest.mark.parametrize(
    ("log", "how", "words", "keys"),
    [
        ("millis_as_timestamp.csv", PROBE, "500 s between .* assumed to be in seconds", {}),
        ("deep_sleep.jsonl", PROBE, "60 s between .* keeps starting again", {"time": None}),
        ("per_topic.jsonl", "", "within 0.5 s make one sample", {"trigger": None}),
        ("waveform.jsonl", PROBE, "guessed .* block_rate", {"block_rate": "fs"}),
        ("hobo.csv", PROBE, "15:15:00 UTC", {"timezone": "GMT-05:00", "date_order": "mdy"}),
        ("pico_ms.csv", PROBE, "is in V", {"time_unit": "ms", "units": {"Channel A": "V"}}),
        ("position_mm.csv", "", "from mm to m", {"units": {"Position (mm)": "mm"}}),
        ("toa5.dat", "", 'value = "Probe_C" .* UTC is assumed', {"time": "TIMESTAMP"}),
    ],
)
def test_init_shows_and_writes_what_it_assumed(tmp_path, log, how, words, keys):
    config, said = prepare(tmp_path, log, how)
    assert re.search(words, " ".join(said.split()))
    [stream] = tomllib.loads(config.read_text("utf-8"))["streams"].values()
    assert {key: stream.get(key) for key in keys} == keys
