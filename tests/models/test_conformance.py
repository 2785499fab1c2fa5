"""`check_kind` passes sound kinds, and names the fault of each broken one."""

import json
import math
import re
import runpy
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pytest

from driftline import RLS
from driftline.models import Estimate, Model, Note, Report, Settings, check_kind
from tests.commands import ROOT


class Mean(Model):
    def __init__(self):
        self.state = {"count": 0, "total": 0.0, "buffer": []}

    def update(self, time, values):
        if math.isnan(values[0]):
            return False
        self.learn(values[0])
        return True

    def learn(self, value):
        self.state["count"] += 1
        self.state["total"] += value

    def interrupt(self):
        pass

    def report(self):
        count = self.state["count"]
        mean = Estimate(self.state["total"] / count if count else None, None, None, None, None)
        return Report("tracking" if count else "warming_up", {"mean": mean})

    def to_bytes(self):
        return json.dumps(self.state).encode()

    def restore(self, data):
        self.state = json.loads(data)


class Kind(Settings):
    kind: Literal["mean"] = "mean"
    model: Any = Mean

    @property
    def signals(self):
        return ("value",)

    def build(self):
        return self.model()


def buffering(size, *, again=False):
    class Buffering(Mean):
        def learn(self, value):
            super().learn(value)
            count, buffer = self.state["count"], self.state["buffer"]
            if count % size and (again or count < size):
                buffer.append(1)
            else:
                buffer.clear()

    return Buffering


class AnswersNothing(Mean):
    def update(self, time, values):
        super().update(time, values)


class ReportsNan(Mean):
    def report(self):
        return Report("warming_up", {"mean": Estimate(math.nan, None, None, None, None)})


def saying(**fields):
    class Saying(Mean):
        def report(self):
            return replace(super().report(), **fields)

    return Saying


class ChangesNames(Mean):
    def report(self):
        return super().report() if self.state["count"] else Report("warming_up", {})


class LearnsFromReports(Mean):
    def report(self):
        self.state["total"] *= 0.99
        return super().report()


class SharesState(Mean):
    state: ClassVar = Mean().state

    def __init__(self):
        pass


class SkipsInBatches(Mean):
    def update_many(self, times, values):
        return super().update_many(times[1:], values[1:]) + 1


class SavesTooLittle(Mean):
    previous = 0.0

    def learn(self, value):
        super().learn(value - self.previous)
        self.previous = value


class RestoresAnything(Mean):
    def restore(self, data):
        if data:
            super().restore(data)


class LearnsNan(Mean):
    def update(self, time, values):
        self.learn(values[0])
        return True


class Overflows(Mean):
    def learn(self, value):
        super().learn(value * value * value * value)


class DividesByTheStep(Mean):
    def update(self, time, values):
        self.state["rate"] = 1 / (time - self.state.get("time", -1))
        self.state["time"] = time
        return super().update(time, values)


@pytest.mark.parametrize(
    "model",
    [
        Mean,
        saying(notes=(Note("mine", "Look."),)),
        buffering(1024),
        buffering(4096),
        buffering(700, again=True),
    ],
)
def test_a_sound_kind_passes_even_if_its_size_varies(model):
    check_kind(Kind(model=model))


@pytest.mark.parametrize(
    ("model", "check"),
    [
        (dict, "settings"),
        (AnswersNothing, "updates"),
        (ReportsNan, "reports"),
        (ChangesNames, "reports"),
        (saying(fit="bad"), "reports"),
        (saying(fit="good"), "reports"),
        (saying(notes=("Look.",)), "reports"),
        (saying(notes=(Note("Two words", "Look."),)), "reports"),
        (saying(notes=(Note("code", "Look."),) * 9), "reports"),
        (LearnsFromReports, "reports"),
        (SharesState, "independence"),
        (SkipsInBatches, "batches"),
        (SavesTooLittle, "restoring"),
        (RestoresAnything, "foreign state"),
        (buffering(10**9), "bounded size"),
        (LearnsNan, "missing values"),
        (Overflows, "absurd values"),
        (DividesByTheStep, "clocks"),
    ],
)
def test_a_broken_kind_is_told_which_check_it_failed(model, check):
    with pytest.raises(AssertionError, match=f"\n  {check}: "):
        check_kind(Kind(model=model))


def test_a_long_start_up_can_be_declared():
    settings = Kind(model=buffering(12_000))
    with pytest.raises(AssertionError, match="raise startup_samples"):
        check_kind(settings)
    check_kind(settings, startup_samples=12_000)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((np.arange(50),), "both times and values"),
        ((np.arange(50), np.ones((50, 2))), "shape (50, 1)"),
        ((-np.arange(50), np.ones((50, 1))), "never decrease"),
        (([0], [[1]]), "at least 20"),
    ],
)
def test_unusable_data_is_not_blamed_on_the_kind(data, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        check_kind(Kind(), *data)


def test_the_example_plugin_conforms_and_opens_its_first_format():
    tank = runpy.run_path(ROOT / "examples" / "custom_kind" / "driftline_tank.py")["Tank"]
    check_kind(tank(heat_capacity=837e3))
    check_kind(settings := tank(heat_capacity=837e3, span=60))
    rls, model = RLS(1), settings.build()
    rls.update_many([[1], [2], [3]], [7.0, 14.1, 20.9])
    model.restore(rls.to_bytes())
    assert model.report().estimates["heat_loss"].value == rls.theta[0]
