"""Units in a config and in a log's header. The factors are those of the units' definitions."""

import math
import subprocess
import sys

import pytest
from pydantic import ValidationError

from driftline.config.conversion import UnknownUnit, conversion
from driftline.config.signal_units import conversions
from driftline.config.stream import StreamConfig
from driftline.config.units import stated_unit, with_stated_units
from driftline.errors import UserError


def stream(kind, model=None, **keys):
    return StreamConfig(topic="a", model={"kind": kind, **(model or {})}, **keys)


def labels(config):
    return {name: each.unit for name, each in config.model.build().report().estimates.items()}


@pytest.mark.parametrize(
    ("sources", "target", "reading", "expected"),
    [
        (["°F", "degF", "F", "℉", "deg F", "ºF"], "°C", 176, 80),
        (["K"], "C", 300, 26.85),
        (["rpm", "RPM", "1/min", "min⁻¹"], "rad/s", 60, math.tau),
        (["Hz", "rev/s"], "rad/s", 1, math.tau),
        (["rpm"], "Hz", 120, 2),
        (["°/s", "deg/s"], "rad/s", 180, math.pi),
        (["µm", "μm", "um"], "m", 5, 5e-6),
        (["mA", "ma"], "A", 250, 0.25),
        (["kW"], "W", 2, 2000),
        (["%", "pct"], "1", 40, 0.4),
        (["mil"], "mm", 1000, 25.4),
        (["lbf"], "N", 1, 4.4482216152605),
        (["m³/h", "m3/h", "m^3/h"], "L/s", 3.6, 1),
        (["kW/(m·K)"], "W/m/K", 1, 1000),
        (["°F/min"], "K/s", 108, 1),
        (["mF"], "F", 1, 0.001),
    ],
)
def test_spellings_convert(sources, target, reading, expected):
    for source in sources:
        scale, offset = conversion(source, target)
        assert reading * scale + offset == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("text", ["9**9**9", "m**9**9", "m^99", "2 m", "", "m" * 99, "f(1)", "nan"])
def test_arithmetic_is_no_unit(text):
    with pytest.raises(UnknownUnit):
        conversion(text, "m")


@pytest.mark.parametrize("pair", [("1/s", "rad/s"), ("%", "rad"), ("dBm", "W"), ("kg", "N")])
def test_what_has_no_sure_factor_is_refused(pair):
    with pytest.raises(ValueError, match="cannot be converted"):
        conversion(*pair)


@pytest.mark.parametrize(
    ("kind", "model", "units", "message"),
    [
        ("spring_mass_damper", {}, {"position": "V"}, "takes it in 'm', and 'V' cannot"),
        ("spring_mass_damper", {}, {"position": "mm -> cm"}, "write just 'mm'"),
        ("spring_mass_damper", {}, {"position": "mmm"}, "unknown unit 'mmm'"),
        ("spring_mass_damper", {}, {"postion": "mm"}, "did you mean 'position'"),
        ("thermometer", {"unit": "°C"}, {"temperature": "V"}, "the model's unit is '°C'"),
        ("pmsm", {}, {"speed": "rpm"}, "pole pairs"),
    ],
)
def test_a_wrong_unit_is_refused(kind, model, units, message):
    with pytest.raises(ValidationError, match=message):
        stream(kind, model, units=units)


@pytest.mark.parametrize(
    ("kind", "model", "units", "scales", "estimate", "label"),
    [
        ("thermometer", {}, {"temperature": "°F"}, [5 / 9], "temperature", "°C"),
        ("thermometer", {"unit": "°F"}, {"temperature": "F"}, [], "temperature", "°F"),
        ("thermometer", {}, {"temperature": "V"}, [], "temperature", "V"),
        ("oscillator", {}, {"position": "m -> mm"}, [1000], "equilibrium", "mm"),
        ("level", {}, {"value": "cm"}, [], "rate", "cm/s"),
        ("process", {"unit": "bar"}, {"output": "kPa"}, [0.01], "offset", "bar"),
        ("room", {}, {"heating": "kW"}, [1000], "heat_loss", "W/K"),
        ("room", {}, {"heating": "%"}, [], "heat_loss", "%/K"),
        ("pmsm", {}, {"speed": "Hz -> rad/s"}, [math.tau], "flux_linkage", "Wb"),
        ("dc_motor", {"speed": "=n * 0.1047"}, {"n": "rpm"}, [], "resistance", "Ω"),
    ],
)
def test_numbers_and_labels_agree(kind, model, units, scales, estimate, label):
    config = stream(kind, model, units=units)
    found = conversions(config.model, config.units)
    assert [each.scale for each in found.values()] == pytest.approx(scales)
    assert labels(config)[estimate] == label


def test_a_header_states_a_unit_only_where_it_is_plain():
    stated = {
        "Time (ms)": "ms",
        "position_mm": "mm",
        "Temp, °C (LGR S/N: 1)": "°C",
        "x [mm]": "mm",
        "Date Time, GMT-05:00": "GMT-05:00",
        "speed_rad_s": "rad/s",
        "T1_degC": "°C",
        "temp_f": "F",
        "t_us": "us",
        "time_min": "min",
    }
    silent = ["temp_min", "probe_F", "phase_A", "v_d", "Power[0]", "Channel A", "T_ext", "time"]
    assert {name: stated_unit(name) for name in [*stated, *silent]} == stated | dict.fromkeys(
        silent
    )


def test_stated_units_fill_in_what_the_config_leaves_open(caplog):
    config = stream("spring_mass_damper", time="t", units={"force": "N"})
    config = with_stated_units(config, {"t": "(min)", "force": "kN", "position": "mm"})
    assert (config.time_unit, config.units) == ("min", {"force": "N", "position": "mm"})
    assert caplog.messages == [
        "converting 't' from min and 'position' from mm to m, as the log states"
    ]
    assert with_stated_units(config, {"t": "ms"}) is config
    assert with_stated_units(config, {"t": "GMT-05:00"}).timezone == "GMT-05:00"


def test_a_stated_unit_that_does_not_fit(caplog):
    config = stream("spring_mass_damper", time="t")
    for stated in ({"position": "V"}, {"t": "V"}):
        with pytest.raises(UserError, match="'V'"):
            with_stated_units(config, stated)
    assert with_stated_units(config, {"position": "raw"}) is config
    assert "'raw' is not a known unit" in caplog.text


def test_pint_is_not_loaded_if_nothing_is_converted():
    code = """
import sys
from driftline.config.stream import StreamConfig
from driftline.config.units import with_stated_units
config = StreamConfig(topic="a", time="t", model={"kind": "dc_motor"}, units={"current": "A"})
with_stated_units(config, {"t": "ms", "voltage": "volts", "speed": "rad/s"})
sys.exit("pint" in sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
