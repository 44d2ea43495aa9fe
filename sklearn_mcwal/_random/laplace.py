"""Laplace's approximation of the marginal likelihood, as an objective for the solver.

Its variables ψ are the population's values β, the entries of Λ, and those of the noise. With f the
least penalised cost, and K = I + ΛᵀJᵀWJΛ at the modes,

    Φ = −log likelihood = f/s² + ½ log |K| + ½ Σ log(2π s²/w).

The solver sees Φ itself where s is known, and else (n/2) exp(2Φ/n), which is a sum of squares.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY, Array, Limits, identity, row_norms
from .._groups.evaluation import GroupModel
from .._likelihoods.base import Likelihood
from .._likelihoods.compatibility import Feature
from ..solver import Differences, Evaluation, Linearization
from .blocks import Blocks
from .cells import Cells, Scales
from .limits import CellLimits
from .modes import ModeFinder, Modes

# The noise's variables are logarithms or powers, and are differenced over this step.
_STEP = 3e-3
# The cost is known to this share, beyond what the model's own noise adds.
_PRECISION = 1e-9
# The least eigenvalue of the scaled Hessian: where that is exact, and where it is not.
_LEAST_EXACT, _LEAST_CURVATURE = 1e-13, 1e-9
# Another mode is taken if it raises the log likelihood by this much.
_LOWER = 0.1
# The noise's variables lower Φ by less than this for each value.
_ROOM = 5.0


class Point(NamedTuple):
    """All that is known at one ψ: the modes, s², Φ, and K⁻¹."""

    finder: ModeFinder
    modes: Modes
    variance: float
    value: float
    inverse: Array

    @property
    def covariances(self) -> Array:
        """Those of each cell's random parameters, over s², if the population were known."""
        factor = self.finder.factor
        return self.finder.blocks.matrices_to_cells(factor @ self.inverse @ factor.mT)


class _Partials(NamedTuple):
    """The gradients of f/s² and of ½ log |K|, and the `shifts` in each cell's x at a fixed force.

    `hessian` is the part of Newton's matrix that those shifts leave out.
    """

    of_cost: Array
    of_logs: Array
    shifts: Array
    hessian: Array


@dataclass(slots=True)
class _Evaluated(Evaluation):
    point: Point | None = None


