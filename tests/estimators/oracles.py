"""Textbook and third-party answers to compare with."""

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from driftline import StateSpace


def weighted_fit(X, y, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]


def random_covariance(rng, size, rank=None):
    root = rng.normal(size=(size, rank or size + 2))
    return root @ root.T / root.shape[1]


def random_model(rng, n=4, m=3, q=2, inputs=2):
    transition = rng.normal(size=(n, n))
    transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    return StateSpace(
        transition=transition,
        observation=rng.normal(size=(m, n)),
        process_noise=random_covariance(rng, q),
        observation_noise=random_covariance(rng, m),
        noise_input=rng.normal(size=(n, q)),
        control=rng.normal(size=(n, inputs)) if inputs else None,
    )


def gappy(rng, steps, m):
    Y = rng.normal(size=(steps, m)) * 2
    Y[rng.random((steps, m)) < 0.2] = np.nan
    Y[rng.random(steps) < 0.1] = np.nan
    return Y


def statsmodels_smooth(model, mean, covariance, Y, U=None, **varying):
    """statsmodels starts at the first measurement, and its step k leads to state k + 1."""
    steps, g = len(Y), model.noise_input

    def stacked(name):
        return varying.get(name, np.tile(getattr(model, name), (steps, 1, 1)))

    def ahead(stack):
        return np.moveaxis(np.roll(stack, -1, axis=0), 0, -1).copy()

    f, q = stacked("transition"), stacked("process_noise")
    pushes = np.zeros((steps, model.states)) if U is None else U @ model.control.T
    smoother = KalmanSmoother(model.observations, model.states, g.shape[1], tolerance=0)
    smoother.bind(np.ascontiguousarray(Y))
    smoother["design"] = np.moveaxis(stacked("observation"), 0, -1).copy()
    smoother["obs_cov"] = np.moveaxis(stacked("observation_noise"), 0, -1).copy()
    smoother["transition"], smoother["state_cov"] = ahead(f), ahead(q)
    smoother["selection"], smoother["state_intercept"] = g.copy(), ahead(pushes)
    first = f[0] @ covariance @ f[0].T + g @ q[0] @ g.T
    smoother.initialize_known(f[0] @ mean + pushes[0], first)
    return smoother.smooth()


def batch_smooth(model, Y):
    """Every state at once by least squares with no prior; R diagonal, G Q Gᵀ regular."""
    steps, n, g = len(Y), model.states, model.noise_input
    whiten = np.linalg.inv(np.linalg.cholesky(g @ model.process_noise @ g.T))
    motion = np.kron(np.eye(steps)[1:], whiten) - np.kron(
        np.eye(steps)[:-1], whiten @ model.transition
    )
    scale, present = np.sqrt(model.observation_noise.diagonal()), ~np.isnan(Y.ravel())
    seen = np.kron(np.eye(steps), model.observation / scale[:, None])[present]
    solver = np.linalg.pinv(np.vstack([seen, motion]))
    means = solver[:, : len(seen)] @ (Y / scale).ravel()[present]
    blocks = solver.reshape(steps, n, -1)
    return means.reshape(steps, n), blocks @ blocks.swapaxes(1, 2)
