"""Reads `priors`. A prior is the equality "quantity == mean", held loosely."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._common.checks import finite_vector
from .._formula import parse_comparisons
from ..constraints.condition import Condition
from ..constraints.parameters import by_name
from ..constraints.patterns import as_text, expand_keys, expand_text
from ..constraints.text import TextCondition
from .terms import PenaltyTerm


class Prior(NamedTuple):
    """A normal belief about a quantity, which `text` writes as a formula."""

    name: str
    text: str
    mean: float
    sd: float

    @property
    def equality(self) -> str:
        """The constraint that it would be, if it were certain."""
        return f"({self.text}) == {self.mean!r}"

    @property
    def label(self) -> str:
        """What errors call it."""
        return f"priors[{self.name!r}]"

    def terms(self, conditions: Iterable[Condition]) -> list[PenaltyTerm]:
        """Return it as penalties, from the rows of its `equality`."""
        return [PenaltyTerm(self.name, "prior", each.rows, self.sd) for each in conditions]

    def of_one_group(self, names: Sequence[str]) -> list[PenaltyTerm]:
        """Return it as a penalty on these parameters."""
        comparisons = parse_comparisons(self.equality, self.label)
        return self.terms(
            TextCondition(replace(each, text=self.name), names, self.label) for each in comparisons
        )


def read_priors(priors: Any, names: Sequence[str]) -> list[Prior]:
    """Check the argument, and resolve its patterns among the parameters' names."""
    if priors is None:
        return []
    if (given := by_name(priors)) is None or not all(isinstance(key, str) for key in given):
        raise TypeError(
            f"priors must be a dict such as {{{names[0]!r}: (mean, sd)}}; got {priors!r:.60}."
        )
    found = []
    # Elsewhere in a key, * is a product.
    for key, value in expand_keys(given, names, "priors", lambda k: "*" in k[:1] + k[-1:]).items():
        pair = finite_vector(value, f"priors[{key!r}]")
        if len(pair) != 2 or pair[1] <= 0:
            raise ValueError(
                f"priors[{key!r}] must be (mean, sd) with sd above 0; got {value!r:.60}. For a "
                "value that is certain, use fixed or a constraint."
            )
        if key in names:
            found.append(Prior(key, as_text(key), *pair.tolist()))
        else:
            found += [Prior(t, t, *pair.tolist()) for t in expand_text(key, names, "priors")]
    return found
