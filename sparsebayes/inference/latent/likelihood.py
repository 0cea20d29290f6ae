"""The log density of samples under a low-rank normal, without forming its covariance."""

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.matrix.operator import Matrix

DRAWS_PER_PASS = 25


def log_densities(matrix: Matrix, loadings: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """A row for each draw of ``loadings`` (draws, p, k) and ``noise_variance`` (draws, p), a column for each sample."""
    if isinstance(matrix, IncompleteMatrix):
        return _of_observed_cells(matrix, loadings, noise_variance)
    n_draws, p, k = loadings.shape
    weighted = loadings / noise_variance[:, :, None]
    precision = np.eye(k) + loadings.mT @ weighted
    whitened = weighted @ np.linalg.inv(np.linalg.cholesky(precision)).mT
    projected = matrix.times(np.moveaxis(whitened, 0, 1).reshape(p, n_draws * k)).reshape(matrix.shape[0], n_draws, k)
    distance = np.vstack([block**2 @ (1 / noise_variance.T) for block in matrix.dense_blocks()]) - np.sum(
        projected**2, axis=2
    )
    return -(distance + np.log(2 * np.pi * noise_variance).sum(axis=1) + np.linalg.slogdet(precision)[1]).T / 2


def _of_observed_cells(matrix: IncompleteMatrix, loadings: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    total = np.vstack([block**2 @ (1 / noise_variance.T) for block in matrix.dense_blocks()])
    total += matrix.sum_by_sample(np.log(2 * np.pi * noise_variance.T))
    for draw in range(len(loadings)):
        scores, log_det, pull = matrix.score_posterior(loadings[draw], noise_variance[draw])
        total[:, draw] += log_det - np.vecdot(scores, pull)
    return -total.T / 2
