"""Names such as `price_*`, which stand for every parameter that they match."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._common.names import quoted

# In a string, * is a wildcard only where no product could go on, or between backticks.
_PATTERN = r"`[^`]*\*[^`]*`|(?:s\([^()]*\)|[^\W\d])?[\w.]*\*(?=\s*(?:[<>=≤≥),]|and\b|$))"
_IN_TEXT = re.compile(
    rf"(?P<total>sum|mean)\s*\(\s*(?P<of>{_PATTERN})\s*\)|(?P<each>{_PATTERN})|`[^`]*`"
)


def matches(pattern: str, names: Sequence[str], argument: str) -> list[str]:
    """Return the names that a pattern stands for. An exact name wins."""
    if pattern in names:
        return [pattern]
    rule = re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))), re.DOTALL)
    if not (found := list(filter(rule.fullmatch, names))):
        raise ValueError(
            f"{argument} has the pattern {pattern!r}, which matches no parameter. They are "
            f"{quoted(names)}."
        )
    return found


def expand_keys(
    given: Mapping[Any, Any],
    names: Sequence[str],
    argument: str,
    is_pattern: Callable[[str], bool] = lambda key: "*" in key,
) -> dict[Any, Any]:
    """Return a dict in which each pattern has given its value to the names that have none."""
    patterns = [
        key for key in given if isinstance(key, str) and is_pattern(key) and key not in names
    ]
    found = {key: value for key, value in given.items() if key not in patterns}
    sources: dict[str, str] = {}
    for pattern in patterns:
        for name in (name for name in matches(pattern, names, argument) if name not in given):
            if not np.array_equal(found.setdefault(name, given[pattern]), given[pattern]):
                raise ValueError(
                    f"{argument} has the patterns {sources[name]!r} and {pattern!r}, which "
                    f"disagree on {name!r}. Give it a value by its own name."
                )
            sources[name] = pattern
    return found


def has_pattern(text: Any) -> bool:
    """Tell whether this is a string with a pattern in it."""
    is_starred = isinstance(text, str) and "*" in text
    return is_starred and any(match["of"] or match["each"] for match in _IN_TEXT.finditer(text))


def as_text(name: str) -> str:
    """Write a parameter's name as a formula does."""
    return name if name.isidentifier() else f"`{name}`"


def expand_text(text: str, names: Sequence[str], argument: str) -> list[str]:
    """Write out each sum and mean of a pattern, and repeat the text for what any other matches."""
    lone = {m["each"].strip("`") for m in _IN_TEXT.finditer(text) if m["each"]}.difference(names)
    if len(lone) > 1:
        clauses = re.split(r"\band\b", text)
        if len(clauses) > 1:
            return [each for own in clauses for each in expand_text(own.strip(), names, argument)]
        raise ValueError(
            f"{argument} compares the patterns {quoted(sorted(lone))}. Use one in each string, or "
            "put them inside sum(...) or mean(...)."
        )

    def written(name: str | None, match: re.Match[str]) -> str:
        if match["total"]:
            own = matches(match["of"].strip("`"), names, argument)
            total = f"({' + '.join(map(as_text, own))})"
            return total if match["total"] == "sum" else f"({total}/{len(own)})"
        is_lone = name is not None and (match["each"] or "").strip("`") in lone
        return as_text(str(name)) if is_lone else match[0]

    chosen = matches(min(lone), names, argument) if lone else [None]
    return [_IN_TEXT.sub(lambda m: written(name, m), text) for name in chosen]  # noqa: B023
