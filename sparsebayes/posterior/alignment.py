"""Aligning draws of loadings, which are identified only up to sign, order or rotation.

Each draw L is multiplied by the matrix Q that minimises ``||L Q - R||`` for a reference R. Over rotations this is the
orthogonal Procrustes problem (Schönemann 1966), solved by ``Q = U V'`` where ``L' R = U S V'``. Over signed
permutations it is a linear assignment problem on the entries of ``|L' R|``.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment


def descending_eigh(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues in descending order, and the eigenvectors signed to have no negative diagonal entry."""
    values, vectors = np.linalg.eigh(symmetric)
    values, vectors = values[::-1], vectors[:, ::-1]
    return values, vectors * np.where(np.diag(vectors) < 0, -1.0, 1.0)


def procrustes(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Return the orthogonal Q that minimises ``||moving @ Q - fixed||``. Either argument may be a stack of matrices."""
    left, _, right = np.linalg.svd(moving.mT @ fixed, full_matrices=False)
    return left @ right


def signed_permutations(draws: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return, for each draw, the matrix that picks, orders and flips its columns to lie nearest to ``reference``."""
    overlaps = draws.mT @ reference
    matrices = np.zeros_like(overlaps)
    for index in np.ndindex(overlaps.shape[:-2]):
        pairs = linear_sum_assignment(-np.abs(overlaps[index]))
        matrices[index][pairs] = np.where(overlaps[index][pairs] < 0, -1.0, 1.0)
    return matrices


def aligning_maps(draws: np.ndarray, *, rotate: bool) -> np.ndarray:
    """Return the matrices, (chain, draw, k, k), that bring draws of shape (chain, draw, p, k) nearest to their mean.

    The reference starts at the first chain's largest draw, and is replaced three times by the mean of the aligned
    draws.
    """
    nearest = procrustes if rotate else signed_permutations
    reference = draws[0, np.argmax(np.sum(draws[0] ** 2, axis=(1, 2)))]
    for _ in range(3):
        reference = np.mean(draws @ nearest(draws, reference), axis=(0, 1))
    return nearest(draws, reference)
