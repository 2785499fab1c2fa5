"""Models whose whole per-sample path is one C kernel over one flat array."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import methodcaller
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails

from driftline.estimators import archive
from driftline.kernels.arrays import Array
from driftline.kernels.binding import SignalKernel, SignalState
from driftline.kernels.records import ClockConfig
from driftline.models.base import Diagnostics, Model, Report, Settings
from driftline.models.reports import Path


class Plan:
    """What a stream's devices share: the kernel, a fresh state, and how to read a state.

    `layout` holds the settings that give a state its meaning. Others may change under it.
    """

    owner: Settings  # what a copy of a model is built from

    def __init__(self, kind: str, kernel: SignalKernel, layout: Mapping[str, Any]) -> None:
        self.kind = kind
        self.kernel = kernel
        self.fresh = SignalState(kernel).state
        self.prefixes = {
            size: archive.prefix(kind, layout, {"state": (size,)})
            for size in (len(self.fresh), 1 + kernel.state_size)
        }

    @abstractmethod
    def report(self, state: Array) -> Report: ...

    def paths(self, state: Array) -> Sequence[Path]:
        """What is foreseen for each entry of `time_until`."""
        return ()

    def from_version_1(self, stored: Array) -> Array:
        """The present form of a state that version 1 of the format stored."""
        return stored

    def adopt(self, state: Array) -> None:
        """Make a restored state fit the settings that may have changed under it."""

    def diagnostics(self, state: Array, ready: bool, power: float, outliers: float) -> Diagnostics:
        watch = self.kernel.watch(state)
        count = outliers + watch.glitches
        return Diagnostics(
            measured=watch.measured if ready else None,
            predicted=watch.predicted if ready else None,
            innovation_power=power if ready and power > 0 else None,
            outliers=int(count) if math.isfinite(count) else 0,
            change_time=float(state[0]) - watch.since_change if watch.changes else None,
        )


class CompiledModel(SignalState, Model):
    __slots__ = ("_plan",)

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.kernel)
        self._plan = plan
        self.state[:] = plan.fresh

    def report(self) -> Report:
        return self._plan.report(self.state)

    def paths(self) -> Sequence[Path]:
        return self._plan.paths(self.state)

    def to_bytes(self) -> bytes:
        return archive.seal(self._plan.prefixes[len(self.state)], self.state)

    def restore(self, data: bytes) -> None:
        layout, stored = archive.unpack(self._plan.kind, data)
        if not data.startswith(tuple(self._plan.prefixes.values())):
            own, _ = archive.unpack(self._plan.kind, self.to_bytes())
            changed = [key for key in {**own, **layout} if own.get(key) != layout.get(key)]
            if changed:
                raise ValueError(f"the state was learned with other {', '.join(changed)}")
        state = stored["state"]
        if archive.version(data) == 1:
            state = self._plan.from_version_1(state)
        self.load(state)
        self._plan.adopt(self.state)

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller("build"), (self._plan.owner,), self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        self.restore(data)


class CompiledSettings(Settings):
    max_gap: float | None = Field(
        default=None,
        gt=0,
        description="The seconds of silence after which lags and filters start again; fitted "
        "parameters are kept. The default is ten typical intervals, or one lost "
        "sample if the model has lags. For `state_space` and `time_series` it is 1000 "
        "steps.",
    )

    @abstractmethod
    def _make_plan(self) -> Plan: ...

    @cached_property
    def plan(self) -> Plan:
        plan = self._make_plan()
        plan.owner = self
        return plan

    @model_validator(mode="after")
    def _compile(self) -> Self:
        _ = self.plan  # whatever cannot be compiled is refused with the rest of the config
        return self

    def _compile_placing(self, texts: Mapping[str, Mapping[Any, str]]) -> None:
        """A fault that quotes one of these keys' texts is placed at that text."""
        try:
            _ = self.plan
        except ValueError as error:
            for key, entries in texts.items():
                for place, text in entries.items():
                    if str(error).startswith(f"in {text!r}: "):
                        fault = InitErrorDetails(
                            type="value_error", loc=(key, place), input=text, ctx={"error": error}
                        )
                        raise ValidationError.from_exception_data("model", [fault]) from None
            raise

    def clock(self, *, even: bool = False) -> ClockConfig:
        return {"forgetting": 1.0, "half_life": 0.0, "max_gap": self.max_gap or 0.0, "even": even}

    def build(self) -> Model:
        return CompiledModel(self.plan)

    # A kernel cannot be pickled or copied, and would be out of date in a changed copy.
    def __getstate__(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Keys that are newer than the pickle take their defaults."""
        fields = state["__dict__"]
        complete = {
            name: fields[name] if name in fields else field.get_default(call_default_factory=True)
            for name, field in type(self).model_fields.items()
        }
        super().__setstate__(state | {"__dict__": complete})

    def __copy__(self) -> Self:
        copy = super().__copy__()
        copy.__dict__.pop("plan", None)
        return copy

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return Settings.__deepcopy__(self.__copy__(), memo)


class ForgettingSettings(CompiledSettings):
    forgetting: float = Field(
        default=1.0,
        gt=0,
        le=1,
        description="The factor by which each sample discounts all those before it. The memory is "
        "about 1 / (1 - forgetting) samples, and 1 forgets nothing. A motor "
        "remembers about 3000 samples unless this, `half_life` or `window` is given.",
    )
    half_life: float | None = Field(
        default=None,
        gt=0,
        description="The seconds after which a sample counts half as much. Give it instead of "
        "`forgetting` to forget by time.",
    )

    def clock(self, *, even: bool = False) -> ClockConfig:
        if self.half_life is not None and self.forgetting < 1:
            raise ValueError("give forgetting or half_life, not both")
        clock = super().clock(even=even)
        clock["forgetting"], clock["half_life"] = self.forgetting, self.half_life or 0.0
        return clock
