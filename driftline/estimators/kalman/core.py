"""What lies behind a `KalmanFilter`, for the estimators and models that are built on one."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from driftline.estimators.kalman import diffuse, series, start_regression
from driftline.estimators.kalman.runs import Gaussians, Run
from driftline.estimators.kalman.state_space import StateSpace, longest_interval, matrices_of
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import KalmanKernel, KalmanState, state_of
from driftline.kernels.records import KalmanConfig, Record, Steps

Form: TypeAlias = Literal["ud", "covariance", "sqrt", "information", "sqrt_information"]
Method: TypeAlias = Literal["rts", "fraser"]

FORMS: tuple[Form, ...] = get_args(Form)  # in the order of kernels/kalman/forms.h


class KalmanOptions(NamedTuple):
    """The checked options of `KalmanFilter`, under the names and in the order they are stored."""

    form: Form
    gate: float | None
    patience: int
    adaptation: float | None

    @property
    def plain(self) -> bool:
        """Whether the filter is linear in its measurements: no gate, and no adaptation."""
        return not (self.gate or self.adaptation)

    def kernel_config(self) -> KalmanConfig:
        return {
            "form": FORMS.index(self.form),
            "gate": self.gate or 0,
            "patience": self.patience,
            "adaptation": self.adaptation or 0,
        }


class KalmanCore(KalmanState):
    """A state with its model. The kernel runs `inner`, which is `independent(model)`."""

    __slots__ = ("inner", "model", "options")

    def __init__(
        self,
        model: StateSpace,
        inner: StateSpace,
        options: KalmanOptions,
        array: Array | None = None,
    ) -> None:
        super().__init__(inner, options.kernel_config(), longest_interval(inner), array)
        self.model, self.inner, self.options = model, inner, options

    def over(self, array: Array) -> "KalmanCore":
        """One with this model whose state is the start of `array`, not a copy."""
        return KalmanCore(self.model, self.inner, self.options, array)

    def copy(self) -> "KalmanCore":
        return self.over(self.array.copy())

    @property
    def noise_scales(self) -> tuple[float, float]:
        process, observation = self.log_noise_scales.tolist()
        return math.exp(process), math.exp(observation)

    def read(self, Y: Any, U: Any, dt: Any, matrices: dict[str, Any]) -> Steps:
        return series.read(self.model, self.inner, Y, U, dt, matrices)

    def run(
        self, given: Steps, method: Method | None, *, cross: bool = False
    ) -> tuple[Run, Record]:
        """The run, and the kernel's record, whose covariances are the finite parts."""
        steps, n = len(given["y"]), self.model.states
        before, start_state = self.log_likelihood, self.array.copy()
        record = series.empty_record(self.inner, steps, method, self.diffuse_rank > 0, cross)
        if method is not None and self.options.gate:
            record["widenings"] = np.zeros_like(record["covariances"])
        self.filter(given, record)
        if method is not None and start_regression.is_needed(record):
            start = self.over(start_state)
            record = start_regression.smooth(self.inner, start, given, record, method) | {
                "innovations": record["innovations"],
                "standardised": record["standardised"],
            }
        elif method is not None:
            self.smooth(given, record, method == "fraser")
        covariances = record["covariances"]
        if "diffuse" in record and (unknown := record["diffuse"].any(axis=(1, 2))).any():
            covariances = covariances.copy()
            columns = record["diffuse"][unknown]
            covariances[unknown] = diffuse.with_infinities(covariances[unknown], columns)
        run = Run(
            record["means"][:, :n],
            covariances[:, :n, :n],
            self.log_likelihood - before,
            record["innovations"],
            record["standardised"],
        )
        return run, record

    def forecast(self, steps: int, U: Any, dt: Any, matrices: dict[str, Any]) -> Gaussians:
        series.require_rows(self.model, matrices)
        gaps = np.full((arrays.count("steps", steps), self.model.observations), np.nan)
        given = self.read(gaps, U, dt, matrices)
        record = self.copy().run(given, None)[1]
        return series.observed(self.inner, given, record, self.noise_scales[1])

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        options = self.options._asdict() | {"continuous": self.model.continuous}
        if self.model.regressors:
            options["regressors"] = self.model.regressors
        return options, matrices_of(self.model) | {"state": self.array}


def kalman_core(kf: KalmanKernel) -> KalmanCore:
    return cast(KalmanCore, state_of(kf))
