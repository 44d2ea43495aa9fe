"""A sine wave, started from the peaks of a periodogram."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.fft import next_fast_len, rfft

from ..solver.linalg import Array
from ._curve import Curve
from ._scales import spacing, span

# The periodogram's grid is this much finer than the data can resolve, in x and in frequency.
_OVERSAMPLING = 8
_MOST_CYCLES = 20_000
_MOST_PEAKS = 8


class Sinusoid(Curve):
    """The wave ``amplitude * sin(2 * pi * frequency * x + phase)``.

    `amplitude` and `frequency` are >= 0. For a baseline, add ``Polynomial(degree=0)``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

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
        offsets = (x - x[0]) / length
        line = np.column_stack([np.ones(len(x)), offsets])
        wiggle = y - line.dot(np.linalg.lstsq(line, y)[0])
        for cycles in _strongest_cycles(offsets, wiggle, length / spacing(x) / 2):
            angle = math.tau * cycles / length * x
            waves = np.column_stack([np.sin(angle), np.cos(angle), line])
            sine, cosine = np.linalg.lstsq(waves, y)[0][:2]
            yield {"frequency": cycles / length, "phase": math.atan2(cosine, sine)}
        for cycles in (0.25, 0.5, 0.8, 1.2):
            for turn in np.arange(8) / 8:
                phase = math.remainder(math.tau * (turn - cycles * x[0] / length), math.tau)
                yield {"frequency": cycles / length, "phase": phase}


def _strongest_cycles(offsets: Array, wiggle: Array, nyquist: float) -> Array:
    """Return the periodogram's highest peaks, in cycles over the span of the data."""
    nyquist = min(max(nyquist, 2.0), _MOST_CYCLES)
    cells = int(2 * _OVERSAMPLING * nyquist)
    size = next_fast_len(_OVERSAMPLING * cells, real=True)
    power = np.abs(rfft(np.bincount(np.rint(offsets * cells).astype(int), wiggle), size))
    power = power[: int(nyquist * size / cells) + 2]
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return peaks[np.argsort(-power[peaks])[:_MOST_PEAKS]] * cells / size
