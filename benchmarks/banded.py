"""Large banded problems, beside Ipopt. Both solvers get exact sparse derivatives from CasADi.

They are built from the chained test problems of Lukšan and Vlček. Each has thousands of nonlinear
equalities, a dense linear equality that sets the mean, and bounds of which many are active.
"""

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from timing import peak_megabytes, race

from sklearn_mcwal import solve


def triples(x, stride):
    n = x.shape[0]
    return x[0 : n - 2 : stride], x[1 : n - 1 : stride], x[2:n:stride]


def rosenbrock(x):
    """Chained Rosenbrock, with trigonometric-exponential constraints."""
    a, b, c = triples(x, 4)
    rows = 3 * b**3 + 2 * c + 4 * b - 8 + ca.sin(b - c) * ca.sin(b + c) - a * ca.exp(a - b)
    return ca.vertcat(10 * (x[:-1] ** 2 - x[1:]), x[:-1] - 1), rows, [-1.2, 1], 0.9


def wood(x):
    """Chained Wood, with tridiagonal constraints."""
    a, b, c, d = (x[k : x.shape[0] - 3 + k : 2] for k in range(4))
    residuals = [10 * (a**2 - b), a - 1, 90**0.5 * (c**2 - d), c - 1]
    residuals += [10**0.5 * (b + d - 2), 0.1**0.5 * (b - d)]
    a, b, c = triples(x, 5)
    return ca.vertcat(*residuals), 8 * b * (b**2 - a) - 2 * (1 - b) + 4 * (b - c**2), [1.2, 1], 0.9


def broyden(x):
    """Broyden's tridiagonal function, with points held on spheres."""
    padded = ca.vertcat(0, x, 0)
    a, b, c = triples(x, 4)
    residuals = (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1
    return residuals, a**2 + b**2 + c**2 - 2, [1, 0.5], 0.8


def hock_schittkowski_46(x):
    """Chained problem 46 of Hock and Schittkowski."""
    a, b, c, d, e = (x[k : x.shape[0] - 4 + k : 5] for k in range(5))
    residuals = ca.vertcat(a - b, c - 1, (d - 1) ** 2, (e - 1) ** 3, x[:-1] - x[1:])
    return residuals, ca.vertcat(a**2 * d + ca.sin(d - e) - 1, b + c**4 * d**2 - 2), [1, 0.8], 0.98


PROBLEMS = {f.__name__: f for f in (rosenbrock, wood, broyden, hock_schittkowski_46)}


def build(name, n):
    x = ca.SX.sym("x", n)
    residuals, rows, start, mean = PROBLEMS[name](x)
    upper = np.where(np.arange(n) % 10 == 3, 0.7, 3.0)
    return x, residuals, rows, np.resize(np.array(start, float), n), Bounds(-3.0, upper), mean * n


def compiled(x, expression):
    """Return a function of a NumPy vector that skips CasADi's slow conversions."""
    buffer, evaluate = ca.Function("f", [x], [expression]).buffer()
    result = np.zeros(expression.nnz())
    buffer.set_res(0, memoryview(result))

    def call(point):
        buffer.set_arg(0, memoryview(point))
        evaluate()
        return result

    return call


def with_jacobian(x, expression):
    transposed = ca.jacobian(expression, x).T
    entries = compiled(x, transposed)
    pointers, indices = map(np.array, transposed.sparsity().get_ccs())
    shape = transposed.shape[::-1]
    return compiled(x, expression), lambda at: sparse.csr_array(
        (entries(at), indices, pointers), shape
    )


def compare(name, n):
    x, residuals, rows, start, bounds, total = build(name, n)
    (fun, jac), (row_fun, row_jac) = with_jacobian(x, residuals), with_jacobian(x, rows)
    constraints = [
        NonlinearConstraint(row_fun, 0, 0, jac=row_jac),
        LinearConstraint(np.ones(n), total, total),
    ]
    problem = {"x": x, "f": ca.sumsqr(residuals) / 2, "g": ca.vertcat(rows, ca.sum1(x) - total)}
    quiet = {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes"}}
    ipopt = ca.nlpsol("solver", "ipopt", problem, quiet)
    runners = {
        "ours": lambda: solve(fun, start, jac=jac, constraints=constraints, bounds=bounds),
        "Ipopt": lambda: ipopt(x0=start, lbx=bounds.lb, ubx=bounds.ub, lbg=0, ubg=0),
    }
    seconds, results = race(runners, 3)
    assert results["ours"].success
    return {
        "problem": name,
        "variables": n,
        "active bounds": np.count_nonzero(results["ours"].bound_multipliers),
        "iterations": results["ours"].nit,
        "ours, s": seconds["ours"],
        "Ipopt, s": seconds["Ipopt"],
        "cost over Ipopt's": f"{results['ours'].cost / float(results['Ipopt']['f']):.6f}",
        "MB": peak_megabytes(runners["ours"]),
    }


def measure():
    sizes = [(name, n) for name in PROBLEMS for n in (1000, 10_000)]
    return pd.DataFrame([compare(*size) for size in sizes])
