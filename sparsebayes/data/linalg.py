"""Thin linear algebra shared by the latent-factor models. Nothing here is features x features."""

from typing import NamedTuple

import numpy as np

from .matrix import Matrix

KRYLOV_BLOCKS, WIDEST_KRYLOV_BLOCK, POWER_PASSES = 6, 24, 4


class TruncatedSVD(NamedTuple):
    left: np.ndarray
    values: np.ndarray


def truncated_svd(
    matrix: Matrix, rank: int, rng: np.random.Generator, columns: np.ndarray | None = None
) -> TruncatedSVD:
    """Leading left singular vectors from a block Krylov space, optionally with weights on the columns.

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


def descending_eigh(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues from the largest down, with signs that keep a nearly diagonal matrix's axes in place."""
    values, vectors = np.linalg.eigh(symmetric)
    values, vectors = values[::-1], vectors[:, ::-1]
    return values, vectors * np.where(np.diag(vectors) < 0, -1.0, 1.0)


def inverse_root(positive: np.ndarray) -> np.ndarray:
    """The symmetric inverse square root."""
    values, vectors = np.linalg.eigh(positive)
    return vectors / np.sqrt(values) @ vectors.T


def procrustes(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The rotation of ``moving``'s columns that brings it nearest to ``fixed``; either may be a stack."""
    left, _, right = np.linalg.svd(moving.mT @ fixed, full_matrices=False)
    return left @ right


def outer_change(before: np.ndarray, after: np.ndarray) -> float:
    """The Frobenius norm of ``after @ after.T - before @ before.T``, from small matrices alone."""
    total, step = after + before, after - before
    cross = total.T @ step
    square = np.sum((total.T @ total) * (step.T @ step)) + np.sum(cross * cross.T)
    return float(np.sqrt(max(square / 2, 0.0)))


def varimax(loadings: np.ndarray, max_iter: int = 200) -> np.ndarray:
    """The rotation that concentrates each column on few rows (Kaiser 1958)."""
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
