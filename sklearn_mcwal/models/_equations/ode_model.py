"""An ODE's values and derivatives at the rows of X, and the likely sizes of its parameters."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._common.linalg import Array
from ..._formula import Node
from ..._formula.expression import has_derivatives
from ..._notes import note
from .._model import Defaults, Model, Structure, WrongShapeError
from .._plans import TermPlan
from .integration import Integrator
from .reading import output_of_rows
from .scales import Balance
from .system import Dose, System, Table, substituted, without_constants

# Steps between two readings: for a fit, and for the search with its own tolerance.
_BUDGET, _ROUGH_BUDGET, _ROUGH_TOLERANCE = 50_000, 500, 1e-6
# The error of a whole path is taken to be this multiple of the tolerance for one step.
_GROWTH = 3.0


def ode_model(
    equations: Any, observed: list[Node], plan: TermPlan, outputs: tuple[int, ...]
) -> Model:
    """Return the model that gives these functions of the states."""
    exact = _Paths(equations, observed, plan, outputs, plan["tolerance"], _BUDGET)
    rough = _Paths(equations, observed, plan, outputs, _ROUGH_TOLERANCE, _ROUGH_BUDGET, exact)
    remarks = [note("varying_condition", name=name) for name in plan["varying"]]

    def model(paths: _Paths, defaults: Defaults) -> Model:
        return Model(
            plan["names"], paths.values, paths.jacobian if paths.is_exact else None,
            Structure(noise=_GROWTH * paths.tolerance), defaults, lambda _: remarks,
            outputs=outputs,
        )  # fmt: skip

    return model(
        exact, Defaults(sizes=exact.sizes, rough=model(rough, Defaults()), time=plan["data"]["t"])
    )


class _Paths:
    def __init__(
        self, equations: Any, observed: list[Node], plan: TermPlan, outputs: tuple[int, ...],
        tolerance: float, budget: int, like: "_Paths | None" = None,
    ) -> None:  # fmt: skip
        places, parameters = dict(plan["data"]), plan["names"]
        self._time = places.pop("t")
        self._output = places.pop("`output", None)
        self._outputs = outputs
        self._t0, self._inputs, self.tolerance = equations.t0, equations.inputs, tolerance
        times = {name: Node("name", value="t") for name, j in places.items() if j == self._time}
        self._places = {name: j for name, j in places.items() if name not in times}
        variables = {*equations.states, *equations.inputs, *parameters, *places}

        def plain(tree: Node) -> Node:
            return without_constants(substituted(tree, times), variables)

        self._has_worked = False
        used = {name for tree in equations.trees() for name in tree.names}
        self._conditions = {name: j for name, j in self._places.items() if name in used}
        self.system: System = like.system if like else System(
            equations.states, [*map(plain, equations.rates)], [*map(plain, equations.initial)],
            [Dose(d.state, plain(d.time), plain(d.amount)) for d in equations.doses],
            list(equations.inputs), parameters, list(self._conditions),
        )  # fmt: skip
        varied, self._observed = [*parameters, *equations.states], [*map(plain, observed)]
        self._table = Table(
            self._observed, [*varied, "t", *self._inputs, *self._places], len(varied)
        )
        self.is_exact = self.system.is_exact and all(
            has_derivatives(t, {*varied}) for t in self._observed
        )
        self._integrator = Integrator(
            self.system, self._t0, [*self._inputs.values()], tolerance, budget, plan["span"]
        )

    def _runs(self, X: Array) -> Iterator[tuple[Any, Array]]:
        """Yield the rows that share each set of conditions."""
        own = X[:, list(self._conditions.values())]
        if (own == own[0]).all():
            yield slice(None), own[0]
            return
        distinct, places = np.unique(own, axis=0, return_inverse=True)
        order = np.argsort(places.ravel(), kind="stable")
        yield from zip(np.split(order, np.cumsum(np.bincount(places.ravel()))[:-1]), distinct)

    def _at_rows(self, X: Array, theta: Array, with_slopes: bool) -> tuple[list[Any], Array]:
        """Return the inputs of the observed trees, and S by row, by parameter and by state."""
        t = X[:, self._time]
        if theta.ndim > 1:
            raise TypeError("An ODE takes one value of each parameter.")
        if t.min() < self._t0 and not self._has_worked:  # later, errors in X may probe there
            raise WrongShapeError(
                f"The ODE is asked for the time {t.min():g}, before its t0={self._t0:g}. Set t0 "
                "to the first time that you need."
            )
        found = np.empty((len(X), 1 + with_slopes * len(theta), len(self.system.states)))
        for rows, conditions in self._runs(X):
            times, back = np.unique(np.maximum(t[rows], self._t0), return_inverse=True)
            found[rows] = self._integrator.path(times, theta, conditions, with_slopes)[back]
        found[t < self._t0], self._has_worked = np.nan, True
        inputs = [np.interp(t, *own) for own in self._inputs.values()]
        columns = [X[:, j] for j in self._places.values()]
        return [*theta, *found[:, 0].T, t, *inputs, *columns], found[:, 1:]

    def _chosen(self, by_output: Array, X: Array) -> Array:
        """Turn an array by output and by row into one by row, and then by column of y."""
        if self._output is None:
            return by_output.swapaxes(0, 1)
        return by_output[output_of_rows(X[:, self._output]), np.arange(len(X))]

    def values(self, X: Array, theta: Array) -> Array:
        found = self._table.values(self._at_rows(X, theta, False)[0], (len(X),))
        return self._chosen(found, X).reshape(len(X), *self._outputs)

    def jacobian(self, X: Array, theta: Array) -> Array:
        (inputs, sensitivities), p = self._at_rows(X, theta, True), len(theta)
        slopes = self._table.slopes(inputs, (len(X),)).transpose(0, 2, 1)
        through = np.where(sensitivities == 0, 0.0, slopes[:, :, None, p:] * sensitivities)
        return self._chosen(slopes[:, :, :p] + through.sum(axis=3), X).reshape(-1, p)

    def sizes(self, X: Array, y: Array, known: Array, pace: float) -> Array:
        """Return each parameter's likely size, if the states change at the `pace`'s share of time.

        That is the quantile of the times that is taken as their scale. `known` is NaN but for
        the parameters that have a value, and y is NaN where it has no weight.
        """
        system, times = self.system, np.unique(X[:, self._time]) - self._t0
        scale = float(np.quantile(times[times > 0], pace)) if times[-1] > 0 else 1.0
        given = {name: float(np.abs(X[:, j]).mean()) for name, j in self._places.items()}
        given |= {name: float(np.abs(own[1]).mean()) for name, own in self._inputs.items()}
        given["t"] = scale
        balance = Balance([*system.parameters, *system.states], given)
        size: Callable[[str], Any] = lambda name: balance.size(Node("name", value=name))  # noqa: E731
        for name, value in zip(system.parameters, known.tolist()):
            balance.equate(size(name), balance.number(value), weight=3.0)
        for state, rate, initial in zip(system.states, system.given_rates, system.initial):
            balance.equate(size(state) - balance.number(scale), balance.size(rate))
            balance.equate(size(state), balance.size(initial), weight=3.0 if initial.names else 0.3)
        for dose in system.doses:
            balance.equate(size(system.states[dose.state]), balance.size(dose.amount))
            balance.equate(balance.size(dose.time), balance.number(scale), weight=0.1)
        for k, tree in enumerate(self._observed):
            own = (
                y.reshape(len(y), -1)[:, k] if self._output is None else y[X[:, self._output] == k]
            )
            level = np.abs(np.nan_to_num(own)).max(initial=0.0)
            balance.equate(balance.size(tree), balance.number(level), weight=3.0)
        found, early = balance.solve()[: len(known)], times[times > 0][:1]
        # A lag is known only from the readings after it, so it starts before the first.
        for j, name in enumerate(system.parameters):
            if any(name in tree.names for tree in system.event_times) and len(early):
                found[j] *= pace * early[0] / scale
        return found
