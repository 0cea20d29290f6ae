"""Removing the sign, order and rotation that draws of loadings are free to take."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def descending_eigh(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues from the largest down, with signs that keep a nearly diagonal matrix's axes in place."""
    values, vectors = np.linalg.eigh(symmetric)
    values, vectors = values[::-1], vectors[:, ::-1]
    return values, vectors * np.where(np.diag(vectors) < 0, -1.0, 1.0)


def procrustes(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The rotation of ``moving``'s columns that brings it nearest to ``fixed``; either may be a stack."""
    left, _, right = np.linalg.svd(moving.mT @ fixed, full_matrices=False)
    return left @ right


def signed_permutations(draws: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each draw, the matrix that picks, orders and flips its columns to lie nearest to ``reference``."""
    overlaps = draws.mT @ reference
    matrices = np.zeros_like(overlaps)
    for index in np.ndindex(overlaps.shape[:-2]):
        pairs = linear_sum_assignment(-np.abs(overlaps[index]))
        matrices[index][pairs] = np.where(overlaps[index][pairs] < 0, -1.0, 1.0)
    return matrices


def aligning_maps(draws: np.ndarray, *, rotate: bool) -> np.ndarray:
    """Matrices such that ``draws @ maps`` lie nearest to their own mean. Draws are (chain, draw, p, k)."""
    nearest = procrustes if rotate else signed_permutations
    reference = draws[0, np.argmax(np.sum(draws[0] ** 2, axis=(1, 2)))]
    for _ in range(3):
        reference = np.mean(draws @ nearest(draws, reference), axis=(0, 1))
    return nearest(draws, reference)
