"""What can stand in a sum or a product of curves, and those combinations themselves."""

import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

from sklearn.base import BaseEstimator, clone

from .._common.linalg import Array
from .._common.names import number_repeats
from .._data.layout import Layout
from .._data.table import Table
from .._formula import (
    ByLabel,
    LabelledFormula,
    outer_terms,
    parse_formula,
    rewritten,
    split_labels,
    split_smooths,
    written_value,
)
from ._formula_names import Names, question_names, question_response, sort_names
from ._model import Model
from ._plans import Context, Plan, TermPlan
from ._smooths import Basis, plan_smooth, planning_rows
from ._text import LINKS, formula_model, with_bases

# A combination's value, and its derivative with respect to the value of each of its leaves.
Combined: TypeAlias = tuple[Any, list[Any]]
# Tells whether column j holds labels. If the switch is on, those that spell numbers count too.
LabelTest: TypeAlias = Callable[[int, bool], bool]
_LINK = re.compile(r"[\w.]+\s*\((.*)\)", re.DOTALL)


class Written(NamedTuple):
    """The texts of a leaf's columns, any labels that each holds, and its parameters' values."""

    columns: list[str]
    labels: list[list[Any] | None]
    parts: list[ByLabel]

    @property
    def values(self) -> list[str]:
        """The parameters' texts."""
        return [*map(written_value, self.parts)]


class Term(BaseEstimator):
    """Anything that combines by ``+``, ``-`` and ``*``, also with a formula or a number."""

    __array_ufunc__ = None  # so that a NumPy number on the left defers to these methods
    # Whether each column of y gets a copy of the parameters. If not, the term gives all columns.
    _is_copied_by_output = True
    # Whether a y of one column is an output like any other, and not a mistake for a vector.
    _keeps_one_column = True

    def __add__(self, other: Any) -> "Term":
        return _joined(Sum, self, other)

    def __radd__(self, other: Any) -> "Term":
        return _joined(Sum, other, self)

    def __mul__(self, other: Any) -> "Term":
        return _joined(Product, self, other)

    def __rmul__(self, other: Any) -> "Term":
        return _joined(Product, other, self)

    def __neg__(self) -> "Term":
        return Negated([self])

    def __sub__(self, other: Any) -> "Term":
        term = _as_operand(other)
        return NotImplemented if term is None else self + -term

    def __rsub__(self, other: Any) -> "Term":
        return _joined(Sum, other, -self)

    def _terms(self) -> list["Term"]:
        """Return the terms of the outer sum."""
        return [self]

    def _leaves(self) -> list["Term"]:
        """Return the single curves and formulas, from left to right."""
        return [self]

    def _combine(self, values: Iterator[Any]) -> Combined:
        """Combine the values of the leaves, which are taken in turn."""
        return next(values), [1.0]

    def _name(self) -> str:
        """Return the name by which a combination knows this part of it."""
        return type(self).__name__.lower()

    def _is_always_real(self) -> bool:
        return type(self).__module__.startswith(__package__)

    def _has_default_time(self) -> bool:
        """Tell whether it integrates over the first column, for want of a `feature`."""
        return False

    def _title(self) -> str:
        """Return the model as the summary's title shows it."""
        return repr(self)

    def _check_input(self, X: Table) -> None:
        """Refuse an X that the term cannot take."""
        if X.is_sparse:
            raise TypeError(
                "X is sparse, which only the linear model takes. Pass dense data, from X.toarray()."
            )

    def _labels(self) -> LabelledFormula:
        """Return what the term says of groups."""
        return split_labels("")

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        """Return the columns of X that it reads as labels."""
        return []

    def _summands(self, plan: Plan) -> Mapping[str, "Term"] | None:
        """Return the parts of a leaf that is itself a sum, by name."""
        return None if self._is_copied_by_output else {self._name(): self}

    def _states(self) -> Mapping[str, "Term"]:
        """Return each state of a differential equation, as a term with the same plan."""
        raise ValueError("predict_states needs a model_fn that is a models.ODE. Use predict.")

    def _features(self, context: Context) -> Sequence[int | str] | None:
        """Return the columns that a leaf reads, by index or name; None for all."""
        raise NotImplementedError

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        """Return a leaf's "names", and what it takes from `rows()`: its training columns."""
        raise NotImplementedError

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        """Return a leaf as a model of its own columns."""
        raise NotImplementedError

    def _written(self, plan: TermPlan, texts: Written) -> str:
        """Return a fitted leaf as a formula."""
        raise ValueError(
            f"to_formula has no formula for the model {self._title():.60}. Write model_fn as one, "
            f"or export a table of predict."
        )

    def _joined_texts(self, leaves: Iterator[str]) -> str:
        """Combine the formulas of the leaves, which are taken in turn."""
        return next(leaves)


