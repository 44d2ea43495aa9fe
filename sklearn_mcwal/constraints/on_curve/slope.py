"""The curve's slope at a point, from seven values at a spacing chosen for that curve."""

import math

import numpy as np

from ..._common.linalg import EPS, Array
from .equalities import Rule
from .section import Section

_CENTRAL = np.arange(-3.0, 4.0)
# The widest spacing is this share of the training range; each of the others is half the last.
_WIDEST, _HALVINGS = 1 / 64, 26


class SlopeRule:
    """Narrows the stencil until truncation gives way to rounding, or to the model's noise."""

    def __init__(self, section: Section, x: float) -> None:
        self._section, self.length = section, 1 / section.span
        # The stencil must not step over what the data resolve, nor over a knot.
        gaps = np.sort(np.abs(section.places - x))
        knots = np.abs(section.knots - x) / 6
        widest = min(
            _WIDEST * section.span,
            gaps[min(2, len(gaps) - 1)] or math.inf,
            knots[knots > 1e-7 * section.span].min(initial=math.inf),
        )
        steps = 2.0 ** (math.floor(math.log2(widest)) - np.arange(_HALVINGS))
        steps = np.maximum(steps, 4 * np.spacing(abs(x)))
        self._rules = [self._rule(x, step) for step in steps]

    def _rule(self, x: float, step: float) -> Rule:
        """Near or beyond an end of the data, look only toward them: the model may end there."""
        places = self._section.places
        side = int(x - 3 * step < places[0]) - int(x + 3 * step > places[-1])
        points = x + step * (_CENTRAL + 3 * side)
        powers = np.vander((points - x) / step, increasing=True).T
        return Rule(points, np.linalg.solve(powers, np.eye(len(points))[1]) / step)

    def improve(
        self, rule: Rule | None, contexts: list[int], theta: Array, tolerance: float
    ) -> tuple[Rule, str]:
        """Return `rule` if it agrees with the best spacing's, and else that one."""
        rules = self._rules + ([] if rule is None else [rule])
        values = self._section.values(np.concatenate([r.x for r in rules]), contexts, theta)
        terms = values * np.concatenate([r.weights for r in rules])[:, None]
        terms = terms.reshape(len(contexts), len(rules), len(_CENTRAL), -1)
        slopes = terms.sum(axis=2)
        size = self._section.level * self.length
        changes = (np.abs(np.diff(slopes[:, :_HALVINGS], axis=1)) / size).max(axis=(0, 2))
        rounding = (EPS * np.abs(terms).sum(axis=2) / size).max(axis=(0, 2))
        errors = np.nan_to_num(changes + rounding[: _HALVINGS - 1], nan=np.inf)
        best = 0
        for k, error in enumerate(errors):
            if error < errors[best]:
                best = k
            if errors[best] < tolerance / 100 or (k > best + 2 and errors[best] < 1e-2):
                break
        gap = (np.abs(slopes[:, -1] - slopes[:, best]) / (size + np.abs(slopes[:, best]))).max()
        if rule is not None and gap <= tolerance + 4 * errors[best]:
            return rule, ""
        return self._rules[best], ""
