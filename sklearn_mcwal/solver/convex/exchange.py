"""Corrects a face by the dual active-set method of Goldfarb and Idnani (1983).

NNLS finds the face in coordinates that round badly where R is ill conditioned, or the rows nearly
parallel. Here every face is solved by factorisation, so a violation of 1e-12 is seen and mended.
"""

import numpy as np

from ..._common.linalg import Array, norm
from ..polyhedron.polyhedron import ROUNDING, Polyhedron
from .program import HeldFace, Sides

# A row of unit length is dependent on those that are held if it is this near to their span.
_DEPENDENT = 1e-12
_EXCHANGES_PER_VARIABLE = 30


def exchange_limits(face: HeldFace, gradient: Array, steps: Polyhedron, slack: Array) -> HeldFace:
    """Return the optimal face, from one near it. `slack` is what each bound and row may miss by."""
    normals, lower, upper = steps.stacked()
    is_equality = lower == upper
    sides, entering = np.concatenate(face.sides), -1
    p, forces = _solve(face, gradient, steps, is_equality)
    while (forces < 0).any():  # the method starts from multipliers of the right sign
        sides[forces.argmin()] = 0
        p, forces = _solve(face := _held(face, sides), gradient, steps, is_equality)
    for _ in range(_EXCHANGES_PER_VARIABLE * len(p)):
        if entering < 0:
            values = normals.dot(p)
            off = np.where(sides, 0.0, np.maximum(lower - values, values - upper) - slack)
            if not off[entering := int(off.argmax())] > 0:
                break
            side = 1 if values[entering] > upper[entering] else -1
            normal = side * normals[entering]
            pulls = np.concatenate(face.multipliers(-normal))
            if norm(pulls.dot(normals) - normal) <= _DEPENDENT * (1 + norm(pulls)):
                # The row is a sum of held ones, and takes over from the first to lose its force.
                pulls = np.where(is_equality, 0.0, pulls * sides)
                if not (pulls > 0).any():
                    break
                shares = np.where(pulls > 0, forces / pulls, np.inf)
                forces = np.maximum(forces - shares.min() * pulls, 0.0)
                sides[shares.argmin()], forces[entering] = 0, shares.min()
            sides[entering] = side
        p, wanted = _solve(face := _held(face, sides), gradient, steps, is_equality)
        shares = np.where(wanted < 0, forces / (forces - wanted), np.inf)
        if (share := shares.min()) == np.inf:
            forces, entering = wanted, -1
        elif shares.argmin() == entering:  # only rounding made it look violated
            sides[entering], slack[entering] = 0, np.inf
        else:
            forces, sides[shares.argmin()] = forces + share * (wanted - forces), 0
    return face


def _held(face: HeldFace, sides: Array) -> HeldFace:
    n = len(face.sides.bounds)
    return HeldFace(face.factor, face.matrix, Sides(sides[:n].copy(), sides[n:].copy()))


def _solve(
    face: HeldFace, gradient: Array, steps: Polyhedron, is_equality: Array
) -> tuple[Array, Array]:
    """Return the face's minimum, and the inequalities' multipliers, signed to be positive."""
    p = face.minimize(gradient, steps)
    slope = gradient + face.factor.dot(p).dot(face.factor)
    forces = np.where(is_equality, 0.0, np.concatenate(face.multipliers(slope)))
    forces *= np.concatenate(face.sides)
    return p, np.where(forces < -ROUNDING * norm(gradient), forces, np.abs(forces))
