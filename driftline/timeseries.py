"""Components that add up to a model of a series; see docs/time-series.md."""

from driftline import compatibility
from driftline.estimators.time_series.autoregression import select_ar, select_arma, time_varying_ar
from driftline.estimators.time_series.components import (
    AR,
    ARMA,
    Constant,
    Irregular,
    Level,
    Regressor,
    Seasonal,
    Trend,
)
from driftline.estimators.time_series.model import TimeSeries

__all__ = [
    "AR",
    "ARMA",
    "Constant",
    "Irregular",
    "Level",
    "Regressor",
    "Seasonal",
    "TimeSeries",
    "Trend",
    "select_ar",
    "select_arma",
    "time_varying_ar",
]

compatibility.publish(__name__)
