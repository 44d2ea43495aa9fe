"""Sine waves, started from the peaks of a periodogram."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._common.linalg import Array
from ._curve import Curve
from ._scales import span, strongest_frequencies


class Sinusoid(Curve):
    """The wave ``amplitude * sin(2 * pi * frequency * x + phase)``.

    `amplitude` and `frequency` are >= 0. For a baseline, add ``Polynomial(degree=0)``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "amplitude*sin(2*pi*frequency*x + phase)"
    linear = ("amplitude",)
    bounds = {"amplitude": (0, None), "frequency": (0, None)}

    def value(self, x: Array, amplitude: float, frequency: float, phase: float) -> Array:
        """Return the curve."""
        return amplitude * np.sin(math.tau * frequency * x + phase)

    def derivatives(
        self, x: Array, amplitude: float, frequency: float, phase: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        angle = math.tau * frequency * x + phase
        slope = amplitude * np.cos(angle)
        return np.sin(angle), math.tau * x * slope, slope

    def guess(self, x: Array, y: Array) -> Iterator[dict[str, float]]:
        """Yield the strongest frequencies with their phases, and slow waves of any phase."""
        length = span(x)
        for frequency in strongest_frequencies(x, y):
            angle = math.tau * frequency * x
            waves = np.column_stack([np.sin(angle), np.cos(angle), (x - x[0]) / length, x**0])
            sine, cosine = np.linalg.lstsq(waves, y)[0][:2]
            yield {"frequency": frequency, "phase": math.atan2(cosine, sine)}
        for cycles in (0.25, 0.5, 0.8, 1.2):
            for turn in np.arange(8) / 8:
                phase = math.remainder(math.tau * (turn - cycles * x[0] / length), math.tau)
                yield {"frequency": cycles / length, "phase": phase}


class DampedSinusoid(Curve):
    """The wave ``amplitude * exp(-rate * x) * sin(2 * pi * frequency * x + phase)``.

    `amplitude`, `rate` and `frequency` are >= 0. For a baseline, add ``Polynomial(degree=0)``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "amplitude*exp(-rate*x)*sin(2*pi*frequency*x + phase)"
    linear = ("amplitude",)
    bounds = {"amplitude": (0, None), "rate": (0, None), "frequency": (0, None)}

    def value(
        self, x: Array, amplitude: float, rate: float, frequency: float, phase: float
    ) -> Array:
        """Return the curve."""
        return np.exp(-rate * x) * Sinusoid().value(x, amplitude, frequency, phase)

    def derivatives(
        self, x: Array, amplitude: float, rate: float, frequency: float, phase: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        slopes = Sinusoid().derivatives(x, amplitude, frequency, phase)
        shape, by_frequency, by_phase = (np.exp(-rate * x) * slope for slope in slopes)
        return shape, -amplitude * x * shape, by_frequency, by_phase

    def guess(self, x: Array, y: Array) -> Iterator[dict[str, float]]:
        """Yield, for each of several rates, the strongest waves under that envelope."""
        for rate in np.array([0.5, 3, 12]) / span(x):
            for wave in Sinusoid().guess(x, y * np.exp(-rate * (x - x[0]))):
                yield {"rate": rate} | wave
