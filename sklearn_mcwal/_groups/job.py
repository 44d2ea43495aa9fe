"""What every group's fit has in common, in a form that can be sent to a worker."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from .._common.linalg import Array, Limits
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._data.layout import Layout
from .._fitting.fit_problem import FitProblem
from .._fitting.from_arguments import FitArguments, assemble_problem
from .._search.best_fit import BestFit, find_fit
from .._search.options import SearchOptions
from ..constraints.parameters import Parameters
from ..models._build import build_model
from ..models._model import Model
from ..models._plans import Plan


@dataclass(frozen=True)
class GroupJob:
    """The arguments for one group, with only the constraints that stay within a group."""

    arguments: FitArguments
    plan: Plan
    layout: Layout
    search: SearchOptions
    absolute_sigma: bool

    @cached_property
    def model(self) -> Model:
        """The model of one group."""
        return build_model(self.arguments.model_fn, self.arguments.jac, self.plan)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    def problem(self, batch: Batch, bounds: Limits) -> FitProblem:
        """Return the problem for one group's rows, to be solved in silence."""
        settings = replace(self.arguments.settings, verbose=0)
        arguments = replace(self.arguments, settings=settings)
        return assemble_problem(arguments, self.model, self.layout, Dataset(batch), bounds)

    def best_fit(self, batch: Batch, start: Array, bounds: Limits) -> BestFit:
        """Fit one group as the estimator would."""
        search = replace(self.search, n_jobs=None, verbose=0)
        return find_fit(self.problem(batch, bounds), start.copy(), None, search)


class GroupValues(NamedTuple):
    """The start and the bounds, with a row for each parameter and a column for each group."""

    start: Array
    lower: Array
    upper: Array

    @property
    def bounds(self) -> Limits:
        """The two limits."""
        return self.lower, self.upper

    def take(self, groups: Array | slice | int) -> "GroupValues":
        """Return those of some groups, or the vectors of one."""
        return GroupValues(*(part[:, groups] for part in self))

    @classmethod
    def of(cls, parameters: Parameters, index: Array) -> "GroupValues":
        """Lay out long vectors by group."""
        return cls(parameters.start[index], parameters.lower[index], parameters.upper[index])
