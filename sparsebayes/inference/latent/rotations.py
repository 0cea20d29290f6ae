"""Rotations of a few axes, and a distance between fits that ignores them. Nothing here is features x features."""

import numpy as np


def inverse_root(positive: np.ndarray) -> np.ndarray:
    """Return the symmetric inverse square root of a positive definite matrix."""
    values, vectors = np.linalg.eigh(positive)
    return vectors / np.sqrt(values) @ vectors.T


def outer_change(before: np.ndarray, after: np.ndarray) -> float:
    """Return the Frobenius norm of ``after @ after.T - before @ before.T``, using only (k, k) matrices."""
    total, step = after + before, after - before
    cross = total.T @ step
    square = np.sum((total.T @ total) * (step.T @ step)) + np.sum(cross * cross.T)
    return float(np.sqrt(max(square / 2, 0.0)))


def varimax(loadings: np.ndarray, max_iter: int = 200) -> np.ndarray:
    """Return the (k, k) rotation that concentrates each column of ``loadings`` on few rows (Kaiser 1958)."""
    rotation, best = np.eye(loadings.shape[1]), 0.0
    for _ in range(max_iter):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, values, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(axis=0))))
        rotation = left @ right
        if values.sum() <= best * (1 + 1e-7):
            break
        best = values.sum()
    return rotation
