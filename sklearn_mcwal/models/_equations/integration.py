"""Integrates a system from t0 by LSODA, with a restart at each dose, switch and bend of an input.

At an event at the time τ, S gains ∂amount/∂θ + (f before − f after) ∂τ/∂θ.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.integrate import odeint

from ..._common.checks import DOMAIN_ERRORS
from ..._common.linalg import EPS, Array
from ..._common.verbosity import warnings_silenced
from .system import Rates, System

# A state's error is measured against this share of its greatest size. A size that proves to be
# the second share of its guess or less is corrected, though never to below the third of the rest.
_FLOOR, _MISJUDGED, _LEAST_SIZE = 1e-3, 1e-2, 1e-9
# Sensitivities may be this many times less accurate than the states.
_SLACK = 100.0
# Rates that depend on time are looked at so often over the readings' span, up to so many spans.
_LOOKS, _FAR = 200, 50


class UndefinedPathError(ArithmeticError):
    """The integration failed, or ran out of its budget."""


class Integrator:
    """Paths of one system, to a relative tolerance, with a `budget` of steps between readings."""

    def __init__(
        self, system: System, t0: float, inputs: Sequence[tuple[Array, Array]], tolerance: float,
        budget: int, span: float,
    ) -> None:  # fmt: skip
        self._system, self._t0, self._inputs = system, t0, inputs
        self._tolerance, self._budget, self._span = tolerance, budget, span
        self._bends = np.unique(np.concatenate([[], *(times for times, _ in inputs)]))
        self._sizes: Array | None = None
        n = len(system.states)
        self._band = (np.arange(n)[:, None] - np.arange(n) + n - 1, np.tile(np.arange(n), (n, 1)))

    def path(self, times: Array, theta: Array, conditions: Array, with_slopes: bool) -> Array:
        """Return the states at rising times, by time, by block and by state; NaN if that fails.

        The first block is y, and the others are its derivatives in each parameter.
        """
        n, blocks = len(self._system.states), 1 + with_slopes * len(theta)
        try:
            with warnings_silenced():
                for _ in range(3):
                    sizes, path = self._run(times, theta, conditions, with_slopes)
                    seen = np.abs(path[:, 0]).max(axis=0)
                    self._sizes = np.maximum(seen, _LEAST_SIZE * seen.max()) if seen.any() else None
                    if self._sizes is None or (self._sizes > _MISJUDGED * sizes).all():
                        break
            return path[1:]
        except UndefinedPathError:
            self._sizes = None
            return np.full((len(times), blocks, n), np.nan)

    def _run(
        self, times: Array, theta: Array, conditions: Array, with_slopes: bool
    ) -> tuple[Array, Array]:
        """Return the sizes that were assumed, and the path after a first row for the start."""
        system, given, t = self._system, [*theta, *conditions], self._t0
        n, n_doses, n_events = len(system.states), len(system.doses), len(system.event_times)
        table = system.start.values(given)[:, None]
        if with_slopes:
            table = np.hstack([table, np.nan_to_num(system.start.slopes(given))])
        events, amounts = table[n : n + n_events], table[n + n_events :]
        z, is_on = table[:n].T.copy(), amounts[n_doses:, 0] > 0
        if np.isnan(table).any() or (events[:n_doses, 0] < t).any():
            raise UndefinedPathError
        is_on ^= events[n_doses:, 0] < t
        constant = [*map(float, given), *(1.0 * is_on).tolist()]
        sizes = self._sizes
        if sizes is None:
            size = np.abs([*z[0], *amounts[:n_doses, 0]]).max()
            size = size or np.abs(self._rates(constant, z[0], t)).max() * (times[-1] - t)
            sizes = np.full(n, size if 0 < size < math.inf else 1.0)
        lengths = np.append(1.0, np.maximum(np.abs(theta), 1e-100) / _SLACK)[: len(z)]
        tolerances = self._tolerance * _FLOOR * sizes / lengths[:, None]
        stops = [(time, k) for k, time in enumerate(events[:, 0].tolist())]
        stops += [(time, -1) for time in self._bends.tolist()]
        path, done = np.empty((len(times) + 1, *z.shape)), 0
        path[0] = z
        for time, k in [*sorted(s for s in stops if t <= s[0] <= times[-1]), (times[-1], None)]:
            last = len(times) if k is None else int(times.searchsorted(time))
            found = self._piece(constant, z, np.array([t, *times[done:last], time]), tolerances)
            path[1 + done : 1 + last] = found[1:-1]
            z = found[-1].copy()
            t = time
            done = last
            if k is None or k < 0:
                continue
            before = self._rates(constant, z[0], t) if events[k, 1:].any() else None
            if k < n_doses:
                z[:, system.doses[k].state] += amounts[k]
            else:
                constant[k - n_events] = 1.0 - constant[k - n_events]
            if before is not None:
                z[1:] += np.outer(events[k, 1:], before - self._rates(constant, z[0], t))
            path[0] = np.maximum(np.abs(path[0]), np.abs(z))
        if not np.isfinite(path[:, 0]).all():
            raise UndefinedPathError
        return sizes, path

    def _rates(self, constant: list[float], y: Array, t: float) -> Array:
        return np.array(self._function(self._system.of_states, constant)(y, t))

    def _function(self, rates: Rates, constant: list[float]) -> Callable[[Array, float], Any]:
        """Return the rates with the inputs filled in, with care at the edge of their domain."""
        inputs, n, quick = self._inputs, len(self._system.states), None
        with suppress(*DOMAIN_ERRORS):
            quick = rates.quick(constant)

        def function(z: Array, t: float) -> Any:
            scalars = [t, *(float(np.interp(t, *own)) for own in inputs)]
            if quick is not None:
                with suppress(*DOMAIN_ERRORS):
                    return quick(z, *scalars)
            found = np.hstack(rates.careful()([*np.array([*constant, *z, *scalars])]))
            if not np.isfinite(found[:n]).all():  # a state that should be 0 may be just below it
                z = np.append(np.maximum(z[:n], 0.0), z[n:])
                found = np.hstack(rates.careful()([*np.array([*constant, *z, *scalars])]))
            if rates is self._system.of_states and not np.isfinite(found).all():
                raise UndefinedPathError
            return np.where(np.isfinite(found), found, 0.0)

        return function

    def _piece(self, constant: list[float], z: Array, times: Array, tolerances: Array) -> Array:
        """Integrate over a stretch with no event in it."""
        system, (blocks, n) = self._system, z.shape
        # LSODA cannot step by less than the rounding of t.
        times = np.where(times - times[0] <= 100 * EPS * np.abs(times), times[0], times)
        if times[-1] == times[0]:
            return z[None].repeat(len(times), axis=0)
        options: dict[str, Any] = {"tcrit": times[-1:]} if system.inputs else {}
        if system.is_forced:
            options["hmax"] = max(self._span, (times[-1] - times[0]) / _FAR) / _LOOKS
        if blocks > 1:
            options |= {"Dfun": self._banded_jacobian(constant, blocks), "ml": n - 1, "mu": n - 1}
        rates = system.with_sensitivities if blocks > 1 else system.of_states
        options["rtol"] = np.repeat([1.0, _SLACK], [n, z.size - n]) * self._tolerance
        options |= {"atol": tolerances.ravel(), "mxstep": self._budget, "full_output": True}
        options["mxhnil"] = 1  # the fewest warnings that SciPy before 1.17 can print
        path = report = None
        if not self._inputs:  # the bare function is much quicker, and nearly always enough
            with suppress(*DOMAIN_ERRORS):
                path, report = odeint(rates.quick(constant), z.ravel(), times, **options)
        if path is None or report is None:
            path, report = odeint(self._function(rates, constant), z.ravel(), times, **options)
        if report["message"] != "Integration successful.":  # odeint returns no code
            raise UndefinedPathError
        return path.reshape(len(times), blocks, n)

    def _banded_jacobian(self, constant: list[float], blocks: int) -> Any:
        """Return ∂f/∂y for every block, which is near enough to the whole for Newton's method."""
        n, made = len(self._system.states), list[Any]()

        def jacobian(z: Array, t: float) -> Array:
            if not made:  # only a stiff system needs it
                made.append(self._function(self._system.state_jacobian, constant))
            band = np.zeros((2 * n - 1, n))
            band[self._band] = np.reshape(made[0](z[:n], t), (n, n))
            return np.tile(band, blocks)

        return jacobian
