"""Share solved, false claims, model calls and time, beside SLSQP, trust-constr and Ipopt.

Ipopt gets exact first and second derivatives, and its set-up is not timed. The others get plain
functions. SLSQP runs on the cost as it is and on the cost over its first value, and counts the
better of the two. Every answer is judged here, with exact derivatives:

- solved: claimed, feasible, and within 1e-6 of the least feasible cost that any run found;
- false claim: claimed, yet infeasible, or over 1e-3 from that cost and not a first-order point.
"""

import time
import warnings

import casadi as ca
import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, nnls

import sklearn_mcwal

FEASIBLE, INFEASIBLE, FIRST_ORDER = 1e-7, 1e-5, 1e-4


class Statement:
    """A problem in some units, from some start."""

    def __init__(self, problem, variant, seed):
        rng, self.problem, self.calls = np.random.default_rng(seed), problem, 0
        self.rows, n = problem.linear + problem.nonlinear, len(problem.start)
        units = 10.0 ** (rng.integers(-9, 10, n + 1 + len(self.rows)) * (variant == "random units"))
        self.units, self.y_unit, self.row_units = units[:n], units[n], units[n + 1 :]
        self.bounds = Bounds(problem.lower * self.units, problem.upper * self.units)
        scatter = rng.lognormal(0, 0.5 * (variant == "scattered starts"), n)
        self.start = np.clip(problem.start * scatter * self.units, self.bounds.lb, self.bounds.ub)
        self.lower, self.upper = ([row[k] for row in self.rows] * self.row_units for k in (1, 2))
        x = ca.SX.sym("x", n)
        own = ca.vertsplit(x / self.units)
        fitted = problem.model(*map(ca.DM, problem.columns), *own)
        residuals = ((fitted if problem.columns else ca.vertcat(*fitted)) - problem.y) * self.y_unit
        values = ca.vertcat(
            ca.SX(0, 1), *[r[0](*own) * u for r, u in zip(self.rows, self.row_units)]
        )
        self.symbolic = {"x": x, "f": ca.sumsqr(residuals) / 2, "g": values}
        outputs = [residuals, ca.jacobian(residuals, x), values, ca.jacobian(values, x)]
        self._exact = ca.Function("exact", [x], outputs)
        self.constraints = self._for_scipy()

    def _for_scipy(self):
        k, constraints = len(self.problem.linear), []
        if k:
            matrix = self._exact(self.start)[3].full()[:k]
            constraints.append(LinearConstraint(matrix, self.lower[:k], self.upper[:k]))
        if self.problem.nonlinear:

            def values(theta):
                return [row[0](*theta / self.units) for row in self.rows[k:]] * self.row_units[k:]

            constraints.append(NonlinearConstraint(values, self.lower[k:], self.upper[k:]))
        return constraints

    def model(self, X, theta):
        self.calls += 1
        return np.multiply(self.problem.model(*X.T, *theta / self.units), self.y_unit)

    def data(self):
        return np.transpose(self.problem.columns), self.problem.y * self.y_unit

    def judge(self, x):
        """Return the cost in plain units, the relative violation, and the relative gradient."""
        r, jacobian, values, gradients = (part.full() for part in self._exact(x))
        r, values, gradients = r[:, 0], np.r_[values.ravel(), x], np.r_[gradients, np.eye(len(x))]
        if not np.isfinite(r @ r + jacobian.sum() + gradients.sum()):
            return np.inf, np.inf, np.inf
        lengths = np.maximum(np.abs(x), 0.1 * np.where(self.start, np.abs(self.start), self.units))
        sizes = np.abs(gradients) @ lengths + 1e-300
        above = (values - np.r_[self.lower, self.bounds.lb]) / sizes
        below = (np.r_[self.upper, self.bounds.ub] - values) / sizes
        weights = np.linalg.norm(jacobian, axis=0) * np.linalg.norm(r) + 1e-2 * r @ r / lengths
        weights = weights if r.any() else 1 / lengths
        left = r @ jacobian / weights
        normals = np.r_[-gradients[above < 1e-6], gradients[below < 1e-6]] / weights
        normals /= np.abs(normals).max(axis=1, keepdims=True) + 1e-300
        gradient = nnls(normals.T, -left)[1] if len(normals) else np.linalg.norm(left)
        return r @ r / 2 / self.y_unit**2, -min(above.min(), below.min()), gradient


