"""The moments that coordinate ascent needs when cells are missing, and so left out of the likelihood.

Each sample has its own score covariance, and each feature its own Gram matrix of scores:

    Σ_i = (I + Σ_{j observed in i} E[l_j l_j'] / σ_j²)⁻¹        G_j = Σ_{i observed in j} E[(w_i − w̄_j)(w_i − w̄_j)']

A feature's mean has a flat prior, and integrating it out centres the scores at w̄_j, their mean over the samples in
which that feature is observed. Covariances count (n − 1) / n times, as centring makes them for complete data, so with
no missing cell every update is the usual one.

These functions serve the shared normal slab, whose rows have full covariances. :mod:`.missing_diagonal` serves the
rest.
"""

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix


def updated_scores(
    matrix: IncompleteMatrix, scores: np.ndarray, weighted_loadings: np.ndarray, weighted_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores' means, (n, k), and covariances, (n, k, k).

    The arguments are each feature's ``E[l]``, (p, k), and ``E[l l']``, (p, k, k), both divided by its noise variance.
    """
    first, patterns = matrix.missing_cells.row_patterns
    covariance = np.linalg.inv(np.eye(scores.shape[1]) + matrix.sum_by_sample(weighted_squares)[first])[patterns]
    offsets = np.matvec(weighted_squares, matrix.mean_by_feature(scores))
    scores = np.matvec(covariance, matrix.times(weighted_loadings) + matrix.sum_by_sample(offsets))
    # The features' means absorb a common shift, and the prior prefers none.
    return scores - scores.mean(axis=0), covariance


def feature_grams(matrix: IncompleteMatrix, scores: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return each feature's Gram matrix G_j, (p, k, k)."""
    squares = matrix.mean_by_feature(_outer(scores) + matrix.degrees_of_freedom / len(scores) * covariance)
    return (squares - _outer(matrix.mean_by_feature(scores))) * matrix.counts[:, None, None]


def normal_rows(linear: np.ndarray, curvature: np.ndarray, slab_variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each row's mean and covariance given that it is included, and the log Bayes factor for including it.

    A row's log likelihood is ``linear' l − l' curvature l / 2``. The results are (p, k), (p, k, k) and (p, 1).
    """
    # Features with the same missing cells, or none, have the same matrix.
    _, first, places = np.unique(np.linalg.diagonal(curvature).sum(axis=1), return_index=True, return_inverse=True)
    precision = curvature[first] + np.diag(1 / slab_variance)
    covariance = np.linalg.inv(precision)[places]
    mean = np.matvec(covariance, linear)
    evidence = np.vecdot(mean, linear) - np.linalg.slogdet(precision)[1][places] - np.log(slab_variance).sum()
    return mean, covariance, evidence[:, None] / 2


def _outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]
