"""Which of two local fits is kept."""

from types import SimpleNamespace

import pytest

from sklearn_mcwal._fitting.local_fit import LocalFit, is_better


def fit(cost, converged=True, violation=0.0, degenerate=False, noise=0.0):
    solution = SimpleNamespace(
        cost=cost,
        residual_norm=(2 * cost) ** 0.5,
        converged=converged,
        valley=None,
        degenerate=degenerate,
        linearization=SimpleNamespace(noise=noise, size=100.0),
    )
    return LocalFit(solution, None, violation)


WINNER_AND_LOSER = {
    "lower cost": (fit(1), fit(1.001)),
    "much lower, though not converged": (fit(1, False), fit(2)),
    "feasible": (fit(9), fit(1, False, 1e-3)),
    "far less infeasible": (fit(9, False, 0.1), fit(1, False, 0.3)),
    "converged at nearly the same cost": (fit(1), fit(1 - 1e-6, False)),
    "the other's cost is bought by a violation": (fit(1), fit(1 - 1e-4, False, 1e-7)),
    "full rank at the same cost": (fit(1), fit(1 - 1e-9, degenerate=True)),
}
TIES = {
    "the same minimum": (fit(1), fit(1 - 1e-9)),
    "exact fits": (fit(1e-30, noise=1e-15), fit(1e-32, noise=1e-15)),
    "about as infeasible": (fit(1, False, 0.3), fit(1, False, 0.2)),
}


@pytest.mark.parametrize(("winner", "loser"), WINNER_AND_LOSER.values(), ids=WINNER_AND_LOSER)
def test_the_better_fit_wins_in_either_order(winner, loser):
    assert is_better(winner, loser)
    assert not is_better(loser, winner)


@pytest.mark.parametrize(("one", "other"), TIES.values(), ids=TIES)
def test_a_tie_keeps_the_older_fit(one, other):
    assert not is_better(one, other)
    assert not is_better(other, one)
