"""The trust region's radius Δ, and how the ratio ρ changes it."""

from .steps.subproblem import Step

# Ratios ρ of actual to predicted decrease: to take a step, to keep the radius, and to grow it.
ACCEPTABLE, FAIR, VERY_GOOD = 1e-4, 0.25, 0.75
# The radius grows to these multiples of a very good step, with a second-order correction or not.
_CORRECTED_GROWTH, _GROWTH = 2.0, 3.0
# Until a step has failed, a ρ this near 1 suggests linear residuals, and Δ grows by this factor.
_LINEAR, _LINEAR_GROWTH = 1e-4, 1e3


class Radius:
    """Δ, in the scaled variables."""

    def __init__(self, value: float) -> None:
        self.value, self._has_shrunk = value, False

    def update(self, step: Step, ratio: float, corrected: bool) -> None:
        """Grow, keep or shrink the radius after this step."""
        if ratio >= VERY_GOOD:
            growth = _CORRECTED_GROWTH if corrected else _GROWTH
            if step.limited and abs(1 - ratio) < _LINEAR and not (corrected or self._has_shrunk):
                growth = _LINEAR_GROWTH
            self.value = max(self.value, growth * step.length)
        elif not ratio >= FAIR:
            # Minimise the parabola through Φ's value and slope at 0, and its value at the step.
            self.value = min(max(1 / (2 - ratio), 0.1), 0.5) * min(step.length, self.value)
            self._has_shrunk = True
