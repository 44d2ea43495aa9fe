"""One description of a problem, whether it has one group or many, apart or with shared parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import Array, Limits, Matrix
from .._common.verbosity import warnings_silenced
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._data.layout import Layout
from .._fitting.single_problem import CallCounter, SingleProblem
from .._formula import split_references
from .._groups.lockstep.iteration import LEAST_GROUPS, MOST_PARAMETERS
from .._groups.noise_columns import NoiseColumns
from .._likelihoods.base import Likelihood
from .._likelihoods.compatibility import Feature
from .._penalties.priors import Prior, read_priors
from .._penalties.terms import Penalties, PenaltyTerm
from .._search.best_fit import BestFit, find_fit
from .._search.options import SearchOptions
from ..constraints.collection import read_constraints
from ..constraints.on_curve.reading import Setting
from ..constraints.parameters import Parameters, by_name
from ..constraints.patterns import expand_keys, expand_text, has_pattern
from ..constraints.shapes import Shape
from ..models._build import build_model, plan_model
from ..models._model import Model
from ..models._plans import Context, Plan
from ..models._smooths import check_penalized_size
from ..models._terms import Term
from ..solver import Settings, labelled
from .space import ParameterSpace


class Arguments(NamedTuple):
    """The estimator's arguments, each in its one internal form.

    `omits` tells that missing values are left out. `auxiliary` are names that may be parameters
    of the constraints alone.
    """

    term: Term
    likelihood: Likelihood
    constraints: Any
    omits: bool
    settings: Settings
    search: SearchOptions
    p0: Any = None
    bounds: Any = None
    fixed: Any = None
    by: Any = None
    by_output: bool = False
    shared: Any = None
    auxiliary: tuple[str, ...] = ()
    priors: Any = None
    random: Any = None
    noise_columns: NoiseColumns = NoiseColumns()

    def resolved(self, names: Sequence[str]) -> "Arguments":
        """Return the same with each pattern written out for these parameters, and `Prior`s."""
        changes: dict[str, Any] = {"priors": read_priors(self.priors, names)}
        for argument in ("p0", "bounds", "fixed"):
            if (given := by_name(getattr(self, argument))) is not None:
                changes[argument] = expand_keys(given, names, argument)
        if isinstance(self.shared, str | list | tuple):
            listed = [self.shared] if isinstance(self.shared, str) else self.shared
            changes["shared"] = list(expand_keys(dict.fromkeys(listed), names, "shared"))
        if any(has_pattern(each) for _, each in labelled(self.constraints)):
            changes["constraints"] = [
                own
                for label, each in labelled(self.constraints)
                for own in (expand_text(each, names, label) if has_pattern(each) else [each])
            ]
        return self._replace(**changes)


def within_groups(constraints: Any) -> list[Any]:
    """Return the constraints that name no label, sum or mean."""
    listed = [each for _, each in labelled(constraints)]
    return [each for each in listed if not (isinstance(each, str) and split_references(each)[1])]


def priors_within_groups(priors: Sequence[Prior]) -> list[Prior]:
    """Return the priors that name no label, sum or mean."""
    return [prior for prior in priors if not split_references(prior.text)[1]]


@dataclass(frozen=True)
class Specification:
    """What is fitted to each group. It is small, so that workers can be sent it.

    `constraints` and `priors` stay within a group, and `layout` is that of X as the model sees it.
    `context` is
    given if each group is to place the centre and the knots of its curves anew.
    """

    term: Term
    plan: Plan
    layout: Layout
    likelihood: Likelihood
    constraints: Any
    omits: bool
    settings: Settings
    search: SearchOptions
    context: Context | None = None
    priors: Sequence[Prior] = ()

    @cached_property
    def model(self) -> Model:
        """The model of one group."""
        return build_model(self.term, self.plan)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    def quiet(self) -> "Specification":
        """Return the same for a fit among many, which prints nothing and starts no workers."""
        search = replace(self.search, n_jobs=None, verbose=0)
        return replace(self, settings=replace(self.settings, verbose=0), search=search)

    def own_plan(self, batch: Batch) -> Plan | None:
        """Return the plan that these rows alone would give, unless it is the common one."""
        if self.context is None or not len(X := batch.counted().X):
            return None
        with warnings_silenced():  # the common plan has given any warnings
            plan = plan_model(self.term, self.context, lambda columns: X, self.plan["is_complex"])
        if plan["names"] != self.plan["names"]:
            raise ValueError("These rows give the curve fewer knots. Give knots as an array.")
        pairs = zip(placements(plan), placements(self.plan))
        return None if all(np.array_equal(own, common) for own, common in pairs) else plan

    def single(self, data: Dataset, bounds: Limits) -> SingleProblem:
        """Return the problem of one group, with its constraints read against its rows."""
        layout, calls = self.layout, CallCounter(self.model.values)
        model = replace(self.model, values=calls)
        is_unnamed = not layout.names and layout.n_columns == 1
        columns = ["x"] if is_unnamed else [*map(layout.label, model.columns)]

        def training() -> tuple[Matrix, Array]:
            batch = data.training()
            return batch.X, batch.y

        conditions = read_constraints(self.constraints, Setting(model, layout, training, bounds))
        separable = Feature.MATRIX not in self.likelihood.needs
        priors = [term for prior in self.priors for term in prior.of_one_group(model.names)]
        return SingleProblem(
            model, data, self.likelihood, conditions, bounds, self.settings, calls, separable,
            columns, penalties_of(model, priors, data, self.likelihood),
        )  # fmt: skip

    def best_fit(self, batch: Batch, start: Array, bounds: Limits) -> BestFit:
        """Fit one group, with any penalties at their first weights."""
        return find_fit(self.single(Dataset(batch), bounds), start.copy(), None, self.search)

    def suits_lockstep(self, n_groups: int) -> bool:
        """Tell whether there are groups enough, and nothing needs the full solver."""
        return (
            n_groups >= LEAST_GROUPS
            and not (self.priors or self.model.penalties)
            and self.likelihood.refusal(Feature.LOCKSTEP) is None
            and not any(isinstance(each, Shape) for _, each in labelled(self.constraints))
            and self.search.n_starts in ("auto", 1)
            and self.settings.hessian == Settings.hessian
            and self.settings.tr_solver == Settings.tr_solver
            and len(self.plan["names"]) <= MOST_PARAMETERS
            and self.model.n_outputs == 1
        )


def penalties_of(
    model: Model, priors: list[PenaltyTerm], data: Dataset, likelihood: Likelihood
) -> Penalties | None:
    """Return those of one problem, if it has any."""
    if not (model.penalties or priors):
        return None
    check_penalized_size(len(model.names))
    return Penalties.of(model.penalties, priors, data.totals, likelihood.known_variance)


def placements(plan: Plan) -> list[Any]:
    """Return what the plan took from the training rows: each centre and each set of knots."""
    found = (term.get(key) for term in plan["terms"] for key in ("center", "knots"))
    return [each for each in found if each is not None]


@dataclass(frozen=True, slots=True)
class Problem:
    """All that defines a fit but its rows. A plain fit has one group, and no labels.

    `constraints` are the user's, those across groups included. If `is_separate`, the problem splits
    into an independent fit for each group. `responses` name the columns of y.
    """

    spec: Specification
    space: ParameterSpace
    parameters: Parameters
    constraints: Any
    is_separate: bool
    responses: Sequence[str] | None = None
    priors: Sequence[Prior] = ()

    @property
    def by_group(self) -> Parameters:
        """The start and the bounds, with a row for each parameter and a column for each group."""
        return self.parameters.take(self.space.index)
