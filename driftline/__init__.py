"""Online estimation with honest error bars."""

from driftline import compatibility
from driftline.estimators.banks import KalmanBank, RLSBank
from driftline.estimators.clustering.kmeans import kmeans
from driftline.estimators.clustering.sequential_kmeans import SequentialKMeans
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from driftline.estimators.kalman.smoothers import FixedLagSmoother, FixedPointSmoother
from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.least_squares.bases import gaussian_basis, polynomial_basis
from driftline.estimators.least_squares.batch import least_squares
from driftline.estimators.least_squares.bilinear import Bilinear
from driftline.estimators.least_squares.combination import combine, covariance_intersection
from driftline.estimators.least_squares.fusion import fuse
from driftline.estimators.least_squares.instrumental import InstrumentalVariables
from driftline.estimators.least_squares.moving_average_noise import ExtendedLeastSquares
from driftline.estimators.least_squares.rls import RLS
from driftline.estimators.tuning.em import expectation_maximisation
from driftline.estimators.tuning.likelihood import maximum_likelihood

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

compatibility.publish(__name__)
compatibility.serve_old_paths()