def product(s):
    X, y = s.data()
    given = {"constraints": s.constraints, "bounds": s.bounds}

    def run():
        if not s.problem.columns:
            result = sklearn_mcwal.solve(lambda theta: s.model(X, theta), s.start, **given)
            return result.x, result.success
        fit = sklearn_mcwal.ConstrainedLeastSquaresRegressor(s.model, p0=s.start, **given).fit(X, y)
        return fit.params_, fit.converged_

    return [run]


def by_scipy(s, method, scales, **options):
    X, y = s.data()

    def cost(theta):
        residuals = s.model(X, theta) - y
        return residuals @ residuals / 2

    def runner(scale):
        def run():
            given = {"constraints": s.constraints, "bounds": s.bounds, "options": options}
            result = minimize(lambda theta: cost(theta) / scale, s.start, method=method, **given)
            return result.x, result.success

        return run

    return [runner(scale) for scale in (1, cost(s.start))[:scales]]


def ipopt(s):
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    quiet = {"print_time": 0, "show_eval_warnings": False, "ipopt": options}
    solver = ca.nlpsol("solver", "ipopt", s.symbolic, quiet)

    def run():
        found = solver(x0=s.start, lbx=s.bounds.lb, ubx=s.bounds.ub, lbg=s.lower, ubg=s.upper)
        return found["x"].full().ravel(), solver.stats()["success"]

    return [run]


SOLVERS = {
    "sklearn-mcwal": product,
    "SLSQP": lambda s: by_scipy(s, "SLSQP", 2, ftol=1e-12, maxiter=1000),
    "trust-constr": lambda s: by_scipy(s, "trust-constr", 1, gtol=1e-10, xtol=1e-12, maxiter=1000),
    "Ipopt": ipopt,
}


def attempt(statement, run):
    seconds = np.inf
    for _ in range(3):
        statement.calls, began = 0, time.perf_counter()
        try:
            x, claimed = run()
        except (ValueError, ArithmeticError):
            x, claimed = statement.start, False
        seconds = min(seconds, time.perf_counter() - began)
        if seconds > 0.05:
            break
    judged = dict(zip(("cost", "violation", "gradient"), statement.judge(x)))
    return judged | {"claimed": bool(claimed), "calls": statement.calls, "ms": 1e3 * seconds}


VARIANTS = [
    ("as given", 0),
    *((v, k) for v in ("random units", "scattered starts") for k in (1, 2)),
]


def run_all(problems, variants=VARIANTS):
    """Return a row for each problem, variant, seed and solver."""
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for i, problem in enumerate(problems):
            for variant, seed in variants:
                statement = Statement(problem, variant, [i, seed])
                key = {"problem": problem.name, "variant": variant, "seed": seed}
                for name, make in SOLVERS.items():
                    rows += [
                        key | {"solver": name} | attempt(statement, r) for r in make(statement)
                    ]
    runs = pd.DataFrame(rows)
    least = runs["cost"].where(runs["violation"] <= 1e-8).groupby(runs["problem"]).transform("min")
    excess = (runs["cost"] - least) / (least + 1e-9)
    runs["solved"] = runs["claimed"] & (runs["violation"] <= FEASIBLE) & (excess <= 1e-6)
    astray = (excess > 1e-3) & (runs["gradient"] > FIRST_ORDER)
    runs["false"] = runs["claimed"] & ((runs["violation"] > INFEASIBLE) | astray)
    runs = runs.sort_values(["solved", "false", "ms"], ascending=[False, True, True])
    return runs.drop_duplicates(["problem", "variant", "seed", "solver"]).sort_index()


def summarize(runs):
    """Calls and times are medians over the solved runs; the ratio is over those that both solve."""
    key, rows = ["problem", "seed"], []
    for (variant, solver), own in runs.groupby(["variant", "solver"], sort=False):
        ours = runs.query("variant == @variant and solver == 'sklearn-mcwal' and solved")
        solved = own[own["solved"]]
        ratios = (ours.set_index(key)["ms"] / solved.set_index(key)["ms"]).dropna()
        rows.append(
            {
                "variant": variant,
                "solver": solver,
                "runs": len(own),
                "solved": len(solved),
                "false claims": own["false"].sum(),
                "calls": solved["calls"].median() or np.nan,
                "ms": solved["ms"].median(),
                "our time over theirs": np.exp(np.log(ratios).mean()),
            }
        )
    return pd.DataFrame(rows)
