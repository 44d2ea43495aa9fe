"""Recognises large terms that cancel, the usual sign of a best fit at infinity."""

import numpy as np

from ..iterates.iterate import Iterate

# Terms this many times the size of the fitted values must be cancelling each other.
_CANCELLATION = 10.0


def cancelling_variables(point: Iterate) -> list[int]:
    """Return the variables whose terms far exceed the fitted values, if there are two or more."""
    large = np.flatnonzero(
        point.linearization.norms * np.abs(point.x) > _CANCELLATION * point.linearization.size
    )
    return large.tolist() if len(large) > 1 else []
