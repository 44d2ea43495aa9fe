"""Data and checks that several test modules share."""

import numpy as np
from hypothesis import strategies
from scipy.optimize import nnls

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

Regressor = ConstrainedLeastSquaresRegressor
seeds = strategies.integers(0, 2**32 - 1)

x = np.linspace(0, 4, 12)
x.flags.writeable = False


def decay(x, a, k):
    return a * np.exp(-k * x)


def line(x, c, s):
    return c + s * x


y_decay = decay(x, 3, 0.7)
y_decay.flags.writeable = False


def noisy(values, spread, seed=0):
    return values + np.random.default_rng(seed).normal(0, spread, np.shape(values))


def two_decays(n=40, seed=0):
    t = np.linspace(0.1, 10, n)
    return t, noisy(2 * np.exp(-1.5 * t) + np.exp(-0.2 * t), 0.02, seed)


def cone_distance(vector, normals):
    """Return how far the vector is from the non-negative combinations of the rows."""
    return nnls(np.transpose(normals), vector)[1] if len(normals) else np.linalg.norm(vector)


def outward_normals(point, rows, lower, upper, margin=1e-9):
    values = rows @ point
    return [*rows[values >= upper - margin], *-rows[values <= lower + margin]]


def constrained_lstsq(design, y, rows, limits):
    """Minimise ‖design @ c − y‖ subject to rows @ c >= limits, through the dual problem."""
    q, r = np.linalg.qr(design)
    reduced = np.linalg.solve(r.T, rows.T).T
    gaps = limits - reduced @ (q.T @ y)
    lengths = np.linalg.norm(reduced, axis=1)
    system = np.vstack([reduced.T, gaps]) / lengths
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=100_000)[0] - target
    return np.linalg.solve(r, q.T @ y - residual[:-1] / residual[-1])
