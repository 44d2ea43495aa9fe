"""A point that is put up for judgement, with all that the tests may look point."""

from collections.abc import Callable
from typing import NamedTuple

from ..iterates.iterate import Iterate
from ..problem.problem import Problem, Sample
from ..settings import Settings
from ..steps.subproblem import Step


class Candidate(NamedTuple):
    """Where the inner loop ended.

    `merit` evaluates Φ. `step` is Newton's step from the point, and `stationary` tells that the
    inner loop stopped on it rather than for lack of progress. `least_violation` is the smallest
    violation that the run has reached.
    """

    problem: Problem
    settings: Settings
    point: Iterate
    merit: Callable[[Sample], float]
    step: Step
    stationary: bool
    least_violation: float
