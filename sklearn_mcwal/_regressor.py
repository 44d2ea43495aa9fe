"""The estimator: validate, pose the problem, solve, publish.

What only some users ask of a fit is imported when they ask.
"""

import copy
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._attributes import fitted_attributes
from ._common.checks import check_choice, check_switch
from ._common.linalg import Array
from ._core.problem import Arguments, Problem
from ._correlation import AR1
from ._data.dask_arrays import in_memory
from ._data.dataset import Dataset
from ._data.finite_values import AllowedGaps
from ._data.table import Table
from ._data.targets import Observations, question_observations, question_outputs, read_targets
from ._formats import FORMAT, migrated
from ._groups.noise_columns import NoiseColumns
from ._inference.bands import check_band
from ._inference.fit import Fit
from ._inference.record import Record, record_of
from ._inference.reposing import observations, posed_again
from ._inference.scoring import r_squared
from ._likelihoods.choosing import LIKELIHOODS, likelihood_named
from ._notes import give_warnings
from ._search.options import SearchOptions
from ._solving.solve import WarmStart, solve_problem
from .constraints.other_forms import Restrictions, in_our_forms
from .models import Linear
from .models._build import as_term, builders_of
from .models._terms import Term
from .solver import Settings, warn_of_ignored_options

if TYPE_CHECKING:
    from ._after.bootstrap import Bootstrap
    from ._inference.summary import Summary

# The arguments that a fit remembers, besides its constraints.
_DEFINING = (
    "model_fn", "jac", "loss", "f_scale", "quantile", "noise", "noise_by", "noise_by_output",
    "correlation", "absolute_sigma", "nan_policy", "by", "random",
)  # fmt: skip


