"""What a filter or smoother gives for a whole series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from driftline.estimators.quantiles import interval_factor
from driftline.kernels import arrays
from driftline.kernels.arrays import Array


@dataclass(frozen=True, eq=False)
class Gaussians:
    """A mean and a covariance for each step."""

    means: Array
    covariances: Array

    @property
    def stderrs(self) -> Array:
        variances: Array = np.diagonal(self.covariances, axis1=1, axis2=2).clip(min=0)
        return np.sqrt(variances)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        margin = interval_factor(level) * self.stderrs
        return self.means - margin, self.means + margin


class Consistency(NamedTuple):
    """Whether the innovations look as the model expects. A small p-value says that they do not."""

    mean_square: float  # of the standardised innovations; 1 when the noise levels are right
    mean_square_p_value: float
    autocorrelation: Array  # by lag from 1, and by component
    whiteness_p_value: float  # Ljung-Box


@dataclass(frozen=True, eq=False)
class Run(Gaussians):
    """The state at each step, with the forward pass's innovations and their log-likelihood.

    `standardised_innovations` are independent with unit variance if the model is right: each
    component is conditioned on those before it. They are NaN where missing or diffuse.
    """

    log_likelihood: float
    innovations: Array
    standardised_innovations: Array

    def consistency(self, lags: int = 10) -> Consistency:
        """Test the size and the whiteness of the standardised innovations."""
        from scipy.special import chdtr, chdtrc

        present = ~np.isnan(self.standardised_innovations)
        count = int(present.sum())
        lags = arrays.count("lags", lags)
        if len(present) <= lags or count <= lags:
            raise ValueError(f"lags must be fewer than the {count} innovations, got {lags}")
        values = np.where(present, self.standardised_innovations, 0.0)
        squares = float((values**2).sum())
        tail = min(chdtr(count, squares), chdtrc(count, squares))

        totals = present.sum(axis=0).clip(min=1)
        values = np.where(present, values - values.sum(axis=0) / totals, 0.0)
        shifts = range(1, lags + 1)
        pairs = np.array([(present[k:] & present[:-k]).sum(axis=0) for k in shifts])
        products = np.array([(values[k:] * values[:-k]).sum(axis=0) for k in shifts])
        correlation = products / (values**2).sum(axis=0).clip(min=1e-300)
        statistic = (totals * (totals + 2) * correlation**2 / pairs.clip(min=1)).sum()
        whiteness = chdtrc(np.count_nonzero(pairs), statistic)
        return Consistency(squares / count, 2 * float(tail), correlation, float(whiteness))
