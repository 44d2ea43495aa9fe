"""The covariance of a large joint fit, from the arrow shape of JᵀJ.

Most parameters belong to one block, and the rest form the border. Each block is eliminated under
its own equalities, which leaves a small dense problem in the border. All is done with J's columns
scaled to length 1.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.linalg import (
    TINY,
    Array,
    Matrix,
    dense,
    identity,
    row_norms,
    scale_columns,
    scale_rows,
)
from .._core.space import ParameterSpace
from .sparse_covariance import PackedCovariance, from_blocks, packed_covariance

# Eigenvalues below this are zero. They are squares, so this resolves singular values of 1e-6.
_RANK = 1e-12
# A gradient's part along an unknown direction is taken for error below this share of its length.
_TOLERANCE = 1e-5


def block_of_each(space: ParameterSpace) -> Array:
    """Return each parameter's block, or −1 for the border. Blocks are the finest labels in use."""
    counts = np.diff(space.firsts)
    finest = int(np.argmax(counts))
    of_group = space.index[finest] - space.firsts[finest]
    blocks = np.empty(space.size, dtype=int)
    for keys, positions in zip(space.keys, space.index):
        blocks[positions] = of_group
        if not keys or (blocks[positions] != of_group).any():
            blocks[positions] = -1
    return blocks


def arrow_covariance(
    jacobian: Matrix, equalities: Matrix, free: Array, blocks: Array, variance: float
) -> PackedCovariance:
    """Return s² Z (ZᵀJᵀJZ)⁻¹ Zᵀ, for Z free of the equalities and the fixed parameters."""
    n, gram = len(free), sparse.csr_array(jacobian.T @ jacobian)
    norms = np.sqrt(gram.diagonal())
    units = 1 / np.where(norms > 0, norms, 1.0)
    gram = scale_rows(scale_columns(gram, units * free), units * free)
    local, across = _split_equalities(
        scale_columns(sparse.csr_array(equalities), units * free), blocks
    )
    held = sparse.csr_array(local.T @ local + sparse.diags_array(1.0 * ~free))

    index = _block_index(blocks)
    padding = identity(index.shape[1]) * (index < 0)[:, None]
    held_root, null = _split(_diagonal_blocks(held, index) + padding)
    root, unknown = _split_within(null, _diagonal_blocks(gram, index))
    held_root, root, unknown = (from_blocks(each, index, n) for each in (held_root, root, unknown))

    # Each border variable drags the blocks along: first to keep the equalities, then to fit best.
    moves = sparse.eye_array(n, format="csr")[np.flatnonzero(blocks < 0)].T
    moves = moves - held_root @ (held_root.T @ (held @ moves))
    moves = moves - root @ (root.T @ (gram @ moves))
    sizes = np.sqrt(np.maximum((moves.multiply(moves)).sum(axis=0), 1.0))
    moves = scale_columns(sparse.csr_array(moves), 1 / sizes)
    if moves.shape[1]:
        null = _split(dense(moves.T @ (held @ moves))[None])[1]
        # The border's curvature is a sum over all blocks, and is compared with that of its terms.
        parts = _split_within(null, dense(moves.T @ (gram @ moves))[None])
        root, unknown = (
            sparse.hstack([own, moves @ sparse.csr_array(part[0])], format="csr")
            for own, part in zip((root, unknown), parts)
        )
    root, unknown = (scale_rows(each, units * free) for each in (root, unknown))
    ties = scale_columns(across, 1 / units) if across.shape[0] else None
    return packed_covariance(root, unknown, _TOLERANCE * units, np.full(n, variance), ties)


def _split_equalities(rows: Matrix, blocks: Array) -> tuple[Matrix, Matrix]:
    """Return the unit rows that touch one block at most, and those that touch several."""
    rows = sparse.csr_array(scale_rows(rows, 1 / (row_norms(rows) + TINY)))
    rows.eliminate_zeros()
    inside = np.flatnonzero(blocks >= 0)
    members = sparse.csr_array((np.ones(len(inside)), (inside, blocks[inside])), (len(blocks),) * 2)
    several = np.diff((abs(rows) @ members).indptr) > 1
    return rows[np.flatnonzero(~several)], rows[np.flatnonzero(several)]


def _block_index(blocks: Array) -> Array:
    """Return the positions of each block's parameters, filled up with −1."""
    inside = np.flatnonzero(blocks >= 0)
    slots = pd.Series(inside).groupby(blocks[inside]).cumcount().to_numpy()
    index = np.full((blocks.max(initial=0) + 1, slots.max(initial=0) + 1), -1)
    index[blocks[inside], slots] = inside
    return index


def _diagonal_blocks(matrix: Matrix, index: Array) -> Array:
    rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None])
    found = sparse.csr_array(matrix)[rows.ravel(), columns.ravel()].reshape(rows.shape)
    return found * ((rows >= 0) & (columns >= 0))


def _split(matrices: Array) -> tuple[Array, Array]:
    """Return a root of each pseudo-inverse and a basis of each null space, among zero columns."""
    values, vectors = np.linalg.eigh(matrices)
    known = (values > _RANK)[:, None]
    return vectors * known / np.sqrt(np.maximum(values, _RANK))[:, None], vectors * ~known


def _split_within(basis: Array, matrices: Array) -> tuple[Array, Array]:
    """As `_split`, for each matrix on the span of a basis that has some zero columns."""
    absent = identity(basis.shape[2]) * (np.count_nonzero(basis, axis=1) == 0)[:, None]
    root, null = _split(basis.transpose(0, 2, 1) @ matrices @ basis + absent)
    return basis @ root, basis @ null
