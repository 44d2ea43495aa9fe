"""The ways in which errors may be correlated."""

from typing import Any

from sklearn.base import BaseEstimator


class AR1(BaseEstimator):
    """Errors that correlate as ρ^distance, with ρ by maximum likelihood.

    Parameters
    ----------
    along : str or int, optional
        The column of X in which distance is measured; ρ is then in [0, 1). By default distance is
        in rows, within each series, and ρ is in (−1, 1).
    within : str, int or list of them, optional
        The columns of X whose labels are independent series. Groups and outputs always are.

    Examples
    --------
    >>> from sklearn_mcwal import AR1, ConstrainedLeastSquaresRegressor
    >>> y = [1.2, 2.3, 3.2, 3.9, 4.7, 5.8, 7.1, 8.3, 9.2, 9.9]
    >>> fit = ConstrainedLeastSquaresRegressor("a + b*x", correlation=AR1()).fit(range(10), y)
    >>> round(fit.noise_params_["rho"], 1)
    0.5
    """

    def __init__(self, along: int | str | None = None, within: Any = None) -> None:
        self.along = along
        self.within = within
