"""The Python side of kernels/least_squares/learner.h, and what its two estimators share."""

from typing import Any, NamedTuple, Self

import numpy as np

from driftline.estimators import archive
from driftline.estimators.least_squares.core import RlsCore, rls_core
from driftline.estimators.least_squares.rls import RLS
from driftline.estimators.migration import from_v1
from driftline.estimators.quantiles import interval_factor
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import LearnerKernel


class Reading(NamedTuple):
    rls: RlsCore  # a view, for the estimate and the counts; its own covariance may not apply
    covariance: Array
    freedom: float
    noise_variance: float


class Learner:
    """A configuration, which any number of states can share. `template` gives its options."""

    def __init__(
        self,
        template: RLS,
        *,
        equations: int = 1,
        instruments: int = 0,
        noise_terms: int = 0,
    ) -> None:
        self.template = rls_core(template)
        self.kernel = LearnerKernel(
            {
                "rls": self.template.options.kernel_config(),
                "equations": equations,
                "instruments": instruments,
                "noise_terms": noise_terms,
            }
        )

    def fresh(self) -> Array:
        """A new state that has seen no sample."""
        return np.pad(self.template.array, (0, self.kernel.state_size - len(self.template.array)))

    def read(self, state: Array) -> Reading:
        """The estimate and its uncertainty. The state is left as it is."""
        current, covariance, freedom, noise_variance = self.kernel.read(state)
        return Reading(self.template.over(current), covariance, freedom, noise_variance)


class LearnerEstimator(archive.Storable):
    """An estimator built on a `Learner`. Its readings mean what they do in `RLS`."""

    def __init__(self, learner: Learner, options: dict[str, Any]) -> None:
        self._learner, self._options, self._state = learner, options, learner.fresh()

    def _learn(self, rows: Array, weights: Any, dt: Any) -> Array:
        each = arrays.weights(1.0 if weights is None else weights, len(rows))
        factors = self._learner.template.options.each_factor(None, dt, len(rows))
        return self._learner.kernel.update_rows(self._state, rows, each, factors)

    def _read(self) -> Reading:
        return self._learner.read(self._state)

    @property
    def theta(self) -> Array:
        """The estimate of θ. Until `identified`, directions that the data leave open are zero."""
        return self._read().rls.theta()

    @property
    def covariance(self) -> Array:
        """The covariance of `theta`, with an infinite variance for an unknown parameter."""
        return self._read().covariance

    @property
    def stderr(self) -> Array:
        """The standard error of each parameter, which is infinite while it is unknown."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def noise_variance(self) -> float:
        """The noise variance of a sample of weight 1; NaN until samples outnumber parameters."""
        return self._read().noise_variance

    @property
    def identified(self) -> bool:
        """Whether the data so far determine every parameter."""
        return self._read().rls.identified()

    @property
    def samples(self) -> int:
        """The number of samples that have been given."""
        return int(self._read().rls.samples)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper confidence limits of each parameter, from Student's t."""
        rls, covariance, freedom, _ = self._read()
        return rls.interval(np.sqrt(covariance.diagonal()), interval_factor(level, freedom))

    def to_bytes(self) -> bytes:
        return archive.pack(type(self).__name__, self._options, {"state": self._state})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack(cls.__name__, data)
        estimator = cls(**options)
        state = stored["state"]
        if archive.version(data) == 1:
            state = from_v1.learner(estimator._learner.kernel.config, state)
        archive.overwrite(estimator._state, state)
        return estimator

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.samples} samples>"


def memory_options(template: RLS) -> dict[str, Any]:
    """The options that say how the template forgets and screens its samples."""
    options = rls_core(template).options
    return {name: getattr(options, name) for name in ("forgetting", "half_life", "robust")}