@dataclass
class Laplace:
    """`index` has each cell's positions in β. Weights that follow the curve take them from `curve`.

    `anchor` is the last point with derivatives, from which the next modes are foreseen. `bends` is
    what each cell's Hessian had there beyond its information.
    """

    model: GroupModel
    scales: Scales
    blocks: Blocks
    limits: CellLimits
    random: list[int]
    index: Array
    likelihood: Likelihood
    curve: Array
    bounds: Limits
    anchor: Modes | None = None
    bends: Array | None = None

    def __post_init__(self) -> None:
        self.n_values = self.n_jacobians = 0
        self.linear = self.differenced = False
        self.differences = Differences(*self.bounds)
        self.n_fixed = int(self.index.max()) + 1
        self.n_obs = int(self.likelihood.tells_of_variance(self.model.rows.batch, self.curve).sum())
        self._last_held: tuple[bytes, Cells, float] | None = None
        self._offset = self._least_value()

    def _least_value(self) -> float:
        """Return what is taken from Φ, so that the solver's cost is positive and of a fair size."""
        if not self.likelihood.known_variance:
            roots = self.model.rows.batch.roots
            of_weights = 0.0 if roots is None else np.log(roots[roots > 0]).sum()
            return self.n_obs * (1 + math.log(math.tau)) / 2 - of_weights
        variables = np.array([value for value, *_ in self.likelihood.variables(self.curve)])
        return self._held(variables)[1] - _ROOM * self.n_obs * bool(len(variables))

    def split(self, psi: Array) -> list[Array]:
        """Return β, the entries of Λ, and the noise's variables."""
        return np.split(psi, [self.n_fixed, self.n_fixed + len(self.blocks.entries)])

    def _held(self, variables: Array) -> tuple[Cells, float]:
        """Return the cells for this noise, and the last term of Φ without a profiled s."""
        if self._last_held is None or self._last_held[0] != variables.tobytes():
            noise = self.likelihood.with_variables(variables)
            batch = self.model.rows.batch
            rows, held = batch, noise.held() if noise.follows_curve else noise
            if held is not noise:
                rows = noise.held_rows(self.model.model.giving(self.curve), variables, batch)
            has_density = noise.tells_of_variance(batch, self.curve)
            if Feature.CENSORED in noise.needs:
                has_density &= batch.mark("side") == 0
            weights = 1.0 if batch.roots is None else np.square(batch.roots)
            logs = np.log(math.tau * (noise.cost_variance or 1.0) / weights)
            total = (logs - noise.log_precision(batch, self.curve))[has_density].sum() / 2
            cells = Cells(self.model, self.scales, held, rows)
            self._last_held = variables.tobytes(), cells, total
        return self._last_held[1:]

    def at(self, psi: Array, roughly: bool = False) -> Point | None:
        """Return the point, unless the model is undefined there."""
        beta, entries, variables = self.split(psi)
        (cells, constant), blocks = self._held(variables), self.blocks
        factor = blocks.copied(blocks.triangle(entries))
        base = self.scales.variables(beta[self.index])
        finder = ModeFinder(cells, self.limits, blocks, self.random, factor, base)
        try:
            modes = finder.find(self.anchor, self.bends, self.n_obs, roughly)
            if not math.isfinite(cost := modes.costs.sum()):
                return None
            system = finder.system(modes.local.information)
            inverse, logs = np.linalg.inv(system), np.linalg.slogdet(system)[1].sum()
        except np.linalg.LinAlgError:
            return None
        noise = self.likelihood.with_variables(variables)
        variance = 1.0 if noise.known_variance else noise.cost_variance
        if variance is None:
            variance = max(2 * cost / self.n_obs, TINY)
            constant += self.n_obs * math.log(variance) / 2
        return Point(finder, modes, float(variance), cost / variance + logs / 2 + constant, inverse)

    def finds_lower_modes(self, point: Point) -> bool:
        """Look for a block that rests in a merely local mode. If there is one, move the anchor."""
        if point.finder.cells.is_quadratic or self.blocks.count < 2:
            return False
        try:
            found = point.finder.from_other_starts(point.modes, point.variance, self.n_obs)
        except np.linalg.LinAlgError:
            return False
        if is_lower := (point.modes.costs - found.costs).max() > _LOWER * point.variance:
            self.anchor, self.bends = found, None
        return bool(is_lower)

    def unit(self, point: Point) -> float:
        """Return the rise in the solver's cost for a rise of 1 in Φ."""
        if self.likelihood.known_variance:
            return 1.0
        return float(np.exp(2 * (point.value - self._offset) / self.n_obs))

    def evaluate(self, x: Array) -> Evaluation:
        """Return the solver's cost."""
        self.n_values += 1
        if (point := self.at(x)) is None:
            return Evaluation(x, math.inf)
        is_known = self.likelihood.known_variance
        cost = (
            max(point.value - self._offset, 0.0) if is_known else self.n_obs * self.unit(point) / 2
        )
        return _Evaluated(x, cost, point=point)

    def shifts(self, beta: Array, finder: ModeFinder) -> Array:
        """Return ∂x/∂β with the modes' u held, by cell, by parameter and by entry of β."""
        slopes = 1 / np.where(self.scales.is_log, beta[self.index], 1.0)
        return (self.index[:, :, None] == np.arange(len(beta))) * slopes[:, :, None]

    def _at_fixed_information(self, psi: Array, point: Point) -> _Partials:
        """Return the derivatives in β and Λ, as they would be for a linear model."""
        beta, entries, _ = self.split(psi)
        finder, blocks, force = point.finder, self.blocks, point.modes.force
        triangle = blocks.triangle(entries)
        rows, columns = np.transpose(blocks.entries)

        # With G = ΛΛᵀ and the effects' information H, ∂f/∂G = −½ggᵀ for the force g on the effects,
        # and ∂ log |K|/∂G = (H⁻¹ + G)⁻¹, the precision of a block's own estimate.
        information = finder.among_effects(point.modes.local.information)
        felt = information @ finder.factor
        precision = information - felt @ point.inverse @ felt.mT
        on_effects = blocks.from_cells(force[:, self.random, None])
        of_cost = -blocks.summed(on_effects @ on_effects.mT) / point.variance
        of_logs = blocks.summed(precision)

        # The modes are −Gg, so they shift with G.
        halves = (np.outer(identity(len(triangle))[a], triangle[:, b]) for a, b in blocks.entries)
        changes = [blocks.copied(half + half.T) for half in halves]
        by_beta = self.shifts(beta, finder)
        by_entries = np.zeros((*finder.base.shape, len(changes)))
        moves = np.concatenate([each @ on_effects for each in changes], axis=2)
        by_entries[:, self.random] = -blocks.to_cells(moves)

        products = np.array([each @ precision for each in changes])
        traces = products.reshape(len(rows), -1) @ products.mT.reshape(len(rows), -1).T
        in_entries = (of_cost + of_logs)[rows][:, rows] * (columns[:, None] == columns) - traces / 2
        in_beta = np.einsum("gp,gpk->k", force, by_beta) / point.variance
        return _Partials(
            np.concatenate([in_beta, (of_cost @ triangle)[rows, columns]]),
            np.concatenate([np.zeros(len(beta)), (of_logs @ triangle)[rows, columns]]),
            np.concatenate([by_beta, by_entries], axis=2),
            np.pad(in_entries, (len(beta), 0)),
        )

    def _curvature(self, point: Point) -> tuple[Array, Array]:
        """Return each cell's `bends`, and the gradient of ½ log |K| in its x."""
        (_, x, local, *_), cells, limits = point.modes, point.finder.cells, self.limits
        bends, slopes = np.zeros(local.information.shape), np.zeros(x.shape)
        forces = limits.forces(x) if limits.are_any else np.zeros(0)
        if cells.is_quadratic and not forces.any():
            return bends, slopes

        def gradient(at: Array, of_cost: Array) -> Array:
            return (
                of_cost + np.vecdot(limits.gradients(at).mT, forces[:, None])
                if forces.any()
                else of_cost
            )

        steps = cells.steps(x, local)
        covariances = point.covariances
        first = gradient(x, local.gradient)
        for j in np.flatnonzero((self.scales.lower < self.scales.upper).any(axis=0)):
            moved = x + steps * (np.arange(x.shape[1]) == j)
            other, step = cells.at(moved), (moved - x)[:, j]
            observed = (gradient(moved, other.gradient) - first) / step[:, None]
            bends[:, j] = observed - local.information[:, j]
            change = (other.information - local.information)[:, self.random][:, :, self.random]
            slopes[:, j] = (covariances * change).sum(axis=(1, 2)) / (2 * step)
        return np.nan_to_num(bends + bends.mT) / 2, np.nan_to_num(slopes)

    def linearize(
        self, evaluation: Evaluation, nearby: Linearization | None = None
    ) -> Linearization:
        """Return the gradient, which is exact, and Newton's matrix but for a part of log |K|."""
        self.n_jacobians += 1
        psi = evaluation.x
        point = getattr(evaluation, "point", None) or self.at(psi)
        assert point is not None
        finder = point.finder
        modes = point.modes
        bends, slopes = self._curvature(point)
        self.anchor, self.bends = modes, bends
        of_cost, of_logs, shifts, hessian = self._at_fixed_information(psi, point)
        curvature = modes.local.information + bends
        if self.limits.are_any:
            curvature = curvature + self.limits.curvature(modes.x, self.limits.sides(modes.x) != 0)
        pushes = curvature @ shifts
        in_u = np.linalg.solve(finder.system(curvature), finder.pulls(pushes))
        moves = shifts - finder.moves(in_u)  # how the modes follow ψ
        gradient = of_cost + of_logs + np.einsum("gp,gpk->k", slopes, moves)
        hessian += np.tensordot(pushes, moves, ([0, 1], [0, 1])) / point.variance
        if self.likelihood.cost_variance is None and not self.likelihood.known_variance:
            hessian -= 2 * np.outer(of_cost, of_cost) / self.n_obs
        gradient, hessian = self._with_noise(psi, point, gradient, hessian)
        if not self.likelihood.known_variance:
            hessian += 2 * np.outer(gradient, gradient) / self.n_obs
        unit, length = self.unit(point), math.sqrt(2 * evaluation.cost)
        factor = root_of(
            unit * hessian, _LEAST_EXACT if finder.cells.is_quadratic else _LEAST_CURVATURE
        )
        size = np.einsum("gi,gii,gi->", modes.x, modes.local.information, modes.x) / (
            self.n_obs * point.variance
        )
        share = _PRECISION + 10 * finder.cells.noise * math.sqrt(size)
        norms = row_norms(factor.T)
        return Linearization(factor, unit * gradient, norms, share * norms, length, share * length)

    def _with_noise(
        self, psi: Array, point: Point, gradient: Array, hessian: Array
    ) -> tuple[Array, Array]:
        """Add the noise's variables, by differences."""
        first, extra = len(gradient), len(psi) - len(gradient)
        if not extra:
            return gradient, hessian
        gradient = np.pad(gradient, (0, extra))
        hessian = np.pad(hessian, (0, extra))
        values = list[float]()

        def moved(step: Array) -> tuple[float, Array]:
            found = self.at(psi + step) or point
            partials = self._at_fixed_information(psi, found)
            return found.value - point.value, partials.of_cost + partials.of_logs

        for k, step in enumerate(steps := _STEP * identity(len(psi))[first:], first):
            (up, ahead), (down, behind) = moved(step), moved(-step)
            gradient[k], hessian[k, k] = (up - down) / (2 * _STEP), (up + down) / _STEP**2
            hessian[k, :first] = hessian[:first, k] = (ahead - behind) / (2 * _STEP)
            for j, other in enumerate(values, first):
                hessian[k, j] = hessian[j, k] = (
                    moved(step + steps[j - first])[0] - up - other
                ) / _STEP**2
            values.append(up)
        return gradient, hessian

    def observed_error(self, evaluation: Evaluation, linearization: Linearization) -> float:
        """Return 0, as there are no differences to watch."""
        return 0.0

    def sharpen(
        self, evaluation: Evaluation, linearization: Linearization, with_noise: bool
    ) -> bool:
        """Return False, as nothing can be gained."""
        return False


def root_of(matrix: Array, least: float) -> Array:
    """Return R with RᵀR the matrix, once its scaled eigenvalues are made at least so large."""
    lengths = np.sqrt(np.abs(np.diagonal(matrix)))
    scaled = matrix / np.outer(*[np.where(lengths > 0, lengths, 1.0)] * 2)
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled + scaled.T) / 2)
    return np.sqrt(np.maximum(np.abs(values), least))[:, None] * vectors.T * lengths
