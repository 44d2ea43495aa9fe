"""What a fit with random effects gives: the population, its spread, the modes and their errors."""

import numpy as np
from scipy import sparse

from .._common.linalg import Array, row_norms
from .._common.names import list_names
from .._data.dataset import Dataset
from .._fitting.misfit import Misfit, lag_sums
from .._groups.results import STATUSES, measure_misfits
from .._groups.rows import GroupedRows
from .._likelihoods.base import Likelihood
from .._likelihoods.statistics import Statistics
from .._notes import Note, note
from .._random.laplace import Laplace, Point, root_of
from .._random.problem import Population
from .._search.best_fit import BestFit
from .assessment import PopulationReport, Result
from .constraint_tests import with_gains
from .covariance import estimate, free_directions
from .penalized import PenaltyReport, assess_penalties
from .sparse_covariance import PackedCovariance, from_blocks, packed_covariance

# A variance is 0 if the data then inform this share of an effect. A correlation is ±1 to rounding.
_NOTHING, _ROUNDING = 1e-6, 1e-12
# Effects are collinear if their scaled information has an eigenvalue below this.
_COLLINEAR = 3e-10
# Modes that are further than this share of a standard error from their place were not found.
_MISSED = 1e-3
# A direction of the population's values is unknown below this singular value, for unit columns.
_UNKNOWN = 1e-7


def assess_population(
    population: Population, best: BestFit, laplace: Laplace, point: Point, violation: float
) -> Result:
    """Describe the fit. Errors are for the variances as they were estimated, as lme4's are."""
    fit, problem, rows, blocks = best.fit, best.problem, population.rows, population.blocks
    space, modes, unit = population.problem.space, point.modes, laplace.unit(point)
    beta, entries, variables = laplace.split(fit.theta)
    theta = np.empty(space.size)
    theta[space.index] = population.scales.parameters(modes.x)
    theta[population.positions] = beta
    covariance, edf, fixed_edf, reports, remarks = _uncertainty(
        population, best, laplace, point, theta
    )
    noise = laplace.likelihood.with_variables(variables).with_scale(np.sqrt(point.variance))
    batch, curve, cost = rows.batch, modes.local.curve, float(modes.local.cost.sum())
    sums = noise.sums(population.model.model.giving(curve), theta, batch)
    statistics = Statistics.of(
        noise, batch.has_weight().sum(), edf, cost, 2 * cost, sums[1], sums[0], sums[2]
    )
    variance, per_cost = np.array([point.variance]), point.variance / unit
    statistics = statistics._replace(dispersion=variance, variance=variance, cost_variance=variance)
    n_labels = blocks.count_labels(rows.sum(1.0 * batch.has_weight().ravel()) > 0)
    spread, shrinkage = _spread(population, point, entries, n_labels)
    report = PopulationReport(
        covariance=spread,
        n_labels=n_labels,
        shrinkage=shrinkage,
        log_likelihood=-point.value,
        n_estimated=fixed_edf + len(entries) + noise.count_learnt(statistics.estimates[0]),
        variables=fit.theta.copy(),
    )
    objection = _objection(population, point, noise, fit.solution.converged)
    status = "stalled" if objection else fit.solution.status
    lags, misfit = _judged(rows, noise, curve)
    multipliers = np.zeros(space.size)
    multipliers[population.positions] = per_cost * fit.solution.bound_multipliers[: len(beta)]
    found = with_gains(fit, fit.solution.linearization, problem.bounds, per_cost)
    return Result(
        theta=theta,
        bound_multipliers=multipliers,
        entries=found._replace(multipliers=per_cost * found.multipliers),
        statistics=statistics,
        covariance=covariance,
        status=status,
        verdict=[objection or note("verdict", text=fit.solution.message)],
        remarks=remarks + _remarks(population, point, report["covariance"], edf),
        statuses=np.full(len(rows), STATUSES.index(status)),
        costs=modes.local.cost,
        misfits=misfit,
        optimality=fit.solution.optimality,
        violation=max(fit.violation, violation),
        n_iter=len(fit.solution.history),
        n_calls=population.calls.take(),
        history=fit.solution.history_columns(),
        measured_noise=0.0,
        lengths=None,
        penalties=reports,
        population=report,
        lag_sums=lags,
    )


