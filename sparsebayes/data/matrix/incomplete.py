"""The matrix operator for data with missing cells."""

from typing import Any

import numpy as np

from ..memory import require_memory
from .operator import ColumnMoments, Matrix, column_moments, dense


def dense_with_gaps(values: Any) -> np.ndarray:
    require_memory(5 * np.prod(values.shape), "Working with missing cells", "Use fewer samples or features.")
    return np.asarray(dense(values), dtype=np.float64)


def observed_moments(values: np.ndarray) -> ColumnMoments:
    mean = np.nanmean(values, axis=0)
    return column_moments(np.where(np.isnan(values), mean + np.nanmean(values - mean, axis=0), values))


class IncompleteMatrix(Matrix):
    """A missing cell adds nothing to a product or a sum of squares. ``observed`` is 0 there, and 1 elsewhere."""

    def __init__(self, values: np.ndarray, moments: ColumnMoments, scale: Any, keep: np.ndarray) -> None:
        missing = np.isnan(values)
        super().__init__(np.where(missing, moments.mean, values), moments, scale, keep)
        self.observed = (~missing[:, keep]).astype(np.float64)
        self.counts = self.observed.sum(axis=0)
        self._parts = values, moments, scale, keep

    @property
    def column_freedom(self) -> np.ndarray:
        return self.counts - 1

    def sum_by_sample(self, per_feature: np.ndarray) -> np.ndarray:
        return np.tensordot(self.observed, per_feature, 1)

    def mean_by_feature(self, per_sample: np.ndarray) -> np.ndarray:
        """For each feature, the mean over the samples in which it is observed."""
        totals = np.tensordot(self.observed.T, per_sample, 1)
        return totals / self.counts.reshape(-1, *[1] * (totals.ndim - 1))

    def about(self, mean: np.ndarray) -> "IncompleteMatrix":
        """The same cells, centred on another mean."""
        values, moments, scale, keep = self._parts
        return IncompleteMatrix(values, moments._replace(mean=mean), scale, keep)

    def score_posterior(self, loadings: np.ndarray, noise_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and precision of each sample's scores, given its observed cells."""
        (n, p), k = self.shape, loadings.shape[1]
        require_memory(2 * (n + p) * k**2, "Scoring samples with missing cells", "Pass fewer at a time.")
        weighted = loadings / noise_variance[:, None]
        precision = np.eye(k) + self.sum_by_sample(weighted[:, :, None] * loadings[:, None, :])
        return np.linalg.solve(precision, self.times(weighted)[..., None])[..., 0], precision