class Formula(Term):
    """A formula, alone or among curves.

    Parameters
    ----------
    text : str
        The formula.
    """

    _is_copied_by_output = _keeps_one_column = False

    def __init__(self, text: str) -> None:
        self.text = text

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return repr(self.text)

    def _title(self) -> str:
        return self.text

    def _is_always_real(self) -> bool:
        return not parse_formula(self._labels().text, "model_fn").tree.is_complex

    def _labels(self) -> LabelledFormula:
        return split_labels(split_smooths(self.text)[0])

    def _summands(self, plan: Plan) -> Mapping[str, Term]:
        texts = outer_terms(self.text)
        if (
            len(texts) == 1
            and "bases" in plan["terms"][0]
            and (inside := _LINK.fullmatch(texts[0]))
        ):
            has_link = parse_formula(self._labels().text, "model_fn").tree.operation in LINKS
            texts = outer_terms(inside[1]) if has_link else texts
        return dict(zip(number_repeats(texts), map(Formula, texts)))

    def _names(self, context: Context) -> Names:
        return sort_names(split_labels(split_smooths(self.text, True)[0]).text, context)

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        for name, call in split_smooths(self.text)[1].items():
            if any(holds_labels(j, False) for j in layout.positions_of(call.columns)):
                raise ValueError(
                    f"{name} is a smooth of a column of text. For an effect of each label, write "
                    "b[column], or use models.Additive()."
                )
        return []

    def _features(self, context: Context) -> Sequence[int | str]:
        if context.is_alone and context.outputs and context.outputs[0] > 1:
            raise ValueError(
                f"y has {context.outputs[0]} columns, but a formula gives one. Fit each column, or "
                "write model_fn as a function that returns them all."
            )
        found, names = self._names(context), context.layout.names
        return [names[j] for j in found.columns] if found.by_name and names else found.columns

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        found = self._names(context)
        question_names(found, context)
        question_response(self._labels().text)
        if not (smooths := split_smooths(self.text)[1]):
            return {"names": found.parameters, "data": found.data}
        X, bases = planning_rows(rows()), {}
        for name, (columns, options) in smooths.items():
            for column in set(columns).difference(found.data):
                raise ValueError(f"model_fn says {name}, but {column!r} is no column of X.")
            bases[name] = plan_smooth(name, X, [found.data[c] for c in columns], **options)
        return with_bases(found.parameters, found.data, bases)

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        return formula_model(self._labels().text, plan, whole["is_complex"])

    def _written(self, plan: TermPlan, texts: Written) -> str:
        names, first = {name: texts.columns[j] for name, j in plan["data"].items()}, 0
        for name in plan.get("variables", plan["names"]):
            basis = plan.get("bases", {}).get(name)
            own = texts.parts[first : (first := first + (1 if basis is None else basis["size"]))]
            names[name] = (
                written_value(own[0])
                if basis is None
                else f"({Basis(basis).written(texts.columns, texts.labels, own)})"
            )
        return rewritten(self._labels().text, names)


