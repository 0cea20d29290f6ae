"""The moments that coordinate ascent needs when cells are missing, and so left out of the likelihood.

Each sample has its own score covariance, and each feature its own Gram matrix of scores. A feature's mean has a
flat prior, and integrating it out centres the scores on the samples in which that feature is observed. Covariances
count (n - 1) / n times, as centring makes them for complete data, so with no gap every update is the usual one.

The matrices here serve the shared normal slab, whose rows have full covariances. :mod:`.gap_grams` serves the rest.
"""

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix


def updated_scores(
    matrix: IncompleteMatrix, scores: np.ndarray, weighted_loadings: np.ndarray, weighted_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means and covariances, from each feature's ``E[l]`` and ``E[l l']`` over its noise variance."""
    first, patterns = matrix.missing_cells.row_patterns
    covariance = np.linalg.inv(np.eye(scores.shape[1]) + matrix.sum_by_sample(weighted_squares)[first])[patterns]
    offsets = np.matvec(weighted_squares, matrix.mean_by_feature(scores))
    scores = np.matvec(covariance, matrix.times(weighted_loadings) + matrix.sum_by_sample(offsets))
    # The features' means absorb a common shift, and the prior prefers none.
    return scores - scores.mean(axis=0), covariance


def feature_grams(matrix: IncompleteMatrix, scores: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    squares = matrix.mean_by_feature(_outer(scores) + matrix.degrees_of_freedom / len(scores) * covariance)
    return (squares - _outer(matrix.mean_by_feature(scores))) * matrix.counts[:, None, None]


def normal_rows(linear: np.ndarray, curvature: np.ndarray, slab_variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's mean and covariance given that it is included, and the log Bayes factor for including it."""
    # Features with the same gaps, or none, have the same matrix.
    _, first, places = np.unique(np.linalg.diagonal(curvature).sum(axis=1), return_index=True, return_inverse=True)
    precision = curvature[first] + np.diag(1 / slab_variance)
    covariance = np.linalg.inv(precision)[places]
    mean = np.matvec(covariance, linear)
    evidence = np.vecdot(mean, linear) - np.linalg.slogdet(precision)[1][places] - np.log(slab_variance).sum()
    return mean, covariance, evidence[:, None] / 2


def _outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]
