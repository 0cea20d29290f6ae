"""A shrinkage estimate of the features' covariance in several subsamples, without a features x features matrix.

It is the average of the sample covariance and of a factor model with a noise variance for each feature. For a centred
subsample X of n rows, where P projects onto the factors,

    Σ = X' M X + diag(noise),    M = (I + P) / 2n,    noise = diag(X' (I - P) X) / 2n

The sample covariance alone would overfit, and the factor model alone misses correlations beyond its factors.
"""

import numpy as np

from ...data.matrix.operator import Matrix


class Covariances:
    """The covariance of subsample b is ``X.T @ M[b] @ X + diag(noise[b])``.

    ``in_subsample`` is a mask of (subsamples, samples). The factor model is the regression of each feature on
    ``factors``, which has a row for each sample. ``variance`` and ``noise`` are (subsamples, features).
    """

    def __init__(self, matrix: Matrix, factors: np.ndarray, in_subsample: np.ndarray) -> None:
        self.matrix, self.in_subsample, self._counts = matrix, in_subsample, in_subsample.sum(axis=1, keepdims=True)
        left, values, _ = np.linalg.svd(factors - factors.mean(axis=0), full_matrices=False)
        # Every subsample must keep residual degrees of freedom, or its noise variance would be zero.
        rank = min(int(np.sum(values > 1e-8 * values.max(initial=0.0))), int(self._counts.min()) // 2)
        self._basis = np.column_stack([np.full(len(factors), len(factors) ** -0.5), left[:, :rank]])
        self._inverse = np.linalg.pinv(
            np.stack([self._basis[rows].T @ self._basis[rows] for rows in in_subsample]), rtol=1e-10
        )
        squares, means = matrix.weighted_squares(in_subsample.T * 1.0).T, matrix.transpose_times(in_subsample.T * 1.0).T
        self.variance = np.maximum(squares - means**2 / self._counts, 0.0) / self._counts
        self.noise = np.empty_like(self.variance)
        for b, rows in enumerate(in_subsample):
            cross = matrix.transpose_times(self._basis * rows[:, None])
            self.noise[b] = np.maximum(squares[b] - np.sum(cross @ self._inverse[b] * cross, axis=1), 0.0)
        self.noise /= 2 * self._counts

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Subtract each subsample's mean from ``values``, which is (subsamples, ..., samples)."""
        shape = len(self.in_subsample), *[1] * (values.ndim - 2), -1
        return values - np.sum(
            values * self.in_subsample.reshape(shape), axis=-1, keepdims=True
        ) / self._counts.reshape(shape)

    def weighted(self, centred: np.ndarray, b: slice = slice(None)) -> np.ndarray:
        """Return ``M[b] @ centred``. Argument and result are (subsamples, vectors, samples)."""
        in_subsample = self.in_subsample[b, None]
        fitted = (centred * in_subsample) @ self._basis @ self._inverse[b] @ self._basis.T
        return (centred + fitted) * in_subsample / (2 * self._counts[b, None])

    def with_features(self, centred: np.ndarray, b: slice = slice(None)) -> np.ndarray:
        """Return ``X.T @ M[b] @ centred``, with shape (subsamples, vectors, features)."""
        weighted = self.weighted(centred, b)
        products = self.matrix.transpose_times(weighted.reshape(-1, weighted.shape[-1]).T)
        return products.T.reshape(*weighted.shape[:2], len(products))
