"""A randomised truncated SVD through the matrix operator, from which every fit starts.

It projects X X' onto a block Krylov space (Musco and Musco 2015), or for a high rank onto the result of subspace
iteration (Halko, Martinsson and Tropp 2011).
"""

from typing import NamedTuple

import numpy as np

from ...data.matrix.operator import Matrix
from ...posterior.alignment import descending_eigh

KRYLOV_BLOCKS, WIDEST_KRYLOV_BLOCK, POWER_PASSES = 6, 24, 4


class TruncatedSVD(NamedTuple):
    """The leading left singular vectors, (n, rank), and their singular values."""

    left: np.ndarray
    values: np.ndarray


def truncated_svd(
    matrix: Matrix, rank: int, rng: np.random.Generator, columns: np.ndarray | None = None
) -> TruncatedSVD:
    """Return the leading ``rank`` singular pairs of the matrix, with its columns multiplied by any weights ``columns``.

    Wide data have a nearly flat spectrum, in which power iteration on a narrow block misses real components. A wide
    block finds them, and would be costly to keep several of, so it takes power iteration.
    """
    weights = 1.0 if columns is None else columns[:, None]
    width = min(rank + 5, matrix.degrees_of_freedom, matrix.shape[1])
    if matrix.shape[0] > matrix.shape[1] + 1:  # a start that depends on X'X alone is the same for condensed rows
        image = matrix.times(weights * rng.standard_normal((matrix.shape[1], width)))
    else:
        image = rng.standard_normal((matrix.shape[0], width))
    if width > WIDEST_KRYLOV_BLOCK:
        for _ in range(POWER_PASSES):
            image = matrix.times(weights**2 * matrix.transpose_times(np.linalg.qr(image - image.mean(axis=0))[0]))
    n_blocks = 1 if width > WIDEST_KRYLOV_BLOCK else KRYLOV_BLOCKS
    basis, images = np.empty((len(image), 0)), list[np.ndarray]()
    while len(images) < n_blocks and basis.shape[1] < min(len(image), matrix.shape[1]):
        new = np.linalg.qr(np.hstack([basis, image - image.mean(axis=0)]))[0][:, basis.shape[1] :]
        basis, image = np.hstack([basis, new]), matrix.times(weights**2 * matrix.transpose_times(new))
        images.append(image)
    squares, rotation = descending_eigh(basis.T @ np.hstack(images))
    return TruncatedSVD(basis @ rotation[:, :rank], np.sqrt(np.maximum(squares[:rank], 0.0)))
