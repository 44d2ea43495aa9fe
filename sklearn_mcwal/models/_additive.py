"""A constant, and one term for each column."""

from collections.abc import Callable, Mapping

import numpy as np

from .._common.checks import check_choice, check_integer
from .._common.linalg import Array
from .._common.names import number_repeats
from .._data.layout import Layout
from ._model import Model
from ._plans import BasisPlan, Context, Plan, TermPlan
from ._smooths import check_smoothing, plan_smooth, planning_rows
from ._terms import Formula, LabelTest, Term, Written
from ._text import with_bases

_INVERSE_LINKS = {None: "", "log": "exp", "logit": "plogis"}
# A column with fewer distinct values than this gets a line.
_LEAST_VALUES = 4
_MOST_KNOTS = 400


class Additive(Term):
    """A constant, a smooth of each column of numbers, and an effect for each label of the others.

    A column with under 4 values gets a line, and one with a single value is left out. Smooths and
    effects average 0 over the training rows, so a label that `fit` never saw has the effect 0.

    Parameters
    ----------
    n_knots : int, default=12
        The knots of each smooth, at quantiles of its distinct values.
    smoothing : float or "auto", default="auto"
        The weight of each smooth's roughness, as for `Spline`. "auto" learns one for each.
    link : {None, "log", "logit"}, default=None
        The function of the curve that the terms add up to.
    """

    def __init__(
        self, n_knots: int = 12, smoothing: float | str = "auto", link: str | None = None
    ) -> None:
        self.n_knots = n_knots
        self.smoothing = smoothing
        self.link = link

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        return [j for j in range(layout.n_columns) if holds_labels(j, True)]

    def _features(self, context: Context) -> None:
        return None

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        check_integer(self.n_knots, 2, "Additive's n_knots", _MOST_KNOTS)
        check_smoothing(self.smoothing, "Additive's smoothing")
        if self.link is not None:
            check_choice(self.link, ("log", "logit"), "Additive's link, if not None,")
        whole, bases = rows(), dict[str, BasisPlan]()
        X = planning_rows(whole)
        for j in range(X.shape[1]):
            name, n_values = context.layout.label(j), len(np.unique(X[:, j]))
            if n_values == 1:
                continue
            if (labels := context.levels.get(j)) is not None:
                shares = np.bincount(whole[:, j].astype(int), minlength=len(labels)) / len(whole)
                basis = BasisPlan(name=name, kind="effects", places=[j], size=len(labels))
                basis["means"], basis["labels"] = shares, list(map(str, labels))
            elif n_values < _LEAST_VALUES:
                basis = BasisPlan(name=name, kind="line", places=[j], size=1)
            else:
                basis = plan_smooth(f"s({name})", X, [j], self.n_knots + 2, self.smoothing)
            basis["is_centered"], bases[f"term{j}"] = basis["kind"] != "line", basis
        plan = with_bases(["intercept", *bases], {}, bases)
        return {**plan, "names": number_repeats(plan["names"])}

    def _formula(self, plan: TermPlan) -> Formula:
        return Formula(f"{_INVERSE_LINKS[self.link]}({' + '.join(plan['variables'])})")

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        return self._formula(plan)._model(plan, whole)

    def _written(self, plan: TermPlan, texts: Written) -> str:
        return self._formula(plan)._written(plan, texts)

    def _summands(self, plan: Plan) -> Mapping[str, Term] | None:
        if np.prod(plan["outputs"]) > 1:
            return None
        bases = plan["terms"][0]["bases"]
        names = number_repeats(["intercept", *(basis["name"] for basis in bases.values())])
        return dict(zip(names, map(Formula, ["intercept", *bases])))
