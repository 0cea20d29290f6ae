"""The log density of samples under Normal(0, L L' + Ψ), without forming that covariance.

With M = I + L' Ψ⁻¹ L and b = L' Ψ⁻¹ x, the Woodbury identity and the determinant lemma give

    −2 log p(x) = x' Ψ⁻¹ x − b' M⁻¹ b + log det(2π Ψ) + log det M
"""

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.matrix.operator import Matrix

DRAWS_PER_PASS = 25
_CELLS_PER_PRODUCT = 2**17  # small problems take several draws at once


def log_densities(matrix: Matrix, loadings: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """Return each sample's log density under each draw, (draws, n).

    ``loadings`` is (draws, p, k) and ``noise_variance`` is (draws, p). Missing cells are integrated out.
    """
    if isinstance(matrix, IncompleteMatrix):
        return _of_observed_cells(matrix, loadings, noise_variance)
    total = _squares(matrix, noise_variance) + np.log(2 * np.pi * noise_variance).sum(axis=1)
    n_draws, p, k = loadings.shape
    step = max(1, _CELLS_PER_PRODUCT // (max(matrix.shape) * max(k, 1)))
    for draws in (slice(start, start + step) for start in range(0, n_draws, step)):
        weighted = loadings[draws].mT / noise_variance[draws, None]
        root = np.linalg.cholesky(np.eye(k) + weighted @ loadings[draws])
        projected = matrix.times((np.linalg.inv(root) @ weighted).reshape(len(root) * k, p).T)
        projected = projected.reshape(len(total), len(root), k)
        total[:, draws] += 2 * np.log(np.linalg.diagonal(root)).sum(axis=1) - np.vecdot(projected, projected)
    return -total.T / 2


def _squares(matrix: Matrix, noise_variance: np.ndarray) -> np.ndarray:
    """Return ``x' Ψ⁻¹ x`` for each sample and draw, (n, draws)."""
    return np.vstack([block**2 @ (1 / noise_variance.T) for block in matrix.dense_blocks()])


def _of_observed_cells(matrix: IncompleteMatrix, loadings: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    total = _squares(matrix, noise_variance) + matrix.sum_by_sample(np.log(2 * np.pi * noise_variance.T))
    for draw in range(len(loadings)):
        scores, log_det, information = matrix.score_posterior(loadings[draw], noise_variance[draw])
        total[:, draw] += log_det - np.vecdot(scores, information)
    return -total.T / 2