def _spread(
    population: Population, point: Point, entries: Array, n_labels: Array
) -> tuple[Array, Array]:
    """Return the effects' covariance, with what the data cannot feel set to 0, and `shrinkage`.

    `n_labels` counts the labels that have rows with weight. The others keep their whole variance.
    """
    blocks, factor = population.blocks, point.finder.factor
    triangle = blocks.triangle(entries)
    informed = (blocks.n_labels - np.diagonal(blocks.summed(point.inverse))) / n_labels
    triangle[:, informed < _NOTHING] = 0.0
    spread = triangle @ triangle.T
    information = np.einsum("gjj->j", point.modes.local.information)[population.random]
    is_zero = np.diagonal(spread) * information / n_labels < _NOTHING
    spread[is_zero] = spread[:, is_zero] = 0.0
    left = np.diagonal(blocks.summed(factor @ point.inverse @ factor.mT)) / np.diagonal(spread)
    shrinkage = 1 - (blocks.n_labels - left) / n_labels
    return point.variance * spread, np.where(is_zero, 1.0, shrinkage)


def _objection(
    population: Population, point: Point, noise: Likelihood, converged: bool
) -> Note | None:
    """Return why the fit has stalled, if there is a reason that the solver could not see."""
    if collinear := _collinear_effects(population, point):
        return note("collinear_effects", names=list_names(collinear))
    if converged and point.modes.error > _MISSED:
        return note("modes_missed")
    if converged and noise.beyond_range(population.rows.batch, point.modes.local.curve).any():
        return note("modes_impossible", noise=noise.name)
    return None


def _collinear_effects(population: Population, point: Point) -> list[str]:
    """Return correlated effects that the data feel so alike that rounding hides their spread."""
    effects = population.problem.space.effects
    information = point.modes.local.information.sum(axis=0)
    for block in {each.block for each in effects}:
        own = [k for k, each in enumerate(effects) if each.block == block]
        places = np.array(population.random)[own]
        lengths = np.sqrt(information[places, places])
        scaled = information[np.ix_(places, places)] / np.outer(lengths, lengths)
        if lengths.all() and np.linalg.eigvalsh(scaled)[0] < _COLLINEAR:
            return [effects[k].label for k in own]
    return []


def _judged(rows: GroupedRows, noise: Likelihood, curve: Array) -> tuple[Array, Array]:
    """Return the `lag_sums`, and the misfit of all groups as one: each is meant to be shrunk."""
    batch = rows.batch
    judged = (
        noise.fisher_rows_at(batch, curve)
        if noise.is_least_squares
        else noise.working_rows_at(batch, curve).batch()
    )
    rows = rows.with_batch(judged)
    residuals = rows.residuals(curve.ravel())
    excess, _, counts, _ = measure_misfits(rows, residuals, 0.0, noise, 0.0).T
    squares, is_measured = rows.squares(residuals), excess > 0
    of_noise = (squares[is_measured] / excess[is_measured]).sum()
    share = squares.sum() / Dataset(judged).totals.scatter.sum()
    misfit = Misfit(squares[is_measured].sum() / of_noise, share, counts.sum())
    return lag_sums(residuals, rows.firsts[:-1], rows.n_outputs), np.nan_to_num([misfit])


