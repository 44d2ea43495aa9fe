"""Reads `random`: which parameters vary about a population, on which scale, and together."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._common.names import parameter_index, quoted
from .._data.layout import Layout
from .._groups.grouping import Grouping
from ..constraints.patterns import expand_keys

_LOGARITHM = re.compile(r"\s*(?:log|ln)\((.+)\)\s*")


class Effect(NamedTuple):
    """A parameter that is normal among the groups, or log-normal. Those of a `block` correlate."""

    name: str
    is_log: bool
    block: int

    @property
    def label(self) -> str:
        """Its entry of `random`."""
        return f"log({self.name})" if self.is_log else self.name


def listed_effects(random: Any) -> list[Effect]:
    """Check the argument's form. Names may still be patterns, and a lone entry has the block −1."""
    entries = () if random is None else random if isinstance(random, list | tuple) else [random]
    found = []
    for k, entry in enumerate(entries):
        is_block = isinstance(entry, list | tuple)
        for text in entry if is_block else [entry]:
            if not isinstance(text, str):
                raise TypeError(
                    "random must be a list of parameters, such as ['a', 'log(V)'], with a tuple "
                    f"for those that correlate; got {random!r:.60}."
                )
            inner = _LOGARITHM.fullmatch(text)
            found.append(
                Effect(inner[1].strip() if inner else text, bool(inner), k if is_block else -1)
            )
    return found


def _refuse_column(name: str, names: Sequence[str], grouping: Grouping) -> None:
    """Refuse a column's name, unless a parameter that has groups bears it too."""
    if name in names and grouping["indexed"].get(name, grouping["default"]):
        return
    if Layout(*grouping["layout"]).find(name) is None:
        return
    others = [own for own in names if own != name and not own.startswith(f"{name}[")] or names
    example = "intercept" if "intercept" in others else others[0]
    raise ValueError(
        f"random names {name!r}, which is a column of X. It takes the parameters that vary, and by "
        f"takes the column of the groups: write by={name!r}, random=[{example!r}]. The parameters "
        f"are {quoted(others)}."
    )


def read_effects(random: Any, names: Sequence[str], grouping: Grouping) -> list[Effect]:
    """Return the effects, with a number for every block."""
    effects: list[Effect] = []
    for name, is_log, block in listed_effects(random):
        _refuse_column(name, names, grouping)
        if not (grouping["default"] or grouping["indexed"]):
            raise ValueError(
                f"random={random!r:.60} needs groups to vary among. Give by, or write such a "
                "parameter in the formula as a[column]."
            )
        for own in expand_keys({name: None}, names, "random"):
            own = names[parameter_index(own, names, "random")]
            effects.append(Effect(own, is_log, -1 - len(effects) if block < 0 else block))
    keys_of_blocks: dict[int, tuple[int, ...]] = {}
    for k, (name, _, block) in enumerate(effects):
        if name in [each.name for each in effects[:k]]:
            raise ValueError(f"random names {name!r} twice. Name it once.")
        if not (keys := grouping["indexed"].get(name, grouping["default"])):
            raise ValueError(
                f"random names {name!r}, which has no groups to vary among. Give by, or write it "
                f"in the formula as {name}[column]."
            )
        if keys_of_blocks.setdefault(block, keys) != keys:
            raise ValueError(
                f"random has {name!r} in a tuple with a parameter of other labels, so they cannot "
                "correlate. List them apart."
            )
    return effects
