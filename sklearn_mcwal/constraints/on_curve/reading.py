"""Checks a constraint on the curve against the model and the data, and makes its conditions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.checks import check_order, read_limits, real_array
from ..._common.linalg import Array, Limits, Matrix, all_finite, irregular_signs
from ..._common.names import quoted
from ..._data.layout import Layout
from ...models._model import Model
from .. import shapes
from ..condition import Condition
from .equalities import CurveEquality, ValueAt
from .inequalities import CurveInequality
from .quadrature import AreaRule
from .section import Section
from .slope import SlopeRule

# The order of the derivative, and its limits.
_SIGNS = {
    shapes.Increasing: (1, 0.0, np.inf),
    shapes.Decreasing: (1, -np.inf, 0.0),
    shapes.Convex: (2, 0.0, np.inf),
    shapes.Concave: (2, -np.inf, 0.0),
}


@dataclass(frozen=True, slots=True)
class Setting:
    """What constraints on the curve refer to. `training()` returns rows of X and y that count."""

    model: Model
    layout: Layout
    training: Callable[[], tuple[Matrix, Array]]
    bounds: Limits


def read_shape(shape: shapes.Shape, setting: Setting) -> list[Condition]:
    """Return one condition, or one for each point."""
    label, model = repr(shape), setting.model
    if isinstance(shape, shapes.PassesThrough | shapes.SlopeAt):
        return _at_points(shape, label, setting)
    column = _column(shape, label, setting)
    of_slopes = isinstance(shape, tuple(_SIGNS))
    X, y = setting.training()
    if (link := model.structure.link) and isinstance(shape, shapes.Increasing | shapes.Decreasing):
        model, y = link.inner, np.arange(2.0)  # on the link's scale, y has a spread of about 1
    section = Section.of(model, column, X, y, setting.bounds, of_slopes)
    if isinstance(shape, shapes.Integral):
        low, high = _interval(shape.over, label, section)
        rule = AreaRule(section, low, high)
        if section.is_linear and not np.isfinite(high - low):
            _check_dies_away(label, rule, setting.bounds)
        target = read_values(shape.value, 1, label, model)[0]
        return [CurveEquality(label, section, rule, target)]
    low, high = _interval(vars(shape)["over"], label, section)
    if not np.isfinite(high - low):
        raise ValueError(f"{label}: over must be finite. Give the furthest x that matters to you.")
    if isinstance(shape, shapes.Between):
        order, limits = 0, _between(shape, label, model.n_outputs)
    else:
        order, lower, upper = next(v for kind, v in _SIGNS.items() if isinstance(shape, kind))
        limits = np.full(model.n_outputs, lower), np.full(model.n_outputs, upper)
    return [CurveInequality(label, section, order, limits, (low, high))]


def _column(shape: shapes.Shape, label: str, setting: Setting) -> int:
    """Return the feature's position among the columns that the model reads."""
    columns, layout = setting.model.columns, setting.layout
    position = layout.position(shape.feature, label)
    if position in columns:
        return columns.index(position)
    if len(columns) == 1 and shape.feature == 0:  # the default, and there is no other choice
        return 0
    raise ValueError(
        f"{label}: the model does not read the feature {layout.label(position)!r}. Set feature to "
        f"one of {quoted(map(layout.label, columns))}."
    )


def _interval(over: Any, label: str, section: Section) -> tuple[float, float]:
    ends = (None, None) if over is None else over
    if not isinstance(ends, list | tuple | np.ndarray) or np.shape(ends) != (2,):
        raise ValueError(f"{label}: over must be a pair (low, high); got {over!r:.60}.")
    low, high = (
        float(read_limits(end, blank, f"{label}: over"))
        for end, blank in zip(ends, section.places[[0, -1]])
    )
    if not low < high:
        mend = "Give over=(low, high)." if over is None else "Give over with low < high."
        raise ValueError(f"{label}: the interval ({low:g}, {high:g}) is empty or reversed. {mend}")
    return low, high


