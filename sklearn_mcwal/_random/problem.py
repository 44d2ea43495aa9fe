"""The population's problem: the marginal likelihood, under the constraints on its own values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.linalg import EPS, Array, excess
from .._core.joint_problem import PartOfTheta, joint_problem, widened_rows
from .._core.problem import Problem
from .._core.space import ParameterSpace
from .._data.dataset import Dataset
from .._fitting.single_problem import CallCounter, SingleProblem
from .._groups.constraint_rows import RowsInGroups
from .._groups.evaluation import GroupModel, verified_calling_mode
from .._groups.rows import GroupedRows
from .._likelihoods.base import Likelihood
from .._likelihoods.compatibility import Feature
from ..constraints.condition import Condition
from ..constraints.shapes import Shape
from ..models._build import with_auxiliary
from ..solver import Objective, UndefinedStartError, labelled
from .blocks import Blocks
from .cells import Scales
from .laplace import Laplace, Point
from .limits import CellLimits
from .linear_groups import LinearGroups

MOST_ROUNDS = 30
# The marginal likelihood is minimised to at least this `tol`, as its value is not exact.
_LEAST_TOL = 1e-5
# For the stiffness of a row, a cell's variance counts as at least this share of that from its data.
_LEAST_VARIANCE = 1e-3
# Between its rows, a group's shape holds to this multiple of `constraint_tol`.
_BETWEEN_ROWS = 100.0


@dataclass(frozen=True, slots=True)
class MarginalProblem(SingleProblem):
    """A problem in ψ, whose cost is `laplace`'s."""

    laplace: Any = None

    @property
    def has_convex_cost(self) -> bool:
        """False, whatever the model."""
        return False

    @property
    def needs_no_start(self) -> bool:
        """False, whatever the model."""
        return False

    def data_objective(self) -> Objective:
        """Return the marginal likelihood."""
        return self.laplace


def population_of(problem: Problem) -> tuple[Problem, Array]:
    """Return the problem in which no parameter is random, and its positions in θ."""
    space = problem.space
    shared = [*space.shared, *(each.name for each in space.effects)]
    own = ParameterSpace(space.grouping, space.model_names, shared)
    positions = np.empty(own.size, dtype=int)
    positions[own.index] = space.population_index
    return replace(problem, space=own, parameters=problem.parameters.take(positions)), positions


def _check_series(rows: GroupedRows) -> None:
    """Refuse errors that correlate across cells, as each cell needs a cost of its own."""
    series = rows.batch.mark("series").ravel()
    counts = rows.batch.has_weight().ravel()
    pairs = np.unique([series[counts], rows.repeat(np.arange(len(rows)))[counts]], axis=1)
    if len(np.unique(pairs[0])) < pairs.shape[1]:
        raise ValueError(
            "random cannot go with a series of AR1(within=...) that runs through several labels of "
            "a[column]. Add that column to within, or write its labels as comparisons, as in "
            "b + c*(week == 2)."
        )


