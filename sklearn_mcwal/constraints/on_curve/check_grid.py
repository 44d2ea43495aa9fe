"""Where an inequality on the curve is imposed, and where it is checked."""

from collections.abc import Callable

import numpy as np

from ..._common.linalg import EPS, Array
from .section import Section

_FIRST_CELLS, _CHECK_CELLS = 96, 2048
# The check splits every cell into this many, so it is always finer than the nodes.
_SPLIT = 8
# A violated stretch gets at least this many new cells, and nodes this many of its lengths away.
_NEW_CELLS, _GRADING = 32, np.array([0.15, 0.4, 1.0, 2.5])
# Nodes are no closer than this share of the interval: rounding would swamp their differences.
_LEAST_GAP, _COARSE_GAP = 1e-8, 2e-4
_END_LAYERS = 10 ** -np.arange(3.5, 8, 0.5)
# A spike is a fourth difference this many times those a few points away.
_SPIKE, _MOST_SPIKES, _MOST_ZOOMS, _ZOOM_CELLS = 30.0, 4, 5, 64


def _inside(points: Array, low: float, high: float) -> Array:
    return points[(low < points) & (points < high)]


def _split(nodes: Array, parts: int) -> Array:
    steps = np.arange((len(nodes) - 1) * parts + 1) / parts
    return np.interp(steps, np.arange(len(nodes)), nodes)


def _merge(nodes: Array, new: Array, gaps: Array | float, share: float = _LEAST_GAP) -> Array:
    """Add the new points that lie inside the nodes' range, and not within `gaps` of a node."""
    right = np.clip(nodes.searchsorted(new), 1, len(nodes) - 1)
    room = np.minimum(new - nodes[right - 1], nodes[right] - new)
    least = max(share * (nodes[-1] - nodes[0]), 100 * EPS * np.abs(nodes[[0, -1]]).max())
    new = np.sort(new[room > np.maximum(gaps, least)])
    new = new[np.unique((new - nodes[0]) // least, return_index=True)[1]]
    return np.union1d(nodes, new[np.diff(new, prepend=-np.inf) > least / 2])


def first_nodes(section: Section, low: float, high: float) -> Array:
    """Return the curve's knots, with even nodes and some that are spread as the data are."""
    nodes = _merge(np.array([low, high]), section.knots, 0.0)
    nodes = _split(nodes, -(-_FIRST_CELLS // (len(nodes) - 1)))
    places = _inside(section.places, low, high)
    if len(places) > 2 and len(section.knots) < _FIRST_CELLS:
        spread = places[np.linspace(0, len(places) - 1, min(len(places), 12)).astype(int)]
        nodes = _merge(nodes, spread, 0.45 * np.minimum(np.gradient(spread), np.diff(nodes).min()))
    return nodes


def finer(nodes: Array) -> Array:
    """Return the nodes with each cell split."""
    return _split(nodes, _SPLIT)


def check_grid(section: Section, nodes: list[Array], low: float, high: float) -> Array:
    """Return points that are even, finer than every cell, at the data, and dense at both ends."""
    layers = (high - low) * _END_LAYERS
    even = np.linspace(low, high, _CHECK_CELLS // (1 if len(section.contexts) < 50 else 4) + 1)
    parts = [even, low + layers, high - layers, _inside(section.places, low, high)]
    return np.unique(np.concatenate(parts + [finer(own) for own in nodes]))


def zoom_on_spikes(
    x: Array, values: Array, evaluate: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Add points around the sharpest features: a pole that a zero nearly cancels is very narrow."""
    even = np.linspace(x[0], x[-1], _CHECK_CELLS // 4 + 1)
    windows = [(even, values[:, np.minimum(x.searchsorted(even), len(x) - 1)])]
    found = [(x, values)]
    for _ in range(_MOST_ZOOMS):
        spikes = [ends for window in windows for ends in _spikes(*window)][:_MOST_SPIKES]
        grids = [np.linspace(*ends, _ZOOM_CELLS + 1) for ends in spikes]
        windows = [(grid, evaluate(grid)) for grid in grids]
        found += windows
    if len(found) == 1:
        return x, values
    x, index = np.unique(np.concatenate([grid for grid, _ in found]), return_index=True)
    return x, np.concatenate([part for _, part in found], axis=1)[:, index]


def _spikes(x: Array, values: Array) -> list[tuple[float, float]]:
    """Return the stretches of an even grid where the fourth difference peaks, sharpest first."""
    rough = np.abs(np.diff(values, 4, axis=1)).max(axis=(0, 2))
    padded = np.pad(rough, 6)
    around = np.maximum(padded[:-12], padded[12:]) + 100 * EPS * np.abs(values).max()
    peaks = (rough > _SPIKE * around) & (rough >= padded[5:-7]) & (rough > padded[7:-5])
    index = np.flatnonzero(peaks)
    return [(x[i], x[i + 4]) for i in index[np.argsort(-rough[index])]]


def nodes_for_runs(nodes: Array, x: Array, excess: Array, aim: float, coarse: bool) -> Array:
    """Return the nodes, with more across each stretch of x where `excess` rises above `aim`.

    If `coarse`, nodes stay far enough apart that a nonlinear row does not drown in its rounding.
    """
    edges = np.flatnonzero(np.diff(excess > aim / 100, prepend=False, append=False))
    positions = np.arange(len(nodes))
    new, gaps = [], []
    for first, last in zip(edges[::2], edges[1::2]):
        if excess[first:last].max() > aim:
            low, high = x[max(first - 1, 0)], x[min(last, len(x) - 1)]
            start, stop = np.interp([low, high], nodes, positions)
            cells = max(_NEW_CELLS, 2 * int(stop - start + 1))
            across = np.interp(np.linspace(start, stop, cells + 1), positions, nodes)
            reach = (high - low) * _GRADING
            new += [across, low - reach, high + reach]
            gaps += [np.gradient(across) / 4, reach / 4, reach / 4]
    return _merge(
        nodes, np.concatenate(new), np.concatenate(gaps), _COARSE_GAP if coarse else _LEAST_GAP
    )
