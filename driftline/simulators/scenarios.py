"""The ready-made scenarios, each named after the model kind that estimates it."""

from collections.abc import Mapping

import numpy as np

from driftline.simulators.plants.dc_motor import DCMotor
from driftline.simulators.plants.friction_axis import FrictionAxis
from driftline.simulators.plants.oscillator import Oscillator
from driftline.simulators.plants.pmsm import PMSM
from driftline.simulators.plants.spring_mass_damper import SpringMassDamper
from driftline.simulators.plants.spring_scale import SpringScale
from driftline.simulators.plants.thermometer import Thermometer
from driftline.simulators.sensors import GaussianSensor
from driftline.simulators.signals import RandomBinary, RandomLevels, Sines, Steps
from driftline.simulators.simulation import Scenario
from driftline.simulators.values import Parameter


def _lag_as_arx(known: Mapping[str, Parameter], period: float) -> dict[str, Parameter]:
    pole = np.exp(-period / known["time_constant"])
    return {"a1": pole, "b1": 1 - pole, "offset": 0.0, "c1": -pole, "gain": 1.0}


def _motion(known: Mapping[str, Parameter], period: float) -> dict[str, Parameter]:
    return {name: known[name] for name in ("position", "velocity")}


SCENARIOS: Mapping[str, Scenario] = {
    "spring_mass_damper": Scenario(
        plant=SpringMassDamper(),
        inputs={"force": RandomBinary(low=-1, high=1, hold=1.0)},
        sensors={"force": GaussianSensor(), "position": GaussianSensor(0.005)},
        rate=100,
    ),
    "oscillator": Scenario(
        plant=Oscillator(),
        inputs={"pluck": Steps(levels=(0.05, 0.01, 0.07, 0), hold=15)},
        sensors={"position": GaussianSensor(5e-4)},
        rate=100,
    ),
    "spring_scale": Scenario(
        plant=SpringScale(),
        inputs={"mass": Steps(levels=(2, 3.5, 1.5, 2.5), hold=15)},
        sensors={"position": GaussianSensor(1e-3)},
        rate=100,
    ),
    "thermometer": Scenario(
        plant=Thermometer(),
        inputs={"bath": Steps(initial=20, start=2, levels=(80, 35, 60, 5), hold=30)},
        sensors={"temperature": GaussianSensor(0.1)},
        rate=20,
    ),
    "dc_motor": Scenario(
        plant=DCMotor(),
        inputs={
            "voltage": RandomBinary(low=6, high=12, hold=0.02),
            "load": RandomLevels(low=0, high=0.1, hold=0.3),
        },
        sensors={
            "voltage": GaussianSensor(),
            "current": GaussianSensor(0.02),
            "speed": GaussianSensor(0.2),
        },
        rate=1000,
    ),
    "pmsm": Scenario(
        plant=PMSM(),
        inputs={
            "v_d": RandomBinary(low=-16, high=-8, hold=0.003),
            "v_q": RandomBinary(low=20, high=26, hold=0.005),
            "speed_demand": Sines(amplitude=60, frequencies_hz=(1.3, 3.1), offset=500),
        },
        sensors={
            "v_d": GaussianSensor(),
            "v_q": GaussianSensor(),
            "i_d": GaussianSensor(0.02),
            "i_q": GaussianSensor(0.02),
            "speed": GaussianSensor(0.5),
        },
        rate=10_000,
    ),
    "regression": Scenario(
        plant=FrictionAxis(),
        # The force's offset balances the axis's own, so that it does not creep away.
        inputs={"force": Sines(amplitude=80, frequencies_hz=(0.23, 0.61, 1.13), offset=-3)},
        sensors={"force": GaussianSensor(1.0), "q": GaussianSensor(1e-6)},
        rate=1000,
    ),
    "arx": Scenario(
        plant=Thermometer(time_constant=0.5),
        inputs={"bath": RandomBinary(low=20, high=60, hold=0.5)},
        sensors={"bath": GaussianSensor(), "temperature": GaussianSensor(0.1)},
        rate=20,
        truth=_lag_as_arx,
    ),
    "state_space": Scenario(
        plant=SpringMassDamper(),
        inputs={"force": RandomBinary(low=-1, high=1, hold=1.0)},
        # To a filter that is given the force, the error in that reading is process noise.
        sensors={"force": GaussianSensor(0.1), "position": GaussianSensor(0.005)},
        rate=100,
        truth=_motion,
    ),
}
"""A ready-made `Scenario` for each name that `driftline simulate` accepts."""
