"""Seeded plants with known truth.

A `Scenario` joins a plant, the signals that drive it and the sensors that watch it. Nothing here
imports the rest of Driftline, so a mistake cannot cancel itself between plant and estimator.

>>> samples = SCENARIOS["spring_mass_damper"].run(duration=300, seed=1)
>>> len(samples), list(samples.measured), float(samples.truth["mass"][-1])
(30000, ['force', 'position'], 2.0)
"""

from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.plants.dc_motor import DCMotor
from driftline.simulators.plants.friction_axis import FrictionAxis
from driftline.simulators.plants.spring_mass_damper import SpringMassDamper
from driftline.simulators.plants.thermometer import Thermometer
from driftline.simulators.scenarios import SCENARIOS
from driftline.simulators.sensors import GaussianSensor, Sensor
from driftline.simulators.signals import Constant, RandomBinary, RandomLevels, Signal, Sines, Steps
from driftline.simulators.simulation import Samples, Scenario, Simulation

__all__ = [
    "SCENARIOS",
    "Constant",
    "DCMotor",
    "FrictionAxis",
    "GaussianSensor",
    "Plant",
    "RandomBinary",
    "RandomLevels",
    "Response",
    "Samples",
    "Scenario",
    "Sensor",
    "Signal",
    "Simulation",
    "Sines",
    "SpringMassDamper",
    "Steps",
    "Thermometer",
]
