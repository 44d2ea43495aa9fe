"""Damped SQP steps, which bring a small regular problem to its minimum at little cost.

Each minimises gᵀp + ½pᵀ(JᵀJ + σI)p under the linearised constraints, and must lower the cost plus
a multiple of the violations (Nocedal and Wright, 18.3). Nothing is decided here: a run takes over
at the end, and gives the verdict. At the first trouble the steps are given up.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import TINY, Array, excess, identity, largest, norm, row_norms
from .curvature.secant import Secant
from .history import History, Iteration
from .polyhedron.least_distance import least_distance
from .polyhedron.polyhedron import ROUNDING
from .problem.objective import Linearization
from .problem.problem import Problem, Sample
from .problem.residuals import Residuals
from .run import ACCEPTABLE, FAIR, VERY_GOOD, Run, growth_after
from .runaway import WEAK
from .settings import HIGH_PENALTY, Settings
from .verdict.first_order import GRADIENT_FACTOR

_MOST_VARIABLES, _MOST_STEPS, _MOST_FAILURES = 40, 25, 4
# If they and the run from their end need more iterations than this, the problem is not regular.
_MOST_ITERATIONS = 2 * _MOST_STEPS
# σ at first and at least, and the factors by which it falls and rises.
_FIRST_DAMPING, _LEAST_DAMPING, _FALL, _RISE = 1e-3, 1e-12, 10.0, 4.0
# A step is at most this multiple of ‖r‖ and the violations, unless the last has earned it more.
_REACH = 10.0
# Steps that move r by less than the first share of it teach curvature. Below the second they are
# near the end, and are taken on trust for as long as they shrink.
_TEACHING, _NEAR = 0.3, 1e-2
# The secant estimate may not cancel this share of JᵀJ. Across held rows, this curvature is added.
_MARGIN, _STIFF = 0.9, 100.0


class Approach(NamedTuple):
    """Where the steps ended, with the nonlinear rows' multipliers and each variable's extent.

    `last_length` is that of a last step, whose end is still to be evaluated and recorded.
    """

    x: Array
    multipliers: Array | None
    extents: Array
    first_extents: Array
    last_length: float = 0.0

    def run(self, problem: Problem, settings: Settings, history: History) -> Run:
        """Return a run from there. With multipliers and a high μ, its steps are those of SQP."""
        penalty = max(settings.first_penalty, 0.0 if self.multipliers is None else HIGH_PENALTY)
        history.limit = _MOST_ITERATIONS
        settings = replace(settings, first_penalty=penalty)
        run = Run(problem, settings, history, self.x, self.multipliers, self.extents)
        if self.last_length:
            point = run.point
            share = min(self.last_length / (point.residual_norm + TINY), 1.0)
            figures = point.cost, point.violation, share, penalty, self.last_length
            history.record(self.x, Iteration(*figures))
        return run


def approach(problem: Problem, settings: Settings, history: History) -> Approach | None:
    """Return a point near a minimum, or None if that is no task for plain steps."""
    if not _suits_plain_steps(problem, settings):
        return None
    try:
        return _descend(problem, settings, history)
    except DOMAIN_ERRORS:  # if the fault is the user's, the run meets it too
        return None


def _suits_plain_steps(problem: Problem, settings: Settings) -> bool:
    """Tell whether the problem is small, smooth and unsolved, and no other steps were asked for."""
    objective = problem.objective
    return (
        (settings.hessian, settings.tr_solver, settings.callback) == ("lm", "auto", None)
        and settings.max_iter > _MOST_ITERATIONS
        and not (settings.starts_at_minimum or settings.has_sharp_bends)
        and len(problem.names) <= _MOST_VARIABLES
        and isinstance(objective, Residuals)
        and not (objective.linear or objective.differences.noise)
    )


def _descend(problem: Problem, settings: Settings, history: History) -> Approach | None:
    if (here := problem.sample(problem.start)) is None:
        return None
    program, local = _Program(problem), problem.objective.linearize(here.evaluation)
    if not largest(local.norms + 1 / local.norms) < math.inf:
        return None
    length = math.sqrt(2 * here.evaluation.cost)
    extents = first = np.where(problem.start == 0, length / local.norms, np.abs(problem.start))
    damping, n_failures = _FIRST_DAMPING, 0
    # The share of ‖r‖ by which the last step moved it, and the length that it earned the next.
    last, trusted = 1.0, 0.0
    program.linearize(here, local, length / extents, extents)
    while (
        len(history.iterations) < _MOST_STEPS
        and n_failures < _MOST_FAILURES
        and length > 1e3 * local.noise
    ):
        if (step := program.minimize(damping)) is None:
            break
        share = step.decrement / length
        if last < min(_NEAR, share):  # the errors of the derivatives now rule the steps
            break
        is_near = share < min(_NEAR, last) and damping <= _FIRST_DAMPING
        if is_near and _is_last(step, here, share, share / last, settings.tol):
            return Approach(step.x, program.multipliers(step), extents, first, step.length)
        is_bold = step.length > max(_REACH * (length + step.infeasibility), trusted)
        end = None if is_bold else problem.sample(step.x)
        ratio = 0.0 if end is None else 1.0 if is_near else program.ratio(step, end)
        if end is None or not ratio > ACCEPTABLE:
            damping, n_failures = _RISE * max(damping, step.curvature), n_failures + 1
            continue
        n_failures, trusted = 0, 0.0
        if ratio >= VERY_GOOD:
            damping = max(damping * min(1 / _FALL, share), _LEAST_DAMPING)
            trusted = step.length * growth_after(ratio)
        elif ratio < FAIR:
            damping = max(damping * 2, step.curvature)
        here, length, last = end, math.sqrt(2 * end.evaluation.cost), share
        extents = np.maximum(extents, np.abs(step.x))
        local = problem.objective.linearize(end.evaluation, local)
        if share < _TEACHING:
            program.learn(step, here, local, extents)
        else:
            program.linearize(here, local, length / extents, extents)
        figures = end.evaluation.cost, program.violation, min(share, 1.0)
        history.record(step.x, Iteration(*figures, HIGH_PENALTY, step.length))
        if (share < _TEACHING or damping > _FIRST_DAMPING) and not program.is_regular():
            return None
    return Approach(here.evaluation.x, None, extents, first) if history.iterations else None


def _is_last(step: "_Step", here: Sample, share: float, rate: float, tol: float) -> bool:
    """Tell whether the next step, shorter by `rate`, would be negligible."""
    if share * rate <= tol / GRADIENT_FACTOR:
        return True
    change = largest(np.abs(step.x - here.evaluation.x) / (np.abs(step.x) + TINY))
    return 2 * rate * max(share / GRADIENT_FACTOR, change) <= tol


class _Step(NamedTuple):
    """The end of a step, its scaled multipliers, and what the model says of it."""

    x: Array
    forces: Array
    length: float
    decrement: float
    cost_change: float
    curvature: float
    infeasibility: float


class _Program:
    """The quadratic program at a point, with the bounds as its first rows, all of unit length."""

    _here: Sample
    _local: Linearization
    _hessian: Array

    def __init__(self, problem: Problem) -> None:
        region, self._problem = problem.region, problem
        self._n = n = len(region.lower)
        self._first_curved = n + problem.n_linear
        self._lower = np.concatenate([region.lower, problem.lower])
        self._upper = np.concatenate([region.upper, problem.upper])
        self._gradients = np.concatenate(
            [identity(n), region.matrix, np.zeros((problem.nonlinear.count, n))]
        )
        self._is_equality = self._lower == self._upper
        self._hold(np.zeros(len(self._lower)))

    def _hold(self, forces: Array) -> None:
        """Hold the equalities, and each row that has a force, at the limit that it presses."""
        self._held = ((forces != 0) | self._is_equality).nonzero()[0]
        self._signs = np.where(self._is_equality, 0.0, np.sign(forces))[self._held]
        self._limits = np.where(forces > 0, self._upper, self._lower)[self._held]
        self._n_bounds = int(self._held.searchsorted(self._n))
        self._system = np.zeros((self._n + len(self._held),) * 2)

    def linearize(
        self, here: Sample, local: Linearization, least_scale: Array, typical: Array
    ) -> None:
        """Set the program up at the point, with a new scale, and with JᵀJ as its Hessian."""
        self._scale, self._secant = np.maximum(local.norms, least_scale), Secant()
        self._move(here, local, typical)

    def learn(self, step: _Step, here: Sample, local: Linearization, typical: Array) -> None:
        """Move to the step's end. A secant estimate joins JᵀJ, if their sum curves upward."""
        move, forces = step.x - self._here.evaluation.x, self.multipliers(step)
        curved, last = self._gradients[self._first_curved :], self._local
        if (residuals := here.evaluation.residuals) is not None:
            before = residuals @ last.jacobian + forces.dot(curved)
        else:  # the gradient that JᵀJ alone foretold
            before = last.gradient + last.factor.dot(move).dot(last.factor) + forces.dot(curved)
        self._move(here, local, typical)
        change = local.gradient + forces.dot(curved) - before
        self._secant.update(move * self._scale, change / self._scale)
        matrix = self._secant.matrix
        if matrix is not None and self._curves_upward(_MARGIN * self._hessian + matrix):
            self._hessian = self._hessian + matrix

    def is_regular(self) -> bool:
        """Tell whether the model determines every direction that the held rows leave free."""
        return self._curves_upward(self._hessian - WEAK**2 * identity(self._n))

    def _curves_upward(self, hessian: Array) -> bool:
        held = self._rows[self._held]
        return not lapack.dpotrf(hessian + _STIFF * held.T.dot(held))[1]

    def _move(self, here: Sample, local: Linearization, typical: Array) -> None:
        x, first, rows = here.evaluation.x, self._first_curved, self._problem.nonlinear
        if rows.count:
            self._gradients[first:] = rows.jacobian(x, here.constraints, typical)
        self._values = self._gradients.dot(x)
        self._values[first:] = here.constraints
        gradients = self._gradients / self._scale
        self._lengths = row_norms(gradients) + TINY
        self._rows = gradients / self._lengths[:, None]
        factor = local.factor / self._scale
        self._hessian = factor.T.dot(factor)
        self._slope = local.gradient / self._scale
        self._here, self._local, self._infeasibility = here, local, self.infeasibility(here)

    def infeasibility(self, sample: Sample) -> float:
        """Return how far the nonlinear rows are from holding, as a scaled distance."""
        rows, values = self._problem.nonlinear, sample.constraints
        if not rows.count:
            return 0.0
        return norm(excess(values, rows.lower, rows.upper) / self._lengths[self._first_curved :])

    def minimize(self, damping: float) -> _Step | None:
        """Return the step, unless the rows conflict or are dependent."""
        damped = self._hessian + damping * identity(self._n)
        if (step := self._on_held_rows(damped)) is not None:
            return step
        # In the coordinates that make the Hessian the identity, the nearest point tells what holds.
        factor, failed = lapack.dpotrf(damped)
        if failed:
            return None
        root = lapack.dtrtri(factor)[0]
        rows = self._rows.dot(root)
        free = self._values - rows.dot(self._slope.dot(root)) * self._lengths
        limits = ((side - free) / self._lengths for side in (self._lower, self._upper))
        if (found := least_distance(rows, *limits)) is None:
            return None
        self._hold(found[1])
        return self._on_held_rows(damped)

    def _on_held_rows(self, damped: Array) -> _Step | None:
        """Solve the first-order conditions. Return None unless these rows are the right ones."""
        n, held, system, region = self._n, self._held, self._system, self._problem.region
        rows = self._rows[held]
        system[:n, :n], system[n:, :n], system[:n, n:] = damped, rows, rows.T
        room = (self._limits - self._values[held]) / self._lengths[held]
        solution, failed = lapack.dgesv(system, np.concatenate([-self._slope, room]))[2:]
        p, forces = solution[:n], solution[n:]
        length = norm(p)
        reached = self._values + self._rows.dot(p) * self._lengths
        off = np.maximum(self._lower - reached, reached - self._upper) / self._lengths
        off[held] = -forces * self._signs
        if failed or not largest(off) <= ROUNDING * length:
            return None
        x = self._here.evaluation.x + p / self._scale
        if self._n_bounds:
            x[held[: self._n_bounds]] = self._limits[: self._n_bounds]
        x = region.clip(x)
        if not region.rows_hold(x, np.abs(x)):
            return None
        squares, infeasibility = p.dot(self._hessian.dot(p)), self._infeasibility
        decrement = math.sqrt(abs(squares)) + infeasibility
        return _Step(
            x,
            forces,
            length,
            decrement,
            self._slope.dot(p) + squares / 2,
            squares / (length * length + TINY),
            infeasibility,
        )

    def ratio(self, step: _Step, end: Sample) -> float:
        """Return the fall of the cost and the priced violations, over the model's."""
        fall, predicted = self._here.evaluation.cost - end.evaluation.cost, -step.cost_change
        if len(end.constraints):
            forces = step.forces[self._held >= self._first_curved]
            price = 2 * norm(forces) + step.infeasibility
            fall += price * (step.infeasibility - self.infeasibility(end))
            predicted += price * step.infeasibility
        return fall / predicted if predicted > 0 else 0.0

    @property
    def violation(self) -> float:
        """The infeasibility, as a share of the point's own scaled distance from 0."""
        return self._infeasibility / (norm(self._scale * self._here.evaluation.x) + TINY)

    def multipliers(self, step: _Step) -> Array:
        """Return the nonlinear rows' multipliers."""
        forces = np.zeros(len(self._lengths))
        forces[self._held] = step.forces
        return (forces / self._lengths)[self._first_curved :]