class ConstrainedLeastSquaresRegressor(RegressorMixin, BaseEstimator):
    """Fit a curve by least squares, under constraints on its parameters or its shape.

    This minimises ½ Σ wᵢ (model(X; θ)ᵢ − yᵢ)², with ``w = sample_weight / sigma**2``, by Pierre
    Borie's MCWAL method. Bounds and linear constraints hold exactly at every step.

    Parameters
    ----------
    model_fn : str, callable, curve or None, default=None
        A formula such as ``"a*exp(-k*time)"``; a function ``f(X, theta)``, ``f(x, a, b)`` or
        ``f(conc, temp, a, b)``; or a curve from `sklearn_mcwal.models`. None is a linear model.
    constraints : constraint or list of constraints, optional
        Strings such as ``"a + b == 1"``; constraints on the curve such as ``Increasing()``;
        SciPy's ``LinearConstraint``, ``NonlinearConstraint`` and dicts; or a function ``h`` with
        ``h(theta) = 0``.
    bounds : dict, Bounds, (lower, upper) or list of pairs, optional
        Limits on the parameters, as in ``{"k": (0, None)}``. The model is never called outside.
    hessian : {"lm", "gn", "qn", "adaptive", "exact"}, default="lm"
        The model of the residuals' curvature; see `solve`.
    p0 : sequence or dict, optional
        The start. It need not be feasible. Values that are missing are searched for.
    fixed : dict, optional
        Parameters to hold, as in ``{"c": 0}``.
    jac : callable, optional
        The derivatives of a `model_fn` that is a function. It has the same signature, and returns
        a dense or sparse matrix with a column for each parameter.
    priors : dict, optional
        Normal beliefs about parameters or formulas of them, as in ``{"K": (mean, sd)}``. The fit
        is then the posterior mode, and its errors include them.
    by : str, int or list of them, optional
        The columns of X that hold each row's group. Every parameter then has a value in each
        group, but those in `shared`. In a formula, ``a[well]`` does this for one parameter.
    by_output : bool, default=False
        Whether each column of y is a group.
    shared : list of str, optional
        The parameters that have one value for all groups.
    random : list, optional
        The parameters that vary normally among the groups, about a population's value. "log(V)" is
        log-normal, and those in a tuple correlate. The others are then shared, unless `shared`
        says.
    noise : str or None, default=None
        How y scatters. None is normal errors of the sizes that `fit` is given. "poisson" is for
        counts, and "binomial" for shares, with the trials as `sample_weight`. "relative" makes the
        errors proportional to the curve, and "power" to a fitted power of it; "combined" adds a
        floor to a share of it. "negative_binomial", "quasipoisson" and "quasibinomial" are for
        counts and shares that scatter more.
    noise_by : str or int, optional
        A column of X, each of whose labels gets a variance of its own.
    noise_by_output : bool, default=False
        Whether each column of y gets a variance of its own.
    correlation : AR1, optional
        How the errors of neighbouring readings correlate.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or is left out and counted in the summary.
    loss : {"linear", "huber", "soft_l1", "cauchy", "quantile"}, default="linear"
        As in ``scipy.optimize.least_squares``, applied to the weighted residuals; or the pinball
        loss of quantile regression.
    f_scale : float, default=1.0
        The weighted residual beyond which a robust loss gives way.
    quantile : float, default=0.5
        For ``loss="quantile"``, the share of the readings that lie below the curve.
    absolute_sigma : bool, default=False
        Whether the weights give the true variances, rather than only their ratios.
    tr_solver : {"auto", "exact", "cg"}, default="auto"
        How steps are computed; see `solve`.
    tol : float, default=2e-7
        Relative accuracy sought in the parameters.
    constraint_tol : float, default=1e-9
        Violation allowed in a nonlinear constraint, relative to the size of its terms.
    max_iter : int, default=1000
        Most iterations from each start.
    n_starts : "auto" or int, default="auto"
        "auto" searches if `p0` is incomplete, if the fit from it fails, or if its curve does not
        follow the data. An integer means exactly that many starts, the first of them `p0`.
    warm_start : bool, default=False
        Whether to start from the last fit, if that has the same parameters.
    n_jobs : int, optional
        The number of joblib workers for starts or separate fits, and of threads for blocks of rows.
    random_state : int, RandomState or Generator, optional
        Seeds the search for starts. None is a fixed seed, so fits repeat.
    verbose : int, default=0
        1 shows a progress bar, and 2 a table of the iterations.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The parameters, fixed ones included.
    param_names_ : list of str
        Their names.
    named_params_ : dict
        The parameters by name.
    groups_ : ndarray
        For a fit by group, the labels in order.
    random_covariance_ : DataFrame
        The covariance of the random effects, by the entries of `random`.
    noise_params_ : dict
        What was learnt of the noise: "sd" or "sd[label]", "power", "share", "theta", "dispersion"
        and "rho". Separate fits have an array of each.
    noise_power_ : float or ndarray
        For ``noise="power"``, the power. Separate fits have one for each group.
    coef_, intercept_ : ndarray, and float or ndarray
        For the linear model, as in ``LinearRegression``.
    constraint_names_ : list of str
        One for each constraint row, in the order given. An inequality on the curve has one.
    multipliers_ : ndarray of shape (n_constraints,)
        Minus the derivative of the cost with respect to each limit: positive at an upper limit,
        negative at a lower one, and zero where inactive.
    active_constraints_ : ndarray of bool, of shape (n_constraints,)
        Whether each is at a limit.
    bound_multipliers_ : ndarray of shape (n_params,)
        The same for the bounds. NaN for a fixed parameter of a function that has no `jac`.
    converged_ : bool
        Whether the point is a feasible local minimum, by first- and second-order tests.
    status_ : {"converged", "max_iter", "infeasible", "stalled"}
        How the fit ended. All but the first give a ``ConvergenceWarning``.
    message_ : str
        The same in words, with what to try.
    cost_, optimality_, constraint_violation_ : float
        The data's cost, the relative projected gradient and the worst relative violation.
    n_iter_ : int
        Iterations from the start that gave the result.
    n_fev_ : int
        Calls of the model, from all starts.
    history_ : dict of ndarray
        `cost`, `constraint_violation`, `optimality`, `penalty` and `radius`, by iteration.
    edf_ : int or float
        The effective number of parameters: the free directions that the data identify, less what
        penalties take.
    dof_ : int or float
        The number of values with weight, less `edf_`.
    log_likelihood_ : float
        The log likelihood of the data, or NaN under a quasi family or a robust or quantile loss.
    smoothing_ : dict
        The weight of each smooth, with a pair for a surface, and any ``"alpha"``.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    Examples
    --------
    >>> from sklearn_mcwal import ConstrainedLeastSquaresRegressor
    >>> fit = ConstrainedLeastSquaresRegressor("a*exp(-k*x)", "a/k == 4")
    >>> fit = fit.fit([0, 1, 2, 3, 4], [3.1, 1.4, 0.8, 0.3, 0.2])
    >>> fit.params_.round(2), fit.status_
    (array([3.08, 0.77]), 'converged')
    """

    params_: Array
    param_names_: list[str]
    constraint_names_: list[str]
    active_constraints_: Array
    multipliers_: Array
    bound_multipliers_: Array
    message_: str
    cost_: float
    dof_: float
    converged_: bool
    named_params_: dict[str, float]
    _record: Record

    def __init__(
        self,
        model_fn: Any = None,
        constraints: Any = None,
        bounds: Any = None,
        hessian: str = "lm",
        *,
        p0: Any = None,
        fixed: Any = None,
        jac: Any = None,
        priors: Any = None,
        by: Any = None,
        by_output: bool = False,
        shared: Any = None,
        random: Any = None,
        noise: str | None = None,
        noise_by: int | str | None = None,
        noise_by_output: bool = False,
        correlation: AR1 | None = None,
        nan_policy: str = "raise",
        loss: str = "linear",
        f_scale: float = 1.0,
        quantile: float = 0.5,
        absolute_sigma: bool = False,
        tr_solver: str = "auto",
        tol: float = Settings.tol,
        constraint_tol: float = Settings.constraint_tol,
        max_iter: int = Settings.max_iter,
        n_starts: int | str = "auto",
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.model_fn = model_fn
        self.constraints = constraints
        self.bounds = bounds
        self.hessian = hessian
        self.p0 = p0
        self.fixed = fixed
        self.jac = jac
        self.priors = priors
        self.by = by
        self.by_output = by_output
        self.shared = shared
        self.random = random
        self.noise = noise
        self.noise_by = noise_by
        self.noise_by_output = noise_by_output
        self.correlation = correlation
        self.nan_policy = nan_policy
        self.loss = loss
        self.f_scale = f_scale
        self.quantile = quantile
        self.absolute_sigma = absolute_sigma
        self.tr_solver = tr_solver
        self.tol = tol
        self.constraint_tol = constraint_tol
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        x_sigma: Any = None,
        censored: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, DataFrame or Dask array of shape (n,) or (n, n_features)
            The data. The linear model needs two dimensions, and takes sparse matrices too.
        y : array-like of shape (n,) or (n, n_outputs)
            The targets, which may be complex. Rows are matched with X by position.
        sample_weight : array-like of shape (n,), optional
            Weights. A row of weight 0 is left out.
        sigma : float or array-like of shape (n,), (n, n) or that of y, optional
            The standard deviations of y, or for a one-dimensional y, its covariance matrix.
        x_sigma : float, array-like or dict, optional
            The standard deviations of X: one number, one for each row, or a dict or DataFrame of
            those by column. 0 is exact. The fit is then an orthogonal distance regression.
        censored : array-like of shape (n,) or that of y, optional
            0 where y was measured, −1 where the truth is below it, and 1 where it is above.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InfeasibleConstraintsError
            If no point meets the bounds and linear constraints.
        """
        for name in ("absolute_sigma", "warm_start"):
            check_switch(getattr(self, name), name)
        check_choice(self.nan_policy, ("raise", "omit"), "nan_policy")
        p0, bounds, fixed, constraints, auxiliary = in_our_forms(
            Restrictions(self.p0, self.bounds, self.fixed, self.constraints)
        )
        warn_of_ignored_options(constraints)
        given = {name: getattr(self, name) for name in _DEFINING}
        given["constraints"] = list(constraints) if isinstance(constraints, list) else constraints
        for name in ("priors", "correlation", "by", "random"):
            given[name] = copy.deepcopy(getattr(self, name))
        if isinstance(self.model_fn, Term):
            given["model_fn"] = copy.deepcopy(self.model_fn)
        arguments = self._arguments(given)._replace(
            p0=p0, bounds=bounds, fixed=fixed, by_output=self.by_output,
            shared=self.shared, auxiliary=auxiliary,
        )  # fmt: skip
        data, warm = Observations(X, y, sample_weight, sigma, x_sigma, censored), None
        question_observations(data)
        arguments.likelihood.question(data)
        if self.warm_start and "_record" in vars(self):
            warm = WarmStart(self.param_names_, np.array(self.params_), self.multipliers_)
        with np.errstate(all="ignore"):
            problem, result, rows = solve_problem(arguments, data, warm)
            record = record_of(given, problem, result, rows)
        self._publish(fitted_attributes(problem, result, record))
        if self.verbose:
            print(self.message_)
        give_warnings(record["notes"], self.converged_)
        return self

    def _arguments(self, given: Mapping[str, Any]) -> Arguments:
        """Join the options of the solver with what defines this fit, or the last one."""
        settings = Settings(
            self.hessian, self.tr_solver, self.tol, self.constraint_tol, self.max_iter, self.verbose
        )
        columns = NoiseColumns(given["noise_by"], given["noise_by_output"], given["correlation"])
        return Arguments(
            as_term(given["model_fn"], given["jac"]),
            likelihood_named(given, *columns.features()),
            given["constraints"], given["nan_policy"] == "omit", settings,
            SearchOptions(self.n_starts, self.random_state, self.n_jobs, self.verbose),
            by=given["by"], random=given["random"], priors=given["priors"], noise_columns=columns,
        )  # fmt: skip

    def _publish(self, attributes: dict[str, Any]) -> None:
        """Replace all the fitted attributes at once, so that a fit that fails changes none."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            del self.__dict__[name]
        self.__dict__.update(attributes)

    def _fitted(self) -> Fit:
        if "_record" not in vars(self):
            check_is_fitted(self, "params_")
        return Fit(self._record, self.params_, self)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the fitted curve.

        Parameters
        ----------
        X : array-like, DataFrame or Dask array
            The data. A model that reads columns by name needs only those, in any order.
        return_std : bool, default=False
            Whether to return the curve's standard error too.

        Returns
        -------
        ndarray of shape (n,) or (n, n_outputs), or a pair of them
            Dask arrays where X is one. For a complex y, the errors of the real and imaginary parts
            are the two parts of a complex number.
        """
        fit = self._fitted()
        curve = fit.like_y(fit.predict(rows := fit.locate(X)))
        fit.question_range(curve)
        return (curve, fit.like_y(fit.stderr(rows))) if return_std else curve

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return R², without the rows that `fit` would leave out.

        Parameters
        ----------
        X, y : array-like
            The data. For a complex y, the moduli of the differences are used.
        sample_weight : array-like of shape (n,), optional
            Weights.

        Returns
        -------
        float
            The mean of R² over the outputs.
        """
        X, y, sample_weight = map(in_memory, (X, y, sample_weight))
        fit, table = self._fitted(), Table(X, "X")
        predicted = fit.predict(fit.locate(X, AllowedGaps(rows=True)))
        targets = read_targets(table, Observations(X, y, sample_weight), True, fit.omits)
        question_outputs(targets.y, fit.record["responses"])
        return r_squared(predicted, partial(fit.read, table), targets)

    def predict_interval(
        self, X: Any, level: float = 0.95, kind: str = "prediction", sigma: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """Return an interval at each row, for a new reading or for the curve.

        Parameters
        ----------
        X : array-like, DataFrame or Dask array
            The data, as for `predict`.
        level : float, default=0.95
            The coverage.
        kind : {"prediction", "confidence"}, default="prediction"
            For a new reading, which scatters as the noise model says, or for the curve.
        sigma : float or array-like, optional
            The new readings' `sigma`. By default they have the training rows' average variance,
            with a warning if those differed. Their X is taken as exact.

        Returns
        -------
        lower, upper : ndarray
            The ends, in the shape of the predictions.
        """
        fit = self._fitted()
        check_band(level, kind, sigma, fit.record["weights_vary"])
        lower, upper = fit.band(fit.locate(X), level, kind, sigma, X)
        return fit.like_y(lower), fit.like_y(upper)

    @property
    def covariance_(self) -> Array:
        """The parameters' covariance, for up to 500 of them. Inequalities never shrink it."""
        return self._fitted().covariance.matrix()

    @property
    def stderr_(self) -> Array:
        """The parameters' standard errors: inf where the data cannot identify one."""
        return self._fitted().covariance.parameter_errors()

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return the parameters' intervals, clipped to the bounds.

        They use Student's t, or normal quantiles where the variance is known.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.

        Returns
        -------
        DataFrame
            `lower` and `upper`, by parameter.
        """
        return self._interval_frame(*self._fitted().intervals(level))

    def profile_conf_int(
        self,
        X: Any,
        y: Any,
        level: float = 0.95,
        sample_weight: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        x_sigma: Any = None,
        censored: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return the parameters' intervals by refitting under all the constraints.

        An interval ends at a limit where it meets one, and is infinite where the cost never
        rises enough.

        Parameters
        ----------
        X, y : array-like
            The training data, as given to `fit`.
        level : float, default=0.95
            The coverage.
        sample_weight, sigma, x_sigma, censored : array-like, optional
            As given to `fit`.

        Returns
        -------
        DataFrame
            `lower` and `upper`, by parameter.
        """
        from ._inference.profile import profile_fit

        fit = self._fitted()
        data = Observations(X, y, sample_weight, sigma, x_sigma, censored)
        arguments = self._arguments(fit.record["arguments"])
        with np.errstate(all="ignore"):
            return self._interval_frame(*profile_fit(fit, arguments, data, level))

    def _interval_frame(self, lower: Array, upper: Array) -> pd.DataFrame:
        return pd.DataFrame({"lower": lower, "upper": upper}, index=self.param_names_)

    def derived(self, quantity: Any) -> tuple[Any, Any]:
        """Return a quantity that follows from the parameters, with its standard error.

        Parameters
        ----------
        quantity : str or callable
            A formula in the parameters, such as ``"log(2)/k"``, or a function of their vector.

        Returns
        -------
        value, stderr : float, or ndarray where the function returns one
            The error is to first order. In a fit by group, a formula may say ``a[label]``,
            ``sum(a)`` and ``mean(a)``; a plain ``a`` gives a value for each group.
        """
        return self._fitted().derived(quantity)

    def param_table(
        self, level: float = 0.95, derived: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Return the parameters with their errors and intervals, as numbers.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.
        derived : dict, optional
            Further quantities by name, each as for `derived`.

        Returns
        -------
        DataFrame
            `value`, `stderr`, `lower` and `upper`, for the parameters and then for those.
        """
        return self._fitted().param_table(level, derived)

    def bootstrap(
        self,
        X: Any,
        y: Any,
        n: int = 999,
        kind: str = "auto",
        random_state: Any = None,
        **as_for_fit: Any,
    ) -> "Bootstrap":
        """Refit to data that are drawn anew, under all the constraints.

        Parameters
        ----------
        X, y : array-like
            The training data, as given to `fit`.
        n : int, default=999
            The number of draws.
        kind : {"auto", "residuals", "model", "rows"}, default="auto"
            What is drawn: the residuals, new readings from the noise model, or the rows of each
            group. "auto" takes the first that is valid. With `random`, it draws whole groups.
        random_state : int, RandomState or Generator, optional
            Seeds the draws, whatever `n_jobs` is. None is a fixed seed.
        **as_for_fit : dict
            `sample_weight`, `sigma`, `x_sigma` and `censored`, as given to `fit`.

        Returns
        -------
        Bootstrap
            The draws as `params`, with `n_failed`, `conf_int`, `derived` and `band`.
        """
        from ._after.bootstrap import run_bootstrap

        with np.errstate(all="ignore"):
            return run_bootstrap(
                *self._posed_again(X, y, as_for_fit, "bootstrap"), n, kind, random_state
            )

    def _posed_again(
        self, X: Any, y: Any, as_for_fit: dict[str, Any], asker: str
    ) -> tuple[Fit, Problem, Dataset]:
        fit = self._fitted()
        arguments = self._arguments(fit.record["arguments"])
        return fit, *posed_again(fit, arguments, observations(X, y, as_for_fit), asker)

    def _residual_values(
        self, X: Any, y: Any, as_for_fit: dict[str, Any], asker: str
    ) -> pd.DataFrame:
        from ._after.residuals import residual_values

        with np.errstate(all="ignore"):
            return residual_values(*self._posed_again(X, y, as_for_fit, asker))

    def residuals(self, X: Any, y: Any, **as_for_fit: Any) -> pd.DataFrame:
        """Return each reading's residual under the noise model, and its influence.

        Parameters
        ----------
        X, y : array-like
            The training data. Other data have no leverage, and are standardised as new readings.
        **as_for_fit : dict
            `sample_weight`, `sigma`, `x_sigma` and `censored`, as given to `fit`.

        Returns
        -------
        DataFrame
            `fitted`, `residual`, `standardized`, `leverage` and `cooks_distance`, on X's index; for
            several outputs, each has a column for every one. A row with no weight has NaN.
        """
        from ._after.residuals import residual_table

        fit, X = self._fitted(), in_memory(X)
        values = self._residual_values(X, y, as_for_fit, "residuals")
        predicted = fit.predict(fit.locate(X, AllowedGaps(rows=True)))
        labels = fit.output_labels
        return residual_table(
            fit,
            values,
            predicted,
            _index_of(X),
            fit.record["responses"] if labels is None else labels,
        )

    def check_residuals(self, X: Any, y: Any, **as_for_fit: Any) -> pd.DataFrame:
        """Test what the fit supposes of its residuals.

        Parameters
        ----------
        X, y : array-like
            The training data.
        **as_for_fit : dict
            `sample_weight`, `sigma`, `x_sigma` and `censored`, as given to `fit`.

        Returns
        -------
        DataFrame
            `statistic`, `p_value` and `advice`, for `lack_of_fit` (F, given replicates),
            `serial_correlation` (of neighbouring rows), `equal_variance` and `normality` (Shapiro
            and Wilk's W).
        """
        from ._after.checks import check_table

        values = self._residual_values(X, y, as_for_fit, "check_residuals")
        with np.errstate(all="ignore"):
            return check_table(self._fitted(), values)

    def to_formula(self) -> str:
        """Return the fitted curve as one formula in the columns, with its numbers in full.

        Returns
        -------
        str
            The formula. Labels appear as comparisons, and a spline as its pieces.

        Raises
        ------
        ValueError
            For a Python function, an equation, a surface or several outputs.
        """
        from ._inference.export import formula_of

        return formula_of(self._fitted())

    def constraint_tests(self) -> pd.DataFrame:
        """Test whether the data contradict each constraint.

        This is the F test of dropping that row alone, or χ² where the variance is known. It comes
        from the multiplier, with no refit, and is exact for a linear model.

        Returns
        -------
        DataFrame
            `statistic` and `p_value`, by constraint row. An active inequality gets half the
            p-value, and an inactive one 1. An inequality on the curve, a row that others imply,
            and a fit that did not converge get NaN.
        """
        return self._fitted().constraint_tests()

    def inverse_predict(
        self,
        y: Any,
        level: float = 0.95,
        kind: str = "prediction",
        over: tuple[float | None, float | None] | None = None,
        sigma: ArrayLike | None = None,
        group: Any = None,
    ) -> pd.DataFrame:
        """Return the x at which a curve of one feature reaches each y, with limits.

        Parameters
        ----------
        y : float or array-like of shape (n,)
            The readings, or the levels of response.
        level : float, default=0.95
            The coverage.
        kind : {"prediction", "confidence"}, default="prediction"
            Whether y is a new reading with noise of its own, as in a calibration, or an exact
            level, as for an effective dose.
        over : (low, high), optional
            The range of x to search. By default it is that of the training data.
        sigma : float or array-like of shape (n,), optional
            The readings' `sigma`, as for `predict_interval`.
        group : label or sequence of labels, optional
            In a fit by group, the group of all the readings, or of each. With `random`, a new
            label has the population's curve.

        Returns
        -------
        DataFrame
            `x`, `lower` and `upper` for each y. The limits are where the band of
            `predict_interval` crosses y, and infinite if it does not within `over`. All three are
            NaN for a y that the curve does not reach there, and a warning counts those.

        Raises
        ------
        ValueError
            If the curve reaches a y more than once. Narrow `over`.
        """
        from ._inference.inversion import inverse_table

        fit = self._fitted()
        has_strata = fit.record["arguments"]["noise_by"] not in (
            None,
            fit.record["arguments"]["by"],
        )
        check_band(level, kind, sigma, fit.record["weights_vary"] or has_strata)
        with np.errstate(all="ignore"):
            found = inverse_table(fit, y, level, kind, over, sigma, group)
        return pd.DataFrame(found, _index_of(y), ["x", "lower", "upper"])

    def predict_components(self, X: Any) -> pd.DataFrame:
        """Return each term of a sum of curves, or of a formula's outer sum.

        Parameters
        ----------
        X : array-like or DataFrame
            The data, as for `predict`.

        Returns
        -------
        DataFrame
            A column for each term, or for each term and output. They add up to `predict`.
        """
        fit, X = self._fitted(), in_memory(X)
        parts = {name: fit.like_y(v) for name, v in fit.components(fit.locate(X)).items()}
        return _frame_of(parts, X, fit.output_labels)

    def predict_states(self, X: Any) -> pd.DataFrame:
        """Return every state of a differential equation, measured or not.

        Parameters
        ----------
        X : array-like or DataFrame
            The data, as for `predict`.

        Returns
        -------
        DataFrame
            A column for each state; with `by_output`, for each state and group.
        """
        fit, X = self._fitted(), in_memory(X)
        builders, rows = builders_of(fit.term._states()), fit.locate(X)
        states = {name: fit.predict(rows, build) for name, build in builders.items()}
        if fit.output_labels is None:
            states = {
                name: values.reshape(len(values), -1)[:, 0] for name, values in states.items()
            }
        return _frame_of(states, X, fit.output_labels)

    def summary(self, level: float = 0.95) -> "Summary":
        """Return a report on the fit, which prints as text and shows as HTML in a notebook.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of its intervals.

        Returns
        -------
        Summary
            The status, the parameters, the constraints and the goodness of fit.
        """
        from ._inference.report import summarize

        return summarize(self._fitted(), level)

    def group_table(self) -> pd.DataFrame:
        """Return a row for each group of a fit by group.

        Returns
        -------
        DataFrame
            Indexed by label: each of the model's parameters, its ``<name>_stderr``, and `cost`,
            `n_rows` and `status`. A group that could not be fitted has NaN, and "failed".
        """
        return self._fitted().group_table()

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A key such as ``model_fn__degree`` changes a copy of your object.

        Parameters
        ----------
        **params : dict
            The parameters by name.

        Returns
        -------
        self
            The estimator.
        """
        for name in {key.partition("__")[0] for key in params if "__" in key}:
            owner = params.get(name, getattr(self, name, None))
            if hasattr(owner, "set_params"):
                params[name] = clone(owner)
            elif name in vars(self):
                raise ValueError(f"{name}={owner!r:.60} has no options. Set {name} as a whole.")
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        counts = [name for name, kind in LIKELIHOODS.items() if kind.curve_range]
        model = Linear() if self.model_fn is None else self.model_fn
        tags.target_tags.positive_only = self.noise in counts
        tags.input_tags.sparse = isinstance(model, Linear)
        tags.target_tags.multi_output = isinstance(model, Term) or self.by_output is True
        tags.regressor_tags.poor_score = not isinstance(model, Linear)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state))


def _index_of(data: Any) -> pd.Index | None:
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def _frame_of(parts: dict[str, Array], X: Any, outputs: Array | None) -> pd.DataFrame:
    """Return a column for each part, or for each part and output."""
    if outputs is None and all(values[0].size == 1 for values in parts.values()):
        return pd.DataFrame({name: values.ravel() for name, values in parts.items()}, _index_of(X))
    return pd.concat({k: pd.DataFrame(v, _index_of(X), outputs) for k, v in parts.items()}, axis=1)


def unwrap(estimator: Any) -> tuple[ConstrainedLeastSquaresRegressor, list[Any]]:
    """Return the fitted regressor, and the steps that transform its data."""
    from sklearn.pipeline import Pipeline

    check_is_fitted(estimator)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_)
    if isinstance(estimator, Pipeline):
        fit, steps = unwrap(estimator[-1])
        return fit, [estimator[:-1], *steps] if len(estimator) > 1 else steps
    if not isinstance(estimator, ConstrainedLeastSquaresRegressor):
        raise TypeError(
            "estimator must be a ConstrainedLeastSquaresRegressor, or a Pipeline or a search that "
            f"ends in one; got {type(estimator).__name__}."
        )
    return estimator, []
