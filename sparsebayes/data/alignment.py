"""Removing the sign, order and rotation that draws of loadings are free to take."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .linalg import procrustes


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
