"""What a fitted estimator remembers. Pickles hold these, so they are plain dicts."""

from collections.abc import Sequence
from typing import Any, TypedDict

from .._common.linalg import Array
from ..models._plans import Plan


class Assessment(TypedDict):
    """What the residuals said at the end of the fit.

    Attributes
    ----------
    covariance : list or None
        The fields of a `Covariance`, or None where there are too many parameters.
    count, width : int
        The number of values with weight, and of free directions.
    variance : float
        s², the variance of a weighted residual.
    cost_variance : float
        The rise in twice the cost that goes with one standard error: s², unless the loss is robust.
    squares, scatter, weights, log_weights : float
        Σ w r², Σ w (y − mean)², Σ w and Σ log w.
    noise_variances : ndarray
        For each output, the variance of a new observation, outliers and all.
    steps : ndarray
        A step for each parameter that suits central differences.
    """

    covariance: list[Any] | None
    count: int
    width: int
    variance: float
    cost_variance: float
    absolute_sigma: bool
    squares: float
    scatter: float
    weights: float
    log_weights: float
    noise_variances: Array
    remark: str
    steps: Array


class Record(TypedDict):
    """All that predictions and reports need, whatever becomes of the estimator's parameters.

    `layout` holds the fields of a `Layout`, and `states` the value and limits of each constraint.
    """

    model_fn: Any
    jac: Any
    constraints: Any
    loss: str
    f_scale: float
    plan: Plan
    layout: tuple[int, Sequence[str] | None, tuple[int, ...]]
    lower: Array
    upper: Array
    cost: float
    states: list[tuple[float, float, float]]
    assessment: Assessment
