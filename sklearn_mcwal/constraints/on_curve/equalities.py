"""Equalities on the curve: a weighted sum of its values must equal a target."""

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._common.checks import DOMAIN_ERRORS
from ..._common.linalg import DENSE_LIMIT, EPS, Array, all_finite, dense, irregular_signs
from ...solver import Rows
from ..condition import Condition, Review
from .band import Band
from .section import Section

_CONTEXTS_PER_ROUND = 3
# The first rule is accurate to this share of the size of its result.
_RULE_ERROR = 1e-9


@dataclass(frozen=True, slots=True)
class Rule:
    """The sum of `weights` times the curve at `x`. `parts` is what its maker needs to refine it."""

    x: Array
    weights: Array
    parts: Array | None = None


class RuleMaker(Protocol):
    """Chooses the points for a value, a slope or an area."""

    length: float  # y times this has the units of the result

    def improve(
        self, rule: Rule | None, contexts: list[int], theta: Array, tolerance: float
    ) -> tuple[Rule, str]:
        """Return `rule` if it is accurate at `theta`, or else a better one, and any obstacle."""


class ValueAt:
    """The curve's value at one point."""

    length = 1.0

    def __init__(self, x: float) -> None:
        self._rule = Rule(np.array([x]), np.ones(1))

    def improve(
        self, rule: Rule | None, contexts: list[int], theta: Array, tolerance: float
    ) -> tuple[Rule, str]:
        """Return the one rule, which is exact."""
        return self._rule, ""


class CurveEquality(Condition):
    """A value, slope or area equals `target` for each output, in every context."""

    on_curve = True
    _rule: Rule

    def __init__(self, label: str, section: Section, maker: RuleMaker, target: Array) -> None:
        self._label, self._section, self._maker, self._target = label, section, maker, target
        self._contexts = [0]

    def begin(self, theta: Array) -> Condition:
        """Return the condition with a rule that suits the start."""
        fresh = copy.copy(self)
        fresh._contexts, section = [0], self._section
        if section.is_linear and len(theta) <= DENSE_LIMIT:  # the rule must suit every term
            theta = section.level.max() * irregular_signs(len(theta)) / self.term_sizes()
            theta = np.clip(theta, *section.bounds)
        fresh._rule = self._maker.improve(None, [0], theta, _RULE_ERROR)[0]
        fresh.rows = fresh._build(theta)
        if all(fresh._holds_at(point) for point in section.points_near(theta)):
            fresh.relax()
        return fresh

    def _holds_at(self, theta: Array) -> bool:
        try:
            values = self._section.values(self._rule.x, [0], theta)
        except DOMAIN_ERRORS:
            return False
        return bool(
            (np.abs(self._rule.weights @ values - self._target) <= _RULE_ERROR * self._size).all()
        )

    @property
    def _size(self) -> Array:
        return np.abs(self._target) + self._section.level * self._maker.length

    def relax(self) -> None:
        """Make the rows 0 = 0, until a review finds the equality violated.

        This is for one that holds whatever the parameters, as a symmetric peak is flat on top. Its
        row would hold nothing but the rule's error.
        """
        rows, zeros = self.rows, np.zeros(len(self.rows.lower))
        matrix = np.zeros((len(zeros), len(self._section.bounds[0])))
        self._contexts = []
        self.rows = Rows(rows.label, zeros, zeros, matrix, names=rows.names)

    def term_sizes(self) -> Array:
        """Return the size of each term of a linear model over the data, and never 0."""
        section = self._section
        if section.model.jacobian is None or not section.is_linear:
            return np.ones(len(section.origin))
        design = dense(section.model.jacobian(section.points(section.places, [0]), section.origin))
        sizes = np.abs(design).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def _build(self, theta: Array) -> Rows:
        count, rule = len(self._contexts), self._rule
        points = self._section.points(rule.x, self._contexts)
        weights = rule.weights[:, None].repeat(count, axis=1)
        matrix = Band(weights, np.arange(count) * len(rule.x), len(self._target))
        rows = self._section.rows(self._label, points, matrix, (self._target, self._target), theta)
        if len(self._target) > 1:
            rows.names = [f"{self._label}[{k}]" for k in range(len(self._target))] * count
        return rows

    def review(self, theta: Array, aim: float, noise: float) -> Review:
        """Check the rule's accuracy, and then the equality in the contexts that have no row."""
        section, noise = self._section, 10 * max(noise, EPS)
        rule, obstacle = self._maker.improve(
            self._rule, self._contexts or [0], theta, max(aim / 10, noise)
        )
        changed, self._rule = rule is not self._rule, rule
        values = section.values(rule.x, list(range(len(section.contexts))), theta)
        if not all_finite(values):
            return Review(np.inf, False, f"{self._label} fails: the curve is undefined there")
        off = np.abs(rule.weights @ values - self._target)
        off -= noise * (np.abs(rule.weights) @ np.abs(values))
        shares = (off / self._size).max(axis=1)
        if not changed:  # the solver has judged these rows, against the size of their terms
            shares[self._contexts] = 0.0
        worst = np.argsort(-shares)[:_CONTEXTS_PER_ROUND].tolist()
        more = [c for c in worst if shares[c] > aim and c not in self._contexts]
        self._contexts = self._contexts + more
        changed = bool(more or (changed and self._contexts))
        if changed:
            self.rows = self._build(theta)
        violation = np.inf if obstacle else max(float(shares.max()), 0.0)
        remark = f"{self._label} fails" + (f": {obstacle}" if obstacle else f" by {violation:.1e}")
        return Review(violation, changed, remark)

    def describe(self, theta: Array, rows: Rows, values: Array) -> list[tuple[float, float, float]]:
        """Return each output's value in the first context."""
        reached = (values - rows.lower)[: len(self._target)] + self._target
        return list(zip(reached.tolist(), self._target.tolist(), self._target.tolist()))
