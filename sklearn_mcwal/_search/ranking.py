"""Which of two local fits is the better."""

from .._fitting.local_fit import LocalFit

# Costs within this share of each other belong to the same minimum.
_SAME_COST = 1e-7
# A fit that has not converged may be lower by this share, as its constraints on the curve may
# still fail between their rows.
_UNFINISHED = 1e-5


def is_better(new: LocalFit, old: LocalFit | None) -> bool:
    """Prefer the feasible, then the lower cost, and at the same cost the converged or the older."""
    if old is None:
        return True
    if not (new.is_feasible and old.is_feasible):
        return new.is_feasible or (not old.is_feasible and new.violation < old.violation / 2)
    if same_cost(new, old):
        return (new.solution.converged, new.is_sound) > (old.solution.converged, old.is_sound)
    return new.cost < old.cost


def same_cost(one: LocalFit, other: LocalFit) -> bool:
    """Tell whether the costs differ by no more than tolerances and noise can explain."""
    lower = min(one, other, key=lambda fit: fit.cost).solution
    noise, size = lower.linearization.noise, lower.linearization.size
    margin = _SAME_COST * lower.cost + 10 * noise * (lower.residual_norm + 10 * noise)
    if one.solution.converged != other.solution.converged:  # a slight violation buys some cost
        violation = max(one.violation, other.violation)
        margin += _UNFINISHED * lower.cost + 10 * violation * lower.residual_norm * size
    return abs(one.cost - other.cost) <= margin