def _uncertainty(
    population: Population, best: BestFit, laplace: Laplace, point: Point, theta: Array
) -> tuple[PackedCovariance, float, float, dict[int, PenaltyReport], list[Note]]:
    """Return the covariance, the edf of all and of β, and what the penalties do."""
    finder = point.finder
    blocks = population.blocks
    problem = best.problem
    solution = best.fit.solution
    beta = laplace.split(solution.x)[0]
    information = point.modes.local.information
    limits = laplace.limits
    if limits.are_any:  # inequalities never shrink an error
        information = information + limits.curvature(point.modes.x, limits.is_equality)
    shifts, system = laplace.shifts(beta, finder), finder.system(information)
    pushes = information @ shifts
    in_u = np.linalg.solve(system, finder.pulls(pushes))
    moves, unit, n = shifts - finder.moves(in_u), laplace.unit(point), len(solution.x)
    factor = np.zeros((len(beta), n))
    factor[:, : len(beta)] = root_of(
        np.tensordot(pushes, moves, ([0, 1], [0, 1])) * unit / point.variance, 0.0
    )
    if problem.penalties is not None:
        factor = np.concatenate([factor, problem.penalties.jacobian(solution.x, problem.bounds)])
    norms = row_norms(factor.T)
    free = (problem.bounds[0] < problem.bounds[1]) & (np.arange(n) < len(beta))
    local = solution.linearization._replace(factor=factor, norms=norms, errors=_UNKNOWN * norms)
    _, root, unknown, tolerances = estimate(local, *free_directions(solution, local, free))
    fixed_edf = float(root.shape[1])
    reports = dict[int, PenaltyReport]()
    remarks = list[Note]()
    if problem.penalties is not None:
        fixed_edf, reports[0], remarks = assess_penalties(
            problem.penalties, solution.x, problem.bounds, factor, root
        )
    root = root[: len(beta)] * np.sqrt(unit / point.variance)
    inverse_root = np.linalg.inv(np.linalg.cholesky(system)).mT
    edf = (
        fixed_edf
        + system[..., 0].size
        - np.square(inverse_root).sum()
        - np.square(in_u @ root).sum()
    )
    # How θ follows β, and then its own error about that.
    space, slopes = population.problem.space, np.ones(len(theta))
    slopes[space.index.T] = population.scales.slopes(theta[space.index])
    follows = np.zeros((len(theta), len(beta)))
    follows[space.index.T] = moves * slopes[space.index.T][:, :, None]
    follows[population.positions] = np.eye(len(beta))
    index = np.full(blocks.count * blocks.size, -1)
    index[blocks.places] = blocks.positions
    index = index.reshape(blocks.count, -1)
    own = from_blocks(finder.factor @ inverse_root * slopes[index][:, :, None], index, len(theta))
    covariance = packed_covariance(
        sparse.hstack([own, sparse.csr_array(follows @ root)]), follows @ unknown[: len(beta)],
        _spread_out(population, tolerances[: len(beta)]), np.full(len(theta), point.variance),
    )  # fmt: skip
    return covariance, float(edf), fixed_edf, reports, remarks


def _spread_out(population: Population, of_beta: Array) -> Array:
    """Give each mode the figure of its population's value."""
    found = np.empty(population.problem.space.size)
    found[population.problem.space.index] = of_beta[population.fixed.space.index]
    found[population.positions] = of_beta
    return found


def _remarks(population: Population, point: Point, spread: Array, edf: float) -> list[Note]:
    effects = population.problem.space.effects
    sds = np.sqrt(np.diagonal(spread))
    limits = population.limits
    zeros = [each.label for each, sd in zip(effects, sds) if not sd]
    pairs = np.argwhere(np.triu(np.abs(spread) > (1 - _ROUNDING) * np.outer(sds, sds), 1))
    tied = [f"{effects[a].label} and {effects[b].label}" for a, b in pairs]
    counts = population.rows.sum(1 * population.rows.batch.has_weight().ravel())
    sizes = np.bincount(population.problem.space.index[population.random[0]], counts)
    n_small = int(np.count_nonzero((sizes > 0) & (sizes <= 2)))
    n_held = int(limits.forces(point.modes.x).any(axis=1).sum()) if limits.are_any else 0
    possible = [
        (zeros, note("zero_variance", names=list_names(zeros))),
        (tied, note("full_correlation", names=list_names(tied))),
        (n_small, note("small_groups", count=n_small)),
        (counts.sum() - edf < 1, note("no_noise_left")),
        (n_held, note("held_groups", count=n_held, total=len(counts))),
    ]
    return [each for holds, each in possible if holds]
