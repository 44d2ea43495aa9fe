"""The constraints on the curve, as users write them. They hold their arguments and nothing else."""

import reprlib
from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

Interval: TypeAlias = tuple[float | None, float | None]

_SHORT = reprlib.Repr()
_SHORT.maxstring = 100


class Shape(BaseEstimator):
    """A constraint on the curve. Two are equal if they are written the same."""

    feature: int | str

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._written() == other._written()

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        shown = [
            f"{name}={_SHORT.repr(value)}"
            for name, value in self._written().items()
            if value is not None and (name, value) != ("feature", 0)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _written(self) -> dict[str, object]:
        return {name: _plain(value) for name, value in vars(self).items()}


def _plain(value: Any) -> object:
    """Return the value in Python's own types, which compare and print simply."""
    if isinstance(value, list | tuple):
        return [*map(_plain, value)] if isinstance(value, list) else tuple(map(_plain, value))
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return {key: _plain(value[key]) for key in value}
    return value.tolist() if hasattr(value, "tolist") else value


class _OnInterval(Shape):
    def __init__(self, feature: Any = 0, over: Interval | None = None) -> None:
        self.feature = feature
        self.over = over


class Increasing(_OnInterval):
    """The curve never falls, anywhere on the interval.

    Parameters
    ----------
    feature : int, str or list of them, default=0
        The column of X along which the shape holds, by position or by name.
    over : (low, high), optional
        The interval, which may reach past the data. An end that is None is that of the data.
    """


class Decreasing(_OnInterval):
    """The curve never rises, anywhere on the interval.

    Parameters
    ----------
    feature : int, str or list of them, default=0
        The column of X along which the shape holds, by position or by name.
    over : (low, high), optional
        The interval, which may reach past the data. An end that is None is that of the data.
    """


class Convex(_OnInterval):
    """The curve's slope never falls, anywhere on the interval.

    Parameters
    ----------
    feature : int, str or list of them, default=0
        The column of X along which the shape holds, by position or by name.
    over : (low, high), optional
        The interval, which may reach past the data. An end that is None is that of the data.
    """


class Concave(_OnInterval):
    """The curve's slope never rises, anywhere on the interval.

    Parameters
    ----------
    feature : int, str or list of them, default=0
        The column of X along which the shape holds, by position or by name.
    over : (low, high), optional
        The interval, which may reach past the data. An end that is None is that of the data.
    """


class Between(Shape):
    """The curve stays within limits, everywhere on the interval.

    Parameters
    ----------
    lower, upper : float or array-like of shape (n_outputs,), optional
        The limits; None for no limit on that side.
    feature : int or str, default=0
        The column of X along which the limits hold, by position or by name.
    over : (low, high), optional
        The interval, which may reach past the data. An end that is None is that of the data.
    """

    def __init__(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        feature: int | str = 0,
        over: Interval | None = None,
    ) -> None:
        self.lower = lower
        self.upper = upper
        self.feature = feature
        self.over = over


class PassesThrough(Shape):
    """The curve passes through a point, or through several.

    Parameters
    ----------
    x : float, array-like or dict
        A value of the feature, or one for each point. Where the model reads several features,
        a whole row of X, a 2-D array of rows, or a dict by column name gives single points,
        and a lone number holds at all training values of the other features.
    y : float or array-like
        The curve's value there, for each point and output.
    feature : int or str, default=0
        The column of X that a lone `x` refers to, by position or by name.
    """

    def __init__(
        self, x: ArrayLike | Mapping[str, float], y: ArrayLike, feature: int | str = 0
    ) -> None:
        self.x = x
        self.y = y
        self.feature = feature


class SlopeAt(Shape):
    """The curve has a given slope at a point, or at several.

    Parameters
    ----------
    x : float, array-like or dict
        The point or points, as for `PassesThrough`.
    value : float or array-like
        The slope there, for each point and output.
    feature : int or str, default=0
        The column of X along which the slope is taken, by position or by name.
    """

    def __init__(
        self, x: ArrayLike | Mapping[str, float], value: ArrayLike, feature: int | str = 0
    ) -> None:
        self.x = x
        self.value = value
        self.feature = feature


class Integral(Shape):
    """The area under the curve has a given value.

    Parameters
    ----------
    value : float or array-like of shape (n_outputs,)
        The area.
    over : (low, high), optional
        The interval. An end may be infinite if the curve decays there. An end that is None is
        that of the data.
    feature : int or str, default=0
        The column of X to integrate along, by position or by name.
    """

    def __init__(
        self, value: ArrayLike, over: Interval | None = None, feature: int | str = 0
    ) -> None:
        self.value = value
        self.over = over
        self.feature = feature
