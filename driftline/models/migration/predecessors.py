"""What each kind's fit of version 1 says of its present parameters and states."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from driftline.models.equations.definition import LOG_SPREAD
from driftline.models.migration.response_v1 import Response
from driftline.models.migration.uncertain import Uncertain, independent

Learned: TypeAlias = dict[str, Uncertain]  # by name; empty if nothing was
Constraints: TypeAlias = tuple[list[list[float]], list[float]]

# In standard errors, as version 1 asked of a coefficient to report it, and to lock its filter.
_SIGNIFICANT, _RESONANT, _LOCKED = 6, 9, 12

_ANY_SIZE = 20  # e-folds
_RESTING = 20  # samples, as version 1 asked
_UNTIMED = 0.1  # the relative spread of a mass whose swing was not timed
_LOOSE = 10  # noise deviations of a position that must be found again


class Predecessor(ABC):
    order: ClassVar[int] = 2
    forced: ClassVar[bool] = False
    crossings: ClassVar[bool] = False

    def known_values(self) -> Constraints | None:
        """As the equations that version 1 put on its coefficients, which name a stored layout."""
        return None

    @abstractmethod
    def learned(self, old: Response) -> Learned: ...

    def saw_motion(self, old: Response) -> bool:
        """If not, only the states were learned, and the parameters are guesses."""
        return True


def _has_waited(old: Response) -> bool:
    """Long enough for a plant that has not moved to be at rest."""
    return old.samples >= _RESTING * (10 if old.changed else 1)


def _damping_grade(a1: Uncertain, a0: Uncertain) -> Uncertain:
    """The inverse of DAMPING_RATIO in models/physical.py."""
    return (a1 / a0**0.5 / 2 / 0.02).asinh()


@dataclass(frozen=True)
class SpringMassDamperV1(Predecessor):
    fixed: Mapping[Any, float]
    forced = True

    def known_values(self) -> Constraints | None:
        """M·b = 1, D·b = a1 and K·b = a0."""
        names = sorted(self.fixed)
        ends: dict[str, tuple[float, float]] = {
            "mass": (0, 0),
            "damping": (-1, 0),
            "stiffness": (0, -1),
        }
        rows = [[0, 0, 0, 0, self.fixed[name], *ends[name]] for name in names]
        return (rows, [float(name == "mass") for name in names]) if names else None

    def learned(self, old: Response) -> Learned:
        *_, c, b1, b, a1, a0 = old.theta
        sprung = self.fixed.get("stiffness") != 0
        if sprung and not a0.exceeds(_RESONANT):
            return {}
        found: Learned = {}
        if b.exceeds(_SIGNIFICANT):
            found = {"x": old.position(), "d(x)": old.velocity(), "bias": c / b}
            found["dead_time"] = b1 / b / -old.interval
            # b1 only stood in for a delay, whose past is not known.
            found["d(x)"] += independent(0, 1) * (b1.value * old["input"])
        elif sprung and not any(self.fixed.values()):
            b = a0 * independent(1, _ANY_SIZE)  # a free swing shows no more than the ratios
        else:
            return {}
        found["mass"] = b**-1
        if sprung:
            return found | {"stiffness": a0 / b, "damping_grade": _damping_grade(a1, a0)}
        # It is now fitted by its logarithm, so it must be above zero.
        return found | {"damping": (a1 + max(a1.stderr - a1.value, 0)) / b}


class OscillatorV1(Predecessor):
    def learned(self, old: Response) -> Learned:
        *_, c, a1, a0 = old.theta
        if not a0.exceeds(_RESONANT):
            return {}
        return {
            "natural_frequency": a0**0.5,
            "damping_grade": _damping_grade(a1, a0),
            "x": old.position() + old["output_origin"],
            "d(x)": old.velocity(),
            "equilibrium": c / a0 + old["output_origin"],
        }


@dataclass(frozen=True)
class SpringScaleV1(Predecessor):
    stiffness: float
    damping: float
    gravity: float
    crossings = True

    def known_values(self) -> Constraints:
        rows: list[list[float]] = [[0, 0, 1, 0, 0], [0, 0, 0, 1, -self.damping / self.stiffness]]
        return rows, [self.gravity, 0]

    def learned(self, old: Response) -> Learned:
        """Version 1 fitted one mass to the sag and the period, which are now weighed apart and then
        pooled. So the sag gets what the crossings leave of that fit."""
        a0 = old.theta[-1]
        if not a0.exceeds(_SIGNIFICANT):
            return {}
        mass = a0**-1 * self.stiffness
        timed = self._timed(old) or independent(mass.value, _UNTIMED * mass.value)
        share = min((mass.stderr / timed.stderr) ** 2, 3 / 4)
        sagged = independent(
            (mass.value - share * timed.value) / (1 - share), mass.stderr / math.sqrt(1 - share)
        )
        rest = sagged * (self.gravity / self.stiffness)
        found = {"mass_from_crossings": timed, "equilibrium": rest, "x": rest}
        if not self.saw_motion(old):
            return found
        slack = _LOOSE * math.sqrt(old.noise_variance)
        return found | {
            "x": independent(old.position().value, slack),
            "d(x)": independent(old.velocity().value, slack * math.sqrt(a0.value)),
        }

    def saw_motion(self, old: Response) -> bool:
        a0 = old.theta[-1].value
        away = old.position().value - self.gravity / a0
        swing = away**2 + old.velocity().value ** 2 / a0
        return bool(self._timed(old)) or swing > old.noise_variance or not _has_waited(old)

    def _timed(self, old: Response) -> Uncertain | None:
        """The larger root of ω² = k/m - (c/2m)², as version 1 reported it."""
        seen, information, half_period, residuals = old.crossings
        k, c, spare = self.stiffness, self.damping, seen - 3
        if spare < 0 or information <= 0 or c * math.pi >= k * half_period:
            return None
        noise = max(old.noise_variance, residuals / (spare + 2 * math.sqrt(2 * spare) + 1))
        square = (independent(half_period, math.sqrt(noise / information)) / math.pi) ** -2
        return ((square * -((c / k) ** 2) + 1) ** 0.5 + 1) / square * (k / 2)


@dataclass(frozen=True)
class ThermometerV1(Predecessor):
    time_constant: float | None
    withheld: float  # see kinds/thermometer.py; version 1 knew no sheath
    order = 1

    def known_values(self) -> Constraints | None:
        return None if self.time_constant is None else ([[0, 0, 1]], [1 / self.time_constant])

    def learned(self, old: Response) -> Learned:
        (_, c, a1), now = old.theta, old.position()
        if not self.saw_motion(old):
            return self._at_rest(old)
        if not a1.exceeds(_SIGNIFICANT):
            # Of the plunge before, only the value was kept, and that its filter had locked.
            earlier = independent(old["earlier_a1"], old["earlier_a1"] / _LOCKED)
            c, now, a1 = (each.given(a1, earlier) for each in (c, now, a1))
            if not a1.exceeds(_SIGNIFICANT):
                return {"time_constant": earlier**-1}
        return {
            "time_constant": a1**-1,
            "temperature": now + old["output_origin"],
            "final_temperature": c / a1 + old["output_origin"],
            "lead": (c / a1 - now) * self.withheld,
        }

    def saw_motion(self, old: Response) -> bool:
        return old.theta[-1].exceeds(_SIGNIFICANT) or old["earlier_a1"] > 0

    def _at_rest(self, old: Response) -> Learned:
        move, now = old.move(), old.position() + old["output_origin"]
        if not _has_waited(old) or abs(move.value) > 4 * move.stderr:
            return {}
        guess = independent(1, LOG_SPREAD) * old.interval * _RESTING
        return {"time_constant": guess, "temperature": now, "final_temperature": now}
