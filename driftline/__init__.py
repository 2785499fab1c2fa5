"""Online estimation with honest error bars."""

from driftline.estimators.banks import KalmanBank, RLSBank
from driftline.estimators.bases import gaussian_basis, polynomial_basis
from driftline.estimators.batch import least_squares
from driftline.estimators.bilinear import Bilinear
from driftline.estimators.combination import combine, covariance_intersection
from driftline.estimators.em import expectation_maximisation
from driftline.estimators.extended import ExtendedLeastSquares
from driftline.estimators.fusion import fuse
from driftline.estimators.instrumental import InstrumentalVariables
from driftline.estimators.kalman import KalmanFilter
from driftline.estimators.kmeans import kmeans
from driftline.estimators.likelihood import maximum_likelihood
from driftline.estimators.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from driftline.estimators.rls import RLS
from driftline.estimators.sequential_kmeans import SequentialKMeans
from driftline.estimators.smoothers import FixedLagSmoother, FixedPointSmoother
from driftline.estimators.state_space import StateSpace

__version__ = "0.1.0"

__all__ = [
    "RLS",
    "Bilinear",
    "ExtendedKalmanFilter",
    "ExtendedLeastSquares",
    "FixedLagSmoother",
    "FixedPointSmoother",
    "InstrumentalVariables",
    "KalmanBank",
    "KalmanFilter",
    "RLSBank",
    "SequentialKMeans",
    "StateSpace",
    "UnscentedKalmanFilter",
    "combine",
    "covariance_intersection",
    "expectation_maximisation",
    "fuse",
    "gaussian_basis",
    "kmeans",
    "least_squares",
    "maximum_likelihood",
    "polynomial_basis",
]