class Population:
    """What lasts through the rounds of one fit, and the groups' shapes, which gain rows."""

    def __init__(self, problem: Problem, rows: GroupedRows, beta: Array) -> None:
        spec = problem.spec
        space = problem.space
        self.fixed, self.positions = population_of(problem)
        self.problem = problem
        self.rows = rows
        self.calls = CallCounter(spec.model.values)
        if Feature.CORRELATION in spec.likelihood.needs:
            _check_series(rows)
        self.random = [space.model_names.index(each.name) for each in space.effects]
        self.blocks = Blocks(space.index[self.random].T, space.effects)
        is_log = np.isin(space.model_names, [each.name for each in space.effects if each.is_log])
        self.scales = Scales(is_log, problem.by_group.bounds)
        theta = beta[self.fixed.space.index]
        model = replace(spec.model, values=self.calls)
        # Differences are central, as the Jacobian is itself differenced.
        noise = max(model.structure.noise, 2 * EPS)
        calling = verified_calling_mode(model, rows, theta, self.scales.bounds)
        self.model = GroupModel(model, rows, calling._replace(noise=noise))
        if calling.shape is None and LinearGroups.suits(model):
            self.model = LinearGroups(model, rows, noise)
        if any(self.fixed.space.keys):
            self._single = joint_problem(self.fixed, rows, beta)
        else:
            self._single = spec.single(Dataset(rows.batch), self.fixed.parameters.bounds)
        listed = [each for _, each in labelled(spec.constraints)]
        self._shapes = [each for each in listed if isinstance(each, Shape)]
        others = [each for each in listed if not isinstance(each, Shape)]
        self._common = [RowsInGroups(each, theta[:, 0]) for each in self._conditions(others, 0)]
        self._on_curves: dict[int, list[Condition]] = {}
        self.limits = CellLimits(
            self.scales, self.random, self._common, {}, self.scales.variables(theta.T)
        )

    def _conditions(self, constraints: list[Any], g: int) -> list[Condition]:
        spec = replace(self.problem.spec, constraints=constraints, priors=())
        bounds = self.scales.bounds
        return spec.single(
            Dataset(self.rows.group(g)), (bounds[0][:, g], bounds[1][:, g])
        ).conditions

    def marginal(
        self, likelihood: Likelihood, curve: Array, reach: Array, last: Laplace | None = None
    ) -> MarginalProblem:
        """Return the problem of one round; `reach` bounds the entries of Λ on both sides."""
        single, own = self._single, np.reshape(likelihood.variables(curve), (-1, 3))
        lower, upper = (
            np.concatenate([side, sign * reach, own[:, k]])
            for side, sign, k in zip(single.bounds, (-1, 1), (1, 2))
        )
        effects, first = self.problem.space.effects, np.arange(len(single.bounds[0]))
        names = [
            *single.model.names,
            *(f"the spread of {effects[a].label}" for a, _ in self.blocks.entries),
        ]
        names += ["the noise"] * len(own)
        laplace = Laplace(
            self.model, self.scales, self.blocks, self.limits, self.random,
            self.fixed.space.index.T,
            likelihood, curve, (lower, upper), *(() if last is None else (last.anchor, last.bends)),
        )  # fmt: skip
        if (penalties := single.penalties) is not None:
            penalties = replace(
                penalties,
                terms=[
                    t._replace(rows=widened_rows(t.rows, first, (lower, upper)))
                    for t in penalties.terms
                ],
                centering=[
                    PartOfTheta(c, first, None, (lower, upper)) for c in penalties.centering
                ],
            )
        model = with_auxiliary(single.model, names, len(names) - len(first))
        return MarginalProblem(
            replace(model, structure=model.structure._replace(linear=None)), single.data,
            Likelihood(needs=frozenset([Feature.ABSOLUTE_SIGMA] * likelihood.known_variance)),
            [PartOfTheta(each, first, None, (lower, upper)) for each in single.conditions],
            (lower, upper), replace(single.settings, tol=max(single.settings.tol, _LEAST_TOL)),
            self.calls, False, single.column_names, penalties, laplace=laplace,
        )  # fmt: skip

    def restored(
        self, likelihood: Likelihood, theta: Array, psi: Array
    ) -> tuple[MarginalProblem, Point]:
        """Return the problem of a finished fit, and the point at its ψ."""
        own, batch = theta[self.problem.space.index], self.rows.batch
        curve = self.model.values(own).reshape(batch.y.shape)
        for _ in range(MOST_ROUNDS):
            marginal = self.marginal(likelihood, curve, np.full(len(self.blocks.entries), np.inf))
            if (point := marginal.laplace.at(psi)) is None:
                raise UndefinedStartError("The model is not defined at the fit, on these data.")
            if self.renew_limits(point) <= marginal.settings.constraint_tol:
                break
        return marginal, point

    def renew_limits(self, point: Point) -> float:
        """Update the multipliers, and give rows to the groups that break a shape.

        Return the violation, which is inf if there are new rows.
        """
        x, tolerance = point.modes.x, self.problem.spec.settings.constraint_tol
        violation = float(self.limits.violation(x).max()) if self.limits.are_any else 0.0
        if violation > tolerance and self.limits.are_stiff:
            self.limits.multipliers = self.limits.forces(x)
        # More rows cannot help until the present ones hold.
        is_due = self._shapes and (violation <= tolerance or not self._on_curves)
        if is_due and self._review_shapes(self.scales.parameters(x), _BETWEEN_ROWS * tolerance):
            theta, before = self.scales.parameters(x), self.limits
            own = {
                g: [RowsInGroups(each, theta[:, g]) for each in listed]
                for g, listed in self._on_curves.items()
            }
            self.limits = CellLimits(self.scales, self.random, self._common, own, x)
            violation = np.inf
            self.limits.multipliers[:, : before.n_common] = before.multipliers[:, : before.n_common]
        if self.limits.are_any:
            information = np.einsum("gjj->gj", point.modes.local.information)[:, self.random]
            least = _LEAST_VARIANCE / np.maximum(information, information.mean(axis=0))
            self.limits.stiffen(x, point.covariances + least[:, None] * np.eye(len(self.random)))
        return violation

    def _review_shapes(self, theta: Array, aim: float) -> bool:
        has_changed = False
        for g, own in enumerate(theta.T):
            if not len(self.rows.group(g).counted()):
                continue
            is_new = g not in self._on_curves
            listed = self._on_curves.get(g) or [
                each.begin(own) for each in self._conditions(self._shapes, g)
            ]
            reviews = [each.review(own, aim, self.model.calling.noise) for each in listed]
            is_broken = is_new and any(
                review.violation > aim
                or excess(each.rows.values(own), each.rows.lower, each.rows.upper).any()
                for each, review in zip(listed, reviews)
            )
            if is_broken or (not is_new and any(review.changed for review in reviews)):
                self._on_curves[g], has_changed = listed, True
        return has_changed
