"""The matrix operator for data with missing cells."""

from typing import Any

import numpy as np

from ..memory import require_memory
from .gaps import Gaps
from .operator import ColumnMoments, Matrix, column_moments, dense


def dense_with_gaps(values: Any) -> np.ndarray:
    require_memory(5 * np.prod(values.shape), "Working with missing cells", "Use fewer samples or features.")
    return np.asarray(dense(values), dtype=np.float64)


def observed_moments(values: np.ndarray) -> ColumnMoments:
    mean = np.nanmean(values, axis=0)
    return column_moments(np.where(np.isnan(values), mean + np.nanmean(values - mean, axis=0), values))


class IncompleteMatrix(Matrix):
    """A missing cell adds nothing to a product or a sum of squares."""

    def __init__(self, values: np.ndarray, moments: ColumnMoments, scale: Any, keep: np.ndarray) -> None:
        missing = np.isnan(values)
        super().__init__(np.where(missing, moments.mean, values), moments, scale, keep)
        self.gaps = Gaps(missing[:, keep])
        self.counts = (len(values) - missing.sum(axis=0))[keep].astype(float)
        self._parts = values, moments, scale, keep

    @property
    def column_freedom(self) -> np.ndarray:
        return self.counts - 1

    def sum_by_sample(self, per_feature: np.ndarray) -> np.ndarray:
        return per_feature.sum(axis=0) - self.gaps.sum_by_row(per_feature[self.gaps.columns])

    def mean_by_feature(self, per_sample: np.ndarray) -> np.ndarray:
        """For each feature, the mean over the samples in which it is observed."""
        totals = np.repeat(per_sample.sum(axis=0)[None], len(self.counts), axis=0)
        totals[self.gaps.columns] -= self.gaps.sum_by_column(per_sample)
        totals /= self.counts.reshape(-1, *[1] * (totals.ndim - 1))
        return totals

    def about(self, mean: np.ndarray) -> "IncompleteMatrix":
        """The same cells, centred on another mean."""
        values, moments, scale, keep = self._parts
        return IncompleteMatrix(values, moments._replace(mean=mean), scale, keep)

    def score_posterior(self, loadings: np.ndarray, noise_variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """Given each sample's observed cells: its scores' mean, their precision's log determinant, and their pull."""
        from .gap_loops import grams_of_gaps, solve_by_pattern  # only gaps pay for importing Numba

        (first, patterns), k = self.gaps.row_patterns, loadings.shape[1]
        require_memory(4 * len(first) * k**2, "Scoring samples with missing cells", "Pass fewer at a time.")
        whitened, own = loadings / np.sqrt(noise_variance)[:, None], self.gaps.by_row[first]
        lacking = grams_of_gaps(own.indptr, own.indices, np.ascontiguousarray(whitened[self.gaps.columns]))
        precision, pull = np.eye(k) + whitened.T @ whitened - lacking, self.times(loadings / noise_variance[:, None])
        return *solve_by_pattern(precision, patterns, pull), pull
