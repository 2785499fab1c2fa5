"""Seeded plants with known truth.

A `Scenario` joins a plant, the signals that drive it and the sensors that watch it. Nothing here
uses Driftline's mathematics, so a mistake cannot cancel itself between plant and estimator.

>>> samples = SCENARIOS["spring_mass_damper"].run(duration=300, seed=1)
>>> len(samples), list(samples.measured), float(samples.truth["mass"][-1])
(30000, ['force', 'position'], 2.0)
"""

from driftline import compatibility
from driftline.simulators.changes import Drift, Fault
from driftline.simulators.plants.base import Plant, Response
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
from driftline.simulators.scenarios import SCENARIOS
from driftline.simulators.sensors import CauchySensor, GaussianSensor, Sensor, UniformSensor
from driftline.simulators.signals import (
    Chirp,
    ColouredNoise,
    Constant,
    Ramp,
    RandomBinary,
    RandomLevels,
    Signal,
    Sines,
    Steps,
    Sum,
)
from driftline.simulators.simulation import Samples, Scenario, Simulation
from driftline.simulators.swing import SecondMode

__all__ = [
    "PMSM",
    "SCENARIOS",
    "Battery",
    "CauchySensor",
    "Chirp",
    "ColouredNoise",
    "Constant",
    "DCMotor",
    "Drift",
    "Fault",
    "FrictionAxis",
    "GaussianSensor",
    "Oscillator",
    "Plant",
    "Process",
    "Ramp",
    "RandomBinary",
    "RandomLevels",
    "Response",
    "Room",
    "Samples",
    "Scenario",
    "SecondMode",
    "Sensor",
    "Signal",
    "Simulation",
    "Sines",
    "SpringMassDamper",
    "SpringScale",
    "Steps",
    "Sum",
    "Tank",
    "Thermometer",
    "UniformSensor",
]

compatibility.publish(__name__)
