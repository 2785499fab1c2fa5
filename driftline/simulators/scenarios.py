"""The ready-made scenarios, each named after the model kind that estimates it."""

from collections.abc import Mapping

import numpy as np

from driftline.simulators.plants.battery import Battery
from driftline.simulators.plants.dc_motor import DCMotor
from driftline.simulators.plants.friction_axis import FrictionAxis
from driftline.simulators.plants.oscillator import Oscillator
from driftline.simulators.plants.pmsm import PMSM
from driftline.simulators.plants.process import Process
from driftline.simulators.plants.room import Room
from driftline.simulators.plants.spring_mass_damper import SpringMassDamper
from driftline.simulators.plants.spring_scale import SpringScale
from driftline.simulators.plants.tank import Tank
from driftline.simulators.plants.thermometer import Thermometer
from driftline.simulators.sensors import GaussianSensor
from driftline.simulators.signals import (
    ColouredNoise,
    RandomBinary,
    RandomLevels,
    Sines,
    Steps,
    Sum,
)
from driftline.simulators.simulation import Scenario
from driftline.simulators.values import Parameter

_HOUR, _DAY = 3600.0, 86_400.0


def _lag_as_arx(known: Mapping[str, Parameter], period: float) -> dict[str, Parameter]:
    pole = np.exp(-period / known["time_constant"])
    return {"a1": pole, "b1": 1 - pole, "offset": 0.0, "c1": -pole, "gain": 1.0}


def _motion(known: Mapping[str, Parameter], period: float) -> dict[str, Parameter]:
    return {name: known[name] for name in ("position", "velocity")}


def _with_pid_gains(known: Mapping[str, Parameter], period: float) -> dict[str, Parameter]:
    """Skogestad's SIMC rule, for a loop as fast as the dead time or a quarter of the lag."""
    model = {n: known[n] for n in ("gain", "time_constant", "second_time_constant", "offset")}
    gain, lag, second, _ = model.values()
    delay = known["input_delay"]
    horizon = delay + np.maximum(delay, lag / 4)
    integral = np.minimum(lag, 4 * horizon)
    to_ideal = 1 + second / integral  # The rule is for a controller in series form.
    return model | {
        "dead_time": delay,
        "pid_gain": lag / (gain * horizon) * to_ideal,
        "pid_integral_time": integral * to_ideal,
        "pid_derivative_time": second / to_ideal,
    }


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
    "process": Scenario(
        plant=Process(),
        inputs={"input": Steps(initial=20, start=60, levels=(60, 35, 75, 45, 20, 55), hold=620)},
        sensors={"input": GaussianSensor(), "output": GaussianSensor(0.05, resolution=0.1)},
        rate=1 / 2,
        delays={"input": 15},
        disturbances={"input": ColouredNoise(deviation=0.3, correlation_time=600)},
        truth=_with_pid_gains,
        speed=120,
    ),
    "room": Scenario(
        plant=Room(),
        inputs={
            "setpoint": Steps(initial=17, start=6 * _HOUR, levels=(21, 21, 17), hold=8 * _HOUR),
            # Day and night, and two slower swings for the weather.
            "outside": Sines(
                amplitude=3, frequencies_hz=(1 / _DAY, 0.23 / _DAY, 0.09 / _DAY), offset=5
            ),
            "activity": RandomLevels(low=0.4, high=1.6, hold=2 * _HOUR),
        },
        sensors={
            "temperature": GaussianSensor(0.03, resolution=0.1),
            "outside": GaussianSensor(0.05, resolution=0.1),
            "heating": GaussianSensor(),
        },
        rate=1 / 300,
        speed=4 * _HOUR,
    ),
    "battery": Scenario(
        plant=Battery(),
        inputs={"load": RandomLevels(low=0, high=2.5, hold=120)},
        sensors={
            "voltage": GaussianSensor(0.001, resolution=0.001),
            "current": GaussianSensor(0.005, resolution=0.01),
        },
        rate=1 / 10,
        speed=600,
    ),
    "level": Scenario(
        plant=Tank(),
        inputs={
            "demand": Sum(
                (
                    RandomLevels(low=0.4, high=1.6, hold=_HOUR),
                    Sines(amplitude=0.4, frequencies_hz=(1 / _DAY,)),
                )
            )
        },
        sensors={"value": GaussianSensor(2, resolution=5)},
        rate=1 / 1800,
        speed=_DAY,
    ),
}
"""A ready-made `Scenario` for each name that `driftline simulate` accepts."""