class Combination(Term):
    """Curves that are joined by one operation.

    Parameters that repeat are numbered from the left: `center_1`, `center_2`. For `set_params`
    and grid searches, each part goes by its class's name in lower case, numbered in the same way:
    ``model_fn__polynomial__degree``.

    Parameters
    ----------
    terms : list of curves
        The parts.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms

    def _leaves(self) -> list[Term]:
        return [leaf for term in self.terms for leaf in term._leaves()]

    def _is_always_real(self) -> bool:
        return all(term._is_always_real() for term in self.terms)

    def _labels(self) -> LabelledFormula:
        return LabelledFormula.joined(term._labels() for term in self.terms)

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        return [j for term in self.terms for j in term._label_columns(layout, holds_labels)]

    def _named_terms(self) -> dict[str, Term]:
        return dict(zip(number_repeats([term._name() for term in self.terms]), self.terms))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `terms`, and if `deep`, each part and its own options by name."""
        params: dict[str, Any] = {"terms": self.terms}
        for name, term in self._named_terms().items() if deep else ():
            params[name] = term
            params |= {f"{name}__{key}": value for key, value in term.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set the parts or their options. The curves that were combined are left as they are."""
        self.terms = params.pop("terms", self.terms)
        terms = {name: clone(params.pop(name, t)) for name, t in self._named_terms().items()}
        for key, value in params.items():
            name, _, option = key.partition("__")
            if name not in terms:
                raise ValueError(f"Invalid parameter {key!r} for {self}. Its terms are {[*terms]}.")
            terms[name].set_params(**{option: value})
        self.terms = list(terms.values())
        return self


class Sum(Combination):
    """A sum of curves, as ``+`` and ``-`` make it."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        rest = (
            f" - {repr(t)[1:]}" if isinstance(t, Negated) else f" + {t!r}" for t in self.terms[1:]
        )
        return repr(self.terms[0]) + "".join(rest)

    def _terms(self) -> list[Term]:
        return [part for term in self.terms for part in term._terms()]

    def _joined_texts(self, leaves: Iterator[str]) -> str:
        return " + ".join(f"({term._joined_texts(leaves)})" for term in self.terms)

    def _combine(self, values: Iterator[Any]) -> Combined:
        parts = [term._combine(values) for term in self.terms]
        return sum(value for value, _ in parts), [slope for _, own in parts for slope in own]


class Product(Combination):
    """A product of curves, as ``*`` makes it."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return " * ".join(map(_bracketed, self.terms))

    def _joined_texts(self, leaves: Iterator[str]) -> str:
        return "*".join(f"({term._joined_texts(leaves)})" for term in self.terms)

    def _combine(self, values: Iterator[Any]) -> Combined:
        factors, slopes = zip(*(term._combine(values) for term in self.terms))
        others = [math.prod(factors[:i] + factors[i + 1 :]) for i in range(len(factors))]
        return others[0] * factors[0], [
            o * slope for o, own in zip(others, slopes) for slope in own
        ]


class Negated(Combination):
    """A curve that is subtracted; `terms` holds just that one."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"-{_bracketed(self.terms[0])}"

    def _name(self) -> str:
        return self.terms[0]._name()

    def _joined_texts(self, leaves: Iterator[str]) -> str:
        return f"-({self.terms[0]._joined_texts(leaves)})"

    def _terms(self) -> list[Term]:
        return [Negated([term]) for term in self.terms[0]._terms()]

    def _combine(self, values: Iterator[Any]) -> Combined:
        value, slopes = self.terms[0]._combine(values)
        return -value, [-slope for slope in slopes]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `terms`, and if `deep`, the options of the curve."""
        return (self.terms[0].get_params() if deep else {}) | {"terms": self.terms}

    def set_params(self, **params: Any) -> Self:
        """Set the options of a copy of the curve."""
        self.terms = [clone(params.pop("terms", self.terms)[0]).set_params(**params)]
        return self


def _bracketed(term: Term) -> str:
    return f"({term!r})" if isinstance(term, Sum) else repr(term)


def _as_operand(value: Any) -> Term | None:
    if isinstance(value, numbers.Real):
        value = repr(float(value))
    return Formula(value) if isinstance(value, str) else value if isinstance(value, Term) else None


def _joined(kind: type[Combination], *operands: Any) -> Term:
    terms: list[Term] = []
    for term in map(_as_operand, operands):
        if term is None:
            return NotImplemented
        terms += term.terms if isinstance(term, kind) else [term]
    return kind(terms)
