"""A model that is a system of ordinary differential equations."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._common.checks import finite_vector
from ..._common.linalg import Array
from ..._common.names import is_misspelling, quoted, suggestion
from ..._data.layout import Layout
from ..._formula import LabelledFormula, Node
from .._model import Model
from .._plans import Context, Plan, TermPlan
from .._terms import LabelTest, Term
from .ode_model import ode_model
from .reading import as_tree, labels_in, match_labels, match_outputs, parameters_and_columns
from .system import Dose

# The integration's tolerance, as a share of the fit's `tol`, and its limits.
_SHARE_OF_TOL, _TIGHTEST, _LOOSEST = 5e-3, 1e-13, 1e-6
# With so many rows, a column is remarked on if over this share of them have their own value.
_MANY_ROWS, _NEARLY_ALL = 8, 0.8


class Equations(NamedTuple):
    """An ODE's arguments as trees and arrays."""

    states: list[str]
    rates: list[Node]
    initial: list[Node]
    observed: dict[Any, Node]
    doses: list[Dose]
    inputs: dict[str, tuple[Array, Array]]
    t0: float

    def trees(self, observed: Sequence[Node] = ()) -> list[Node]:
        """Return all that the path depends on, and those, in the order of the arguments."""
        return [*self.rates, *self.initial, *observed, *(t for d in self.doses for t in d[1:])]


