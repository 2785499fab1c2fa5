"""Signals and times in their senders' units, one at a time and in batches."""

import json
import math

import numpy as np
import pytest

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.samples import SampleMaker
from driftline.engine.payloads.times import TimeFormat
from driftline.engine.stream import Stream
from driftline.errors import Reason
from driftline.recordings.logs.dates import DateReader

NAN = math.nan
T = 1773483300  # 2026-03-14 10:15 UTC
THERMOMETER = {"kind": "thermometer", "temperature": "y"}
MEAN = {"kind": "regression", "target": "y", "terms": {"mean": "1"}}


def maker(model=THERMOMETER, **keys):
    return SampleMaker(StreamConfig(topic="a", model=model, **keys))


@pytest.mark.parametrize(
    ("keys", "values", "expected"),
    [
        ({"units": {"y": "°F"}}, [176, 32.0, "212", "80 °C"], [80, 0, 100, 80]),
        (
            {"units": {"y": "°F"}, "sentinels": {"y": [185]}, "ranges": {"y": [40, 200]}},
            [185, 176, 39],
            [NAN, 80, NAN],
        ),
        ({}, ["21.5 °C", "176°F", "-4 F", "3 V", "1,5 °C", "5 ft 3"], [21.5, 80, -20, *[NAN] * 3]),
        ({"model": MEAN}, ["950 mV", "1e5", "0x1F", "01E9", "12E4"], [NAN, 1e5, 31, NAN, NAN]),
        ({"model": MEAN, "units": {"y": "V"}}, ["950 mV", "1.2 V", 3], [0.95, 1.2, 3]),
        ({"model": MEAN, "units": {"y": "km -> m"}}, [2, 1e308], [2000, NAN]),
        ({"hexadecimal": ["y"]}, [200, "01E9", "0200", "xyz"], [NAN, 489, 512, NAN]),
    ],
)
def test_readings(keys, values, expected):
    reader = maker(**keys)
    singly = [reader.sample([value])[0][1].values[0] for value in values]
    np.testing.assert_allclose(singly, expected, atol=1e-9)
    np.testing.assert_equal(reader.batches([values])[0][1].values[:, 0], singly)


@pytest.mark.parametrize(
    ("keys", "value", "expected"),
    [
        ({"unit": "min"}, 0.5, 30),
        ({"unit": "h"}, "2", 7200),
        ({"unit": "d"}, 2, 172_800),
        ({}, 134179569005000000, T + 0.5),
        ({"unit": "filetime"}, 116444736000000000, 0),
        ({"unit": "spreadsheet", "timezone": "UTC+05:30"}, 46095 + 15.75 / 24, T),
        ({}, 20260314101505, T + 5),
        ({}, "20260314_101505", T + 5),
        ({}, 20260314101505500, T + 5.5),
        ({}, 202603141015, NAN),
        ({"unit": "compact"}, 202603141015, T),
        ({"unit": "compact"}, 20260314, T - 36_900),
        ({}, T * 10**6, T),
        ({}, T * 10**9, T),
        ({}, "15:50", NAN),
        ({}, "15:50.5", 950.5),
        ({"unit": "mm:ss"}, "15:50", 950),
        ({"unit": "hh:mm"}, "15:50", 57_000),
        ({}, "10:15:00", 36_900),
        ({"timezone": "GMT-05:00"}, "03/14/26 5:15:00 AM", T),
        ({}, "14.03.2026 10:15", T),
        ({}, "March 14th, 2026 at 10:15 pm", T + 43_200),
        ({}, "03/04/2026 10:15", NAN),
        ({"order": "mdy"}, "03/04/2026 10:15", T - 864_000),
        ({"order": "dmy"}, "03/14/2026 10:15", NAN),
        ({}, "14 Mar 2026 10:15 EST", NAN),
    ],
)
def test_times(keys, value, expected):
    clock = TimeFormat(**{"unit": None, "timezone": None} | keys)
    found = [clock.read(value), *clock.read_many([value])]
    np.testing.assert_allclose(found, [expected] * 2, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("unit", "cells", "step"),
    [
        ("mm:ss", ["59:59", "00:00"], 1),
        ("mm:ss", ["59:59.5", "00:00.0"], 0.5),
        ("hh:mm", ["23:59", "00:00"], 60),
        ("h", ["23:59:59", "00:00:00"], 1),
    ],
)
def test_a_column_of_clocks_counts_on(unit, cells, step):
    assert np.diff(TimeFormat(unit, None).read_many(DateReader(None).read(cells))) == [step]


@pytest.mark.parametrize(
    ("row", "reason", "words"),
    [
        (["3 V", 0], Reason.MISSING_SIGNAL, "'y' is '3 V', which cannot be converted to °C"),
        (["01E9", 0], Reason.MISSING_SIGNAL, 'set hexadecimal = ["y"]'),
        ([85, 0], Reason.MISSING_SIGNAL, "which is a sentinel"),
        ([1, "15:50"], Reason.BAD_TIME, "'t' is '15:50', which is ambiguous; set time_unit"),
        ([1, "03/04/2026"], Reason.BAD_TIME, 'set date_order = "dmy" or "mdy"'),
    ],
)
def test_a_fault_names_the_field_and_shows_the_value(row, reason, words):
    reader = maker(time="t", sentinels={"y": [85]})
    reader.sample(list(row))
    assert words in reader.fault(reason)
    reader.batches([[value] for value in row])
    assert words in reader.fault(reason)
    assert not reader.fault(reason)


def test_a_thermometer_in_fahrenheit_and_minutes():
    config = StreamConfig(topic="a", model=THERMOMETER, units={"y": "F"}, time="t", time_unit="min")
    stream, noise = Stream("s", config), np.random.default_rng(1).normal(0, 0.05, 40)
    for k in range(40):
        reading = {"t": k / 2, "y": 176 - 108 * math.exp(-k / 8) + noise[k]}
        stream.handle("a", json.dumps(reading).encode(), 0.0)
    estimates = stream.devices["a"].model.report().estimates
    assert estimates["final_temperature"].value == pytest.approx(80, abs=0.1)
    assert estimates["time_constant"].value == pytest.approx(240, rel=0.01)


def test_state_is_refused_under_other_conversions():
    def fed(**units):
        stream = Stream("s", StreamConfig(topic="a", model=THERMOMETER, units=units))
        stream.handle("a", b"70", 0.0)
        return stream

    plain, converted = (each.devices["a"].to_bytes() for each in (fed(), fed(y="°F")))
    assert fed(y="°C").restore("a", plain).samples == 1
    assert fed(y="degF").restore("a", converted).samples == 1
    for stream, state in ((fed(y="°F"), plain), (fed(), converted), (fed(y="K"), converted)):
        with pytest.raises(ValueError, match="other units"):
            stream.restore("a", state)
