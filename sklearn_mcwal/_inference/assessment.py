"""What the residuals say at the end of a fit: their variance, the covariance, and the misfit."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._common.linalg import EPS, Array
from .._data.batch import Batch
from .._fitting.fit_problem import FitProblem
from .._fitting.local_fit import LocalFit
from .._residuals.losses import Loss
from .._residuals.weighted_model import WeightedModel
from ..models._model import Model
from ..solver import linearize_at
from .covariance import MOST_PARAMETERS, count_free, estimate, free_directions
from .record import Assessment
from .step_errors import with_step_errors

_NORMAL_POINTS = 20_000
# The usual rule for a density: a bandwidth of this many median residuals, times n^(−1/5).
_BANDWIDTH, _BANDWIDTH_ROWS = 2.0, 4096
# f_scale is remarked on where the median residual is this many times as large.
_FAR_BELOW = 10.0


def assess(problem: FitProblem, fit: LocalFit, absolute_sigma: bool, unused: int = 0) -> Assessment:
    """Return, in plain types, all that later questions about uncertainty need.

    `unused` parameters act on no row that has weight, and so cost no degree of freedom.
    """
    solution, totals = fit.solution, problem.data.totals
    linearization, free, count = (
        solution.linearization,
        problem.bounds[0] < problem.bounds[1],
        int(totals.counts.sum()),
    )
    squares, influence, remark = 2 * fit.cost, None, ""
    if problem.loss.is_robust:
        (squares, *influence), remark = _robust_sums(problem, fit, count)
    small = len(free) <= MOST_PARAMETERS
    if small and problem.loss.is_robust:
        plain = replace(problem, loss=Loss()).objective()
        linearization = linearize_at(plain, fit.theta, solution.measured_noise)
    units, basis = (
        free_directions(solution, linearization, free) if small else (free, free[:, None])
    )
    width = basis.shape[1] if small else count_free(solution, free)
    width -= unused
    noise = 1.0 if absolute_sigma else _ratio(squares, count - width)
    if influence is None:
        variance = cost_variance = noise
    elif absolute_sigma:
        variance, cost_variance = _under_normal_errors(problem.loss)
    else:
        variance, cost_variance = _huber_variance(influence, count, width)
    if small and solution.steps:
        linearization = with_step_errors(linearization, problem, solution, variance)
        units, basis = free_directions(solution, linearization, free)
    covariance = estimate(linearization, units, basis, variance) if small else None
    return {
        "covariance": None
        if covariance is None
        else [covariance.variance, covariance.root, covariance.unknown, covariance.tolerances],
        "count": count,
        "width": width,
        "variance": variance,
        "cost_variance": cost_variance,
        "absolute_sigma": absolute_sigma,
        "squares": float(squares),
        "scatter": float(totals.scatter.sum()),
        "weights": float(totals.weights.sum()),
        "log_weights": totals.log_weights,
        "noise_variances": noise * totals.variances / np.maximum(totals.counts, 1),
        "remark": remark,
        "steps": solution.typical * max(solution.measured_noise, EPS) ** (1 / 3),
    }


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.inf


def _robust_sums(problem: FitProblem, fit: LocalFit, count: int) -> tuple[Array, str]:
    """Return the sums of `_influence_sums`, and a remark if f_scale is far below the noise.

    There, ψ′ would see only the few residuals that the fit itself has drawn to zero, so it is
    averaged over a wider window.
    """
    weighted = WeightedModel(
        problem.model, problem.in_one_piece() or problem.data.sample(_BANDWIDTH_ROWS)
    )
    scale = problem.loss.scale
    typical = float(np.median(np.abs(weighted.values(fit.theta) - weighted.target)))
    width = math.sqrt(max((_BANDWIDTH * typical * count**-0.2) ** 2 - scale**2, 0.0))
    remark = (
        f" Nearly every residual counts as an outlier: their median is {typical:.2g}, and f_scale "
        f"is {scale:g}. Set f_scale near the noise's standard deviation."
    )
    sums = problem.sum(partial(_influence_sums, problem.model, problem.loss, fit.theta, width))
    return sums, remark if typical > _FAR_BELOW * scale else ""


def _influence_sums(model: Model, loss: Loss, theta: Array, width: float, batch: Batch) -> Array:
    """Return Σr², Σψ², Σψ′ and Σψ′²."""
    weighted = WeightedModel(model, batch)
    residuals = weighted.values(theta) - weighted.target
    psi, slope = loss.influence(residuals)
    if width:
        slope = (loss.influence(residuals + width)[0] - loss.influence(residuals - width)[0]) / (
            2 * width
        )
    return np.array([residuals @ residuals, psi @ psi, slope.sum(), slope @ slope])


def _huber_variance(sums: list[float], count: int, width: int) -> tuple[float, float]:
    """Return Huber's K² Σψ²/(n − p) / mean(ψ′)², with K = 1 + (p/n) var(ψ′)/mean(ψ′)²."""
    psi_squares, mean, mean_square = sums[0], sums[1] / count, sums[2] / count
    if not mean > 0:
        return math.inf, math.inf
    correction = 1 + width / count * (mean_square / mean**2 - 1)
    variance = float(correction**2 * _ratio(psi_squares, count - width) / mean**2)
    return variance, float(variance * mean)


def _under_normal_errors(loss: Loss) -> tuple[float, float]:
    """Return E ψ² / (E ψ′)² for standard normal residuals, where E ψ′ = E rψ."""
    residuals = ndtri((np.arange(_NORMAL_POINTS) + 0.5) / _NORMAL_POINTS)
    residuals /= residuals.std()
    psi = loss.influence(residuals)[0]
    square, slope = float(np.mean(psi * psi)), float(np.mean(residuals * psi))
    return square / slope**2, square / slope