class ODE(Term):
    """States that follow differential equations in time, and what is measured of them.

    A name in a formula is a state, else `t`, else an input, else a column of X, else a parameter.
    Columns such as a dose are conditions: rows that agree on them share one integration. Where
    the integration fails, the model is undefined.

    Parameters
    ----------
    rates : dict
        A formula for each state's derivative.
    initial : dict, optional
        Each state's value at `t0`, as a number or a formula. One that is left out is 0.
    observe : str, list or dict, optional
        What is measured: a formula, a list of them, or a dict by the names of y's columns. By
        default it is the states, matched to y's columns by name if it has names, and else in order.
    t0 : float, default=0.0
        The time at which the integration starts.
    feature : int or str, default=0
        The column of X that is `t`. Times may repeat and come in any order.
    output : int or str, optional
        For a long table, the column whose labels, the keys of `observe`, say what each row
        measured.
    doses : dict, optional
        For a state, a list of (time, amount), as numbers or formulas, that is added to it then. A
        reading at that time is taken after the dose.
    inputs : dict, optional
        For a name, the (times, values) of something that drives the system. They are joined by
        straight lines, and held beyond their ends.
    """

    _is_copied_by_output = False

    def __init__(
        self,
        rates: Mapping[str, Any],
        initial: Mapping[str, Any] | None = None,
        observe: Any = None,
        *,
        t0: float = 0.0,
        feature: int | str = 0,
        output: int | str | None = None,
        doses: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        self.rates = rates
        self.initial = initial
        self.observe = observe
        self.t0 = t0
        self.feature = feature
        self.output = output
        self.doses = doses
        self.inputs = inputs

    def _by_state(self, argument: str) -> Mapping[str, Any]:
        given = {} if getattr(self, argument) is None else getattr(self, argument)
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise TypeError(f"ODE's {argument} must be a dict by name; got {given!r:.60}.")
        for key in (key for key in given if argument != "inputs" and key not in self.rates):
            raise ValueError(
                f"ODE's {argument} names {key!r}, which is no state."
                f"{suggestion(key, self.rates)} The states are {quoted(self.rates)}."
            )
        return given

    def _observed(self) -> Mapping[Any, Any]:
        if self.observe is None:
            return {state: f"`{state}`" for state in self._by_state("rates")}
        if isinstance(self.observe, list | tuple):
            return dict(enumerate(self.observe))
        return self.observe if isinstance(self.observe, Mapping) else {0: self.observe}

    def _doses(self) -> list[tuple[str, Any, Any]]:
        found = []
        for state, listed in self._by_state("doses").items():
            if np.array(listed, dtype=object).shape[1:] != (2,) and len(np.ravel(listed)):
                raise ValueError(
                    f"ODE's doses[{state!r}] must be a list of (time, amount), such as [(0, 100)]; "
                    f"got {listed!r:.60}."
                )
            found += [(state, time, amount) for time, amount in listed]
        return found

    def _equations(self) -> Equations:
        rates, initial, inputs = map(self._by_state, ("rates", "initial", "inputs"))
        if not rates or "t" in {*rates, *inputs} or not rates.keys().isdisjoint(inputs):
            raise ValueError(
                "ODE needs at least one state, and its states, its inputs and t must have "
                "different names."
            )
        states, (t0,) = list(rates), finite_vector([self.t0], "ODE's t0")
        doses = [
            Dose(states.index(state), *(as_tree(each, f"ODE's doses[{state!r}]") for each in pair))
            for state, *pair in self._doses()
        ]
        found = Equations(
            states, [as_tree(rates[s], f"ODE's rates[{s!r}]") for s in states],
            [as_tree(initial.get(s, 0), f"ODE's initial[{s!r}]") for s in states],
            {key: as_tree(each, "ODE's observe") for key, each in self._observed().items()},
            doses, {name: _read_input(name, given) for name, given in inputs.items()}, float(t0),
        )  # fmt: skip
        for tree in found.trees()[len(states) :]:
            for name in {*states, "t", *inputs}.intersection(tree.names):
                raise ValueError(
                    f"ODE's initial and doses are worked out before the integration, so they "
                    f"cannot use {name!r}. Write them in parameters and columns."
                )
        if any(dose.time.operation == "number" and dose.time.value < t0 for dose in doses):
            raise ValueError(f"ODE has a dose before t0={t0:g}. Set t0 to the first dose's time.")
        return found

    def _labels(self) -> LabelledFormula:
        texts = [*self._by_state("rates").values(), *self._by_state("initial").values()]
        return labels_in(
            [*texts, *self._observed().values(), *(v for d in self._doses() for v in d[1:])]
        )

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        return [] if self.output is None else [layout.position(self.output, "ODE's output")]

    def _has_default_time(self) -> bool:
        return self.feature == 0

    def _question_time(self, data: Mapping[str, int], layout: Layout) -> None:
        """Warn if the formulas name the column that is the time only because it comes first."""
        if not self._has_default_time() or layout.n_columns == 1:
            return
        for name in (name for name in data if name != "t" and data[name] == data["t"]):
            warnings.warn(
                f"ODE takes its time from {name!r}, the first column of X, and its formulas name "
                "that column too, as they would a condition. Name the column of the time in "
                f"feature. If it is this one, feature={layout.label(0)!r} silences this.",
                stacklevel=2,
            )

    def _keys(self, equations: Equations, context: Context) -> list[Any]:
        """Return the key in `observe` of each column of y, or of each label of `output`."""
        observed = equations.observed
        if self.output is not None:
            column = context.layout.position(self.output, "ODE's output")
            return match_labels(observed, column, context, "ODE")
        if self.observe is not None and not isinstance(self.observe, Mapping):
            texts, names = list(self._observed().values()), context.hints.responses
            if sorted(map(str, texts)) == sorted(names):
                return [texts.index(name) for name in names]
            context = context._replace(hints=type(context.hints)())  # these go by position
        return match_outputs(list(observed), context, "ODE", self.observe is not None)

    def _names(self, equations: Equations, context: Context) -> tuple[list[str], dict[str, int]]:
        keys = self._keys(equations, context)
        own = [*equations.states, *equations.inputs]
        observed = [tree for key, tree in equations.observed.items() if key in keys]
        parameters, data = parameters_and_columns(equations.trees(observed), ["t", *own], context)
        for name in set(parameters) - context.hints.mentioned:
            for state in own:
                is_other_case = len(name) > 2 and name.casefold() == state.casefold()
                is_slip = name.isalpha() and len(state) > 3 and is_misspelling(name, state)
                if is_other_case or is_slip:
                    raise ValueError(
                        f"ODE says {name!r}, and has the state {state!r}. Spell it so, or if "
                        f"{name!r} is a parameter, give it a start in p0."
                    )
        if context.is_alone and not parameters:
            raise ValueError("ODE has no parameters to fit: all its names are states or data.")
        data["t"] = context.layout.position(self.feature, "ODE's feature")
        starting = {
            name for tree in equations.trees()[len(equations.states) :] for name in tree.names
        }
        is_misplaced = self.feature == 0 and context.layout.find("t") not in (None, 0)
        if is_misplaced or any(data.get(name) == data["t"] for name in starting):
            raise ValueError(
                f"ODE takes its time from the column {context.layout.label(data['t'])!r}, which "
                "does not seem to be the time. Name the right one, as in feature='t'."
            )
        if self.output is not None:
            data["`output"] = context.layout.position(self.output, "ODE's output")
            if data["`output"] == data["t"]:
                raise ValueError(
                    "ODE's feature and output are one column. Give the time's as feature."
                )
        return parameters, data

    def _features(self, context: Context) -> Sequence[int | str]:
        columns = sorted(set(self._names(self._equations(), context)[1].values()))
        is_named = context.layout.names and (len(columns) > 1 or isinstance(self.feature, str))
        return (
            [context.layout.names[j] for j in columns]
            if is_named and context.layout.names
            else columns
        )

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        equations = self._equations()
        (parameters, data), X = self._names(equations, context), rows()
        self._question_time(data, context.layout)
        columns = sorted(set(data.values()))
        places = {name: columns.index(j) for name, j in data.items()}
        used = {name for tree in equations.trees() for name in tree.names}
        times, varying = X[:, places["t"]], []
        for name in (name for name in places if name in used and places[name] != places["t"]):
            n_values = len(np.unique(X[:, places[name]]))
            varying += [name] * (n_values > max(_MANY_ROWS, _NEARLY_ALL * len(X)))
        if times.min() < equations.t0:
            raise ValueError(
                f"X has the time {times.min():g}, which is before the ODE's t0={equations.t0:g}. "
                "Set t0 to the first time, or earlier."
            )
        tolerance = float(np.clip(_SHARE_OF_TOL * context.tol, _TIGHTEST, _LOOSEST))
        keys = self._keys(equations, context)
        return TermPlan(
            names=parameters,
            data=places,
            keys=keys,
            tolerance=tolerance,
            span=float(times.max() - equations.t0),
            varying=varying,
        )

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        equations = self._equations()
        return ode_model(
            equations, [equations.observed[key] for key in plan["keys"]], plan, whole["outputs"]
        )

    def _states(self) -> Mapping[str, Term]:
        return {state: _State(self, state) for state in self.rates}


class _State(Term):
    """One state of a planned ODE, in place of each of its outputs."""

    _is_copied_by_output = False

    def __init__(self, ode: ODE, state: str) -> None:
        self.ode, self.state = ode, state

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        observed = [Node("name", value=self.state)] * len(plan["keys"])
        return ode_model(self.ode._equations(), observed, plan, whole["outputs"])


def _read_input(name: str, given: Any) -> tuple[Array, Array]:
    argument = f"ODE's inputs[{name!r}]"
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise TypeError(f"{argument} must be a pair (times, values); got {given!r:.60}.")
    times, values = (finite_vector(each, argument) for each in given)
    if not 0 < len(times) == len(values) == len(np.unique(times)):
        raise ValueError(f"{argument} needs one value for each time, and no time twice.")
    return np.sort(times), values[np.argsort(times)]
