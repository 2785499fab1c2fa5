"""The extended and the unscented Kalman filter, for users' own functions."""

from numpy.typing import ArrayLike

from driftline.estimators.kalman import linearise
from driftline.estimators.kalman.linearise import Difference, Line
from driftline.estimators.kalman.nonlinear_base import NonlinearFilter
from driftline.estimators.kalman.user_functions import Checked, Function
from driftline.kernels import arrays


class ExtendedKalmanFilter(NonlinearFilter):
    """Filters x[k] = transition(x[k-1]) + w, y[k] = observation(x[k]) + v along their tangents.

    Args:
        transition: Takes the state, and by name `u` and `dt` whenever a step is given them.
        observation: Takes the state, and a step's `u` if it has a parameter of that name.
        mean, covariance: The state before the first prediction.
        transition_jacobian, observation_jacobian: Take the same arguments as their functions.
            Found numerically if left out.
        residual: `residual(a, b)` replaces a - b between two measurements, as angles need.

    Example:
        >>> kf = ExtendedKalmanFilter(lambda x: x, lambda x: x**2, 0, 0.01, mean=2, covariance=1)
        >>> kf.step(4.4)
        >>> kf.mean.round(3)
        array([2.1])
    """

    _KIND = "ExtendedKalmanFilter"
    _SENSOR_FUNCTIONS = ("observation", "observation_jacobian", "residual")

    def __init__(
        self,
        transition: Function,
        observation: Function,
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        transition_jacobian: Function | None = None,
        observation_jacobian: Function | None = None,
        residual: Function | None = None,
    ) -> None:
        functions = {
            "transition": transition,
            "observation": observation,
            "transition_jacobian": transition_jacobian,
            "observation_jacobian": observation_jacobian,
            "residual": residual,
        }
        super().__init__(functions, process_noise, observation_noise, mean, covariance)

    def _linearise(
        self, function: Checked, jacobian: Checked | None, difference: Difference
    ) -> Line:
        if jacobian is None:
            return linearise.by_differences(function, difference, self.mean, self.stderr)
        value = function(self.mean)
        return Line(value, jacobian.matrix(self.mean, len(value)))


class UnscentedKalmanFilter(NonlinearFilter):
    """As `ExtendedKalmanFilter`, but it follows the functions' curvature through sigma points.

    Args:
        alpha, kappa: The points lie alpha · √(states + kappa) standard deviations from the mean.
        beta: Extra weight on the centre point in the covariance; 2 suits a Gaussian.

    Example:
        >>> kf = UnscentedKalmanFilter(lambda x: x**2, lambda x: x, 0, 1, mean=0, covariance=1)
        >>> kf.predict()
        >>> kf.mean, kf.covariance
        (array([1.]), array([[2.]]))

    Reference:
        S. J. Julier (2002), The scaled unscented transformation.
    """

    _KIND = "UnscentedKalmanFilter"
    _SENSOR_FUNCTIONS = ("observation", "residual")

    def __init__(
        self,
        transition: Function,
        observation: Function,
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        residual: Function | None = None,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        functions = {"transition": transition, "observation": observation, "residual": residual}
        super().__init__(functions, process_noise, observation_noise, mean, covariance)
        n, alpha = len(self.mean), arrays.positive("alpha", alpha)
        beta, kappa = arrays.number("beta", beta), arrays.number("kappa", kappa)
        if kappa <= -n:
            raise ValueError(f"kappa must be above {-n}, got {kappa}")
        if beta < (least := 0 - alpha**2 * kappa / n):
            raise ValueError(f"beta must be at least {least:g}, or variances can turn negative")
        self._options = {"alpha": alpha, "beta": beta, "kappa": kappa}

    def _linearise(
        self, function: Checked, jacobian: Checked | None, difference: Difference
    ) -> Line:
        return linearise.by_sigma_points(
            function, difference, self.mean, self.covariance, **self._options
        )
