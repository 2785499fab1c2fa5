"""The options of `driftline simulate` that make a plant imperfect."""

import json
from dataclasses import replace

import pytest

from driftline import simulators as sim
from driftline.cli.simulate import simulate
from driftline.errors import UserError
from driftline.simulators import SCENARIOS
from tests.commands import driftline

HUM = sim.Sines(amplitude=0.02, frequencies_hz=(13,))
MODE = sim.SecondMode(ratio=3, share=0.2)
CASES = {
    "spring_mass_damper --disturbance force=0.3@0.2 --delay force=0.055 --limit force=-0.5:0.8"
    " --sigma force=0.1 --clip force=-1:1 --sensor-drift position=-0.01 --hum position=0.02@13"
    " --dry-friction 0.1 --second-mode 0.2@3": {
        "plant": sim.SpringMassDamper(dry_friction=0.1, second_mode=MODE),
        "disturbances": {"force": sim.ColouredNoise(deviation=0.3, correlation_time=0.2)},
        "delays": {"force": 0.055},
        "limits": {"force": (-0.5, 0.8)},
        "offsets": {"position": sim.Sum((sim.Ramp(-0.01), HUM))},
        "sensors": {
            "force": sim.GaussianSensor(0.1, limits=(-1, 1)),
            "position": sim.GaussianSensor(0.005),
        },
    },
    "thermometer --sheath 1 --on-change 0.5 --resolution temperature=1": {
        "plant": sim.Thermometer(sheath=1),
        "sensors": {"temperature": sim.GaussianSensor(0.1, 1)},
        "on_change": 0.5,
    },
    "dc_motor --voltage-drop 0.7": {"plant": sim.DCMotor(voltage_drop=0.7)},
}


@pytest.mark.parametrize("options", CASES, ids=lambda options: options.split()[0])
def test_the_options_give_the_same_run_as_python(options):
    result = driftline("simulate", *options.split(), "--duration", "3", "--output", "-")
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    expected = replace(SCENARIOS[options.split()[0]], **CASES[options]).run(3)
    for name, values in expected.columns().items():
        assert [row[name] for row in rows] == pytest.approx(values, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheath": 1}, "--sheath is for thermometer and arx"),
        ({"dry_friction": -1}, "--dry-friction must be a positive number"),
        ({"second_mode": "2@3"}, "--second-mode: share must be between 0 and 1"),
        ({"hum": ["position=1"]}, "--hum needs SIZE@HZ"),
        ({"clip": ["position=2:1"]}, "--clip: limits must go from low to high"),
        ({"delay": ["mass=nan"]}, "--delay: value must be zero or more"),
        ({"disturbance": ["mass=1@1"]}, "--disturbance: the plant has no 'mass'"),
        ({"limit": ["mass=-2:-1"]}, "mass must be positive"),
    ],
)
def test_a_bad_option_is_named(options, message, tmp_path):
    with pytest.raises(UserError, match=message):
        simulate("spring_scale", output=tmp_path / "log.csv", **options)
