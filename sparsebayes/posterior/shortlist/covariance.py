"""The features' covariance in each of several subsamples, without a features x features matrix.

It is half the subsample's own, and half a factor model's with a noise variance for each feature. The first alone would
fit chance, and the second alone is blind to correlations beyond its factors.
"""

import numpy as np

from ...data.matrix.operator import Matrix


class Covariances:
    """Subsample b's is ``X.T @ M[b] @ X + diag(noise[b])``. ``taken`` is a mask of subsamples by samples.

    The factor model is the regression of each feature on ``factors``, which has a row for each sample.
    """

    def __init__(self, matrix: Matrix, factors: np.ndarray, taken: np.ndarray) -> None:
        self.matrix, self.taken, self._counts = matrix, taken, taken.sum(axis=1, keepdims=True)
        left, values, _ = np.linalg.svd(factors - factors.mean(axis=0), full_matrices=False)
        # Leave every subsample some freedom, or its noise would be nil.
        rank = min(int(np.sum(values > 1e-8 * values.max(initial=0.0))), int(self._counts.min()) // 2)
        self._basis = np.column_stack([np.full(len(factors), len(factors) ** -0.5), left[:, :rank]])
        self._inverse = np.linalg.pinv(
            np.stack([self._basis[rows].T @ self._basis[rows] for rows in taken]), rtol=1e-10
        )
        squares, means = matrix.weighted_squares(taken.T * 1.0).T, matrix.transpose_times(taken.T * 1.0).T
        self.variance = np.maximum(squares - means**2 / self._counts, 0.0) / self._counts
        self.noise = np.empty_like(self.variance)
        for b, rows in enumerate(taken):
            cross = matrix.transpose_times(self._basis * rows[:, None])
            self.noise[b] = np.maximum(squares[b] - np.sum(cross @ self._inverse[b] * cross, axis=1), 0.0)
        self.noise /= 2 * self._counts

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Values for every sample, along the last axis, less each subsample's mean."""
        shape = len(self.taken), *[1] * (values.ndim - 2), -1
        return values - np.sum(values * self.taken.reshape(shape), axis=-1, keepdims=True) / self._counts.reshape(shape)

    def middle(self, centred: np.ndarray, b: slice = slice(None)) -> np.ndarray:
        """``M[b] @ centred``, for subsamples by vectors by samples."""
        taken = self.taken[b, None]
        fitted = (centred * taken) @ self._basis @ self._inverse[b] @ self._basis.T
        return (centred + fitted) * taken / (2 * self._counts[b, None])

    def with_features(self, centred: np.ndarray, b: slice = slice(None)) -> np.ndarray:
        """``X.T @ M[b] @ centred``: subsamples by vectors by features."""
        middle = self.middle(centred, b)
        products = self.matrix.transpose_times(middle.reshape(-1, middle.shape[-1]).T)
        return products.T.reshape(*middle.shape[:2], len(products))