def _check_dies_away(label: str, rule: AreaRule, bounds: Limits) -> None:
    """Refuse an infinite range where a linear model's terms have no finite area."""
    theta = np.clip(irregular_signs(len(bounds[0])), *bounds)
    if rule.improve(None, [0], theta, 1e-6)[1]:
        raise ValueError(
            f"{label}: a term of the model does not die away, so its area is infinite. Give a "
            "finite over."
        )


def _between(shape: shapes.Between, label: str, n_outputs: int) -> tuple[Array, Array]:
    sides = read_limits(shape.lower, -np.inf, label), read_limits(shape.upper, np.inf, label)
    if any(side.shape not in ((), (1,), (n_outputs,)) for side in sides):
        raise ValueError(f"{label}: each limit must be a number, or one for each output.")
    lower, upper = (np.full(n_outputs, side) for side in sides)
    if not (np.isfinite(lower) | np.isfinite(upper)).any():
        raise ValueError(f"{label} limits nothing. Give lower, upper or both.")
    check_order(lower, upper, ["the curve"] * n_outputs, label)
    return lower, upper


def _finite(value: Any, label: str) -> Array:
    array = real_array(value, f"Each argument of {label}")
    if not array.size or not all_finite(array):
        raise ValueError(f"{label} needs finite numbers; got {value!r:.60}.")
    return array


def read_values(value: Any, n_points: int, label: str, model: Model) -> Array:
    """Return the target for each point and output."""
    if model.is_complex and (np.iscomplexobj(value) or np.size(value) in (1, n_points)):
        whole = np.asarray(value if np.iscomplexobj(value) else _finite(value, label))
        value = np.stack([whole.real, whole.imag], axis=-1)
        value = np.tile(value, model.n_outputs // 2) if whole.size == 1 else value
    targets, shape = _finite(value, label), (n_points, model.n_outputs)
    if targets.size == n_points * model.n_outputs:
        return targets.reshape(shape).copy()
    if targets.size in (1, model.n_outputs):
        return np.full(shape, targets.ravel())
    raise ValueError(
        f"{label} has {targets.size} values for {n_points} point(s) and {model.n_outputs} "
        "output(s). Give one for each."
    )


def _at_points(
    shape: shapes.PassesThrough | shapes.SlopeAt, label: str, setting: Setting
) -> list[Condition]:
    model, is_slope = setting.model, isinstance(shape, shapes.SlopeAt)
    given = _points(shape.x, label, setting)
    column = _column(shape, label, setting) if is_slope or given.ndim == 1 else 0
    section = Section.of(model, column, *setting.training(), setting.bounds, is_slope)
    value = shape.value if isinstance(shape, shapes.SlopeAt) else shape.y
    conditions: list[Condition] = []
    for i, (point, target) in enumerate(zip(given, read_values(value, len(given), label, model))):
        own, x = (section, point) if given.ndim == 1 else (section.at(point), point[column])
        maker = SlopeRule(own, float(x)) if is_slope else ValueAt(float(x))
        name = label if len(given) == 1 else f"{label}[{i}]"
        conditions.append(CurveEquality(name, own, maker, target))
    return conditions


def _points(x: Any, label: str, setting: Setting) -> Array:
    """Return values of one feature as a vector, or rows of the model's columns as a matrix."""
    columns, layout = setting.model.columns, setting.layout
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        by_position = {layout.position(key, label): _finite(x[key], label) for key in x}
        if missing := [layout.label(j) for j in columns if j not in by_position]:
            raise ValueError(f"{label}: x needs a value for {quoted(missing)} too.")
        return np.column_stack(np.broadcast_arrays(*[by_position[j] for j in columns]))
    points = _finite(x, label)
    if points.ndim == 0 or (points.ndim == 1 and len(columns) == 1):
        return points.reshape(-1)
    points = np.atleast_2d(points)
    if points.ndim == 2 and points.shape[1] in (len(columns), layout.n_columns):
        return points if points.shape[1] == len(columns) else points[:, columns]
    raise ValueError(
        f"{label}: x must be a number, or a row with a value for each of the model's "
        f"{len(columns)} features; got shape {np.shape(x)}."
    )
