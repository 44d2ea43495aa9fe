"""Starts at which the model is huge or flat. What was true there must not excuse a poor fit."""

import numpy as np
import pytest

from sklearn_mcwal import solve
from sklearn_mcwal.solver import Residuals, linearize_at, read_bounds


def meyer(b):
    y = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820]
    return b[0] * np.exp(b[1] / (np.arange(50, 126, 5) + b[2])) - [*y, 3307, 2872]


def onion(b):
    y = [16.08, 33.83, 65.8, 97.2, 191.55, 326.2, 386.87, 520.53, 590.03, 651.92, 724.93, 699.56]
    return b[0] / (1 + np.exp(b[1] - b[2] * np.arange(1, 16))) ** (1 / b[3]) - [
        *y, 689.96, 637.56, 717.41,
    ]  # fmt: skip


# NIST's MGH10 and Rat43, with their certified Σr².
@pytest.mark.parametrize(
    ("fun", "start", "least"),
    [
        (meyer, [3, 1.15e6, 1.92e4], 87.945855171),
        (meyer, [0.0175, 13231, 160], 87.945855171),
        (meyer, [0.015266389427046553, 5016.741266338466, 126.03893042902986], 87.945855171),
        (
            onion,
            [190.67756729041804, 61.12657796029854, 1.2935422548892912, 1.077573242963182],
            8786.404908,
        ),
    ],
)
def test_converged_means_the_certified_minimum(fun, start, least):
    result = solve(fun, start)
    assert not result.success or 2 * result.cost == pytest.approx(least)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_a_solution_at_zero_is_still_exact(power):
    result = solve(lambda x: [(x[0] + x[1]) ** power, (x[0] - 2 * x[1]) ** power], [3, -1])
    assert result.success
    assert np.abs(result.x).max() < 1e-7


def test_difference_steps_that_grew_on_a_flat_are_not_kept():
    objective, x = Residuals(meyer, None, read_bounds(None, list("abc"))), np.array([0.1, 4e3, 250])
    objective.differences.steps[2] = 1e170
    with np.errstate(all="ignore"):
        found = linearize_at(objective, x).jacobian[:, 2]
    shifted = np.arange(50, 126, 5) + x[2]
    assert found == pytest.approx(-x[0] * np.exp(x[1] / shifted) * x[1] / shifted**2, rel=1e-5)
