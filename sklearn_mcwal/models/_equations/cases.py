"""Several models that are fitted at once, with the parameters of one name as one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._common.linalg import Array, dense
from ..._data.layout import Layout
from ..._formula import LabelledFormula
from .._build import as_term, build_model, plan_model, positions_read
from .._model import Defaults, Model, Structure
from .._plans import Context, Plan, TermPlan
from .._terms import LabelTest, Term
from .reading import match_labels, match_outputs, output_of_rows


class Cases(Term):
    """A model for each column of y, or for each kind of row. Parameters of one name are one.

    Parameters
    ----------
    models : dict
        Formulas, functions or curves, by the names of y's columns or by the labels of `output`.
    output : int or str, optional
        For a long table, the column of X whose labels say which model each row follows.
    """

    _is_copied_by_output = False

    def __init__(self, models: Mapping[Any, Any], output: int | str | None = None) -> None:
        self.models = models
        self.output = output

    def _cases(self) -> dict[Any, Term]:
        if not isinstance(self.models, Mapping) or not self.models:
            raise TypeError(f"Cases needs a dict of models by name; got {self.models!r:.60}.")
        return {key: as_term(model) for key, model in self.models.items()}

    def _labels(self) -> LabelledFormula:
        return LabelledFormula.joined(term._labels() for term in self._cases().values())

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        own = [
            j for term in self._cases().values() for j in term._label_columns(layout, holds_labels)
        ]
        return own if self.output is None else [*own, layout.position(self.output, "Cases' output")]

    def _inner(self, context: Context) -> tuple[list[Any], Context, list[int]]:
        """Return each output's key, what each model is planned for, and the columns it sees."""
        layout, seen = context.layout, list(range(context.layout.n_columns))
        if self.output is None:
            keys = match_outputs(list(self.models), context, "Cases", True)
        else:
            seen.remove(position := layout.position(self.output, "Cases' output"))
            keys = match_labels(self.models, position, context, "Cases")
            names = layout.names and [layout.names[j] for j in seen]
            layout = Layout(len(seen), names, (len(seen),) if len(seen) > 1 else ())
        levels = {seen.index(j): own for j, own in context.levels.items() if j in seen}
        hints = replace(context.hints, auxiliary=(), responses=())
        return keys, context._replace(layout=layout, hints=hints, outputs=(), levels=levels), seen

    def _columns(self, context: Context) -> list[int]:
        (keys, inner, seen), cases = self._inner(context), self._cases()
        read = {
            seen[j] for key in keys for own in positions_read(cases[key], inner)[1] for j in own
        }
        label = set(range(context.layout.n_columns)).difference(seen)
        return sorted(label.union(read or seen[:1]))

    def _features(self, context: Context) -> Sequence[int | str]:
        columns, names = self._columns(context), context.layout.names
        return [names[j] for j in columns] if names else columns

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        keys, inner, seen = self._inner(context)
        columns = self._columns(context)
        cases = self._cases()
        label = next((i for i, j in enumerate(columns) if j not in seen), None)
        places = [columns.index(j) if j in columns else 0 for j in seen]
        plans = []
        for k, key in enumerate(keys):

            def training(own: list[int], k: int = k) -> Array:
                X = rows()
                return (X if label is None else X[X[:, label] == k])[:, [places[j] for j in own]]

            plans.append(plan_model(cases[key], inner, training, False))
            plans[-1]["columns"] = [places[j] for j in plans[-1]["columns"]]
        names = list(dict.fromkeys(name for plan in plans for name in plan["names"]))
        return TermPlan(
            names=names, keys=keys, cases=plans, data={} if label is None else {"`output": label}
        )

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        terms, names = self._cases(), plan["names"]
        models = [build_model(terms[key], own) for key, own in zip(plan["keys"], plan["cases"])]
        joined = _Joined(models, names, plan["data"].get("`output"), tuple(whole["outputs"]))
        penalties = [
            each._replace(root=each.root @ np.eye(len(names))[index], block=index[each.block])
            for model, index in zip(models, joined.indices)
            for each in model.penalties
        ]
        defaults = Defaults(
            {name: own for model in models for name, own in model.defaults.bounds.items()},
            {name: own for model in models for name, own in model.defaults.starts.items()},
        )
        structure = Structure(
            list(range(len(names))) if all(model.is_linear for model in models) else None,
            all(model.row_wise for model in models),
            noise=max(model.structure.noise for model in models),
        )
        jacobian = joined.jacobian if all(model.jacobian for model in models) else None
        # A term that several cases share counts once.
        distinct = {(each.name, each.root.tobytes()): each for each in penalties}
        return Model(
            names, joined.values, jacobian, structure, defaults, penalties=[*distinct.values()]
        )


class _Joined:
    def __init__(
        self, models: list[Model], names: list[str], label: int | None, outputs: tuple[int, ...]
    ) -> None:
        self._models, self._label, self._outputs = models, label, outputs
        self.indices = [
            np.array([names.index(n) for n in model.names], dtype=int) for model in models
        ]
        self._width = len(models) if label is None else 1

    def _parts(self, X: Array) -> Iterator[tuple[Model, Array, Array, int]]:
        """Yield each model that has rows, with its parameters, those rows and its column of y."""
        cases = None if self._label is None else output_of_rows(X[:, self._label])
        for k, (model, index) in enumerate(zip(self._models, self.indices)):
            if len(rows := np.arange(len(X)) if cases is None else np.flatnonzero(cases == k)):
                yield model, index, rows, k % self._width

    def values(self, X: Array, theta: Array) -> Array:
        found = np.empty((len(X), self._width))
        for model, index, rows, column in self._parts(X):
            found[rows, column] = model.values(X[rows][:, model.columns], theta[index])
        return found.reshape(len(X), *self._outputs)

    def jacobian(self, X: Array, theta: Array) -> Array:
        found = np.zeros((len(X), self._width, len(theta)))
        for model, index, rows, column in self._parts(X):
            assert model.jacobian is not None
            own = model.jacobian(X[rows][:, model.columns], theta[index])
            found[rows[:, None], column, index] = dense(own)
        return found.reshape(-1, len(theta))
