"""Online estimation with honest error bars."""

from driftline.estimators.kalman import KalmanFilter
from driftline.estimators.rls import RLS
from driftline.estimators.state_space import StateSpace

__version__ = "0.1.0"

__all__ = ["RLS", "KalmanFilter", "StateSpace"]
