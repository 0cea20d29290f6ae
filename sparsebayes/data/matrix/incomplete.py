"""The matrix operator for data with missing cells."""

from copy import copy
from typing import Any, Self

import numpy as np

from ..memory import require_memory
from .missing_cells import MissingCells
from .operator import ColumnMoments, Matrix, column_moments, dense, selection_matrix
from .products import Products


def dense_with_nan(values: Any) -> np.ndarray:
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
        self.missing_cells = MissingCells(missing[:, keep])
        self.counts = (len(values) - missing.sum(axis=0))[keep].astype(float)
        self.n_fitted_by_column: Any = 1
        self._missing = missing

    @property
    def column_df(self) -> np.ndarray:
        return self.counts - self.n_fitted_by_column

    def sum_by_sample(self, per_feature: np.ndarray) -> np.ndarray:
        return per_feature.sum(axis=0) - self.missing_cells.sum_by_row(per_feature[self.missing_cells.columns])

    def mean_by_feature(self, per_sample: np.ndarray) -> np.ndarray:
        """For each feature, the mean over the samples in which it is observed."""
        totals = np.repeat(per_sample.sum(axis=0)[None], len(self.counts), axis=0)
        totals[self.missing_cells.columns] -= self.missing_cells.sum_by_column(per_sample)
        totals /= self.counts.reshape(-1, *[1] * (totals.ndim - 1))
        return totals

    def cells(self, positions: np.ndarray) -> np.ndarray:
        return np.where(self._missing[:, self._keep][:, positions], np.nan, super().cells(positions))

    def shifted(self, shift: np.ndarray) -> Self:
        """The same cells, less a number for each column."""
        other = copy(self)
        other._mean = self._mean.copy()
        other._mean[self._keep] += shift * self._scale
        other.values = np.where(self._missing, other._mean, self.values)
        other._products = Products(other.values)
        return other

    def minus_where_observed(self, left: np.ndarray, right: np.ndarray) -> Self:
        columns = self.missing_cells.columns
        return self.minus(left, right).minus(
            self.missing_cells.filled_with_product(-left, right.T[columns]), selection_matrix(columns, self.shape[1])
        )

    def score_precisions(self, loadings: np.ndarray, noise_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from .missing_loops import grams_at_missing  # only gaps pay for importing Numba

        (first, patterns), k = self.missing_cells.row_patterns, loadings.shape[1]
        require_memory(4 * len(first) * k**2, "Scoring samples with missing cells", "Pass fewer at a time.")
        whitened, own = loadings / np.sqrt(noise_variance)[:, None], self.missing_cells.by_row[first]
        lacking = grams_at_missing(own.indptr, own.indices, np.ascontiguousarray(whitened[self.missing_cells.columns]))
        return np.eye(k) + whitened.T @ whitened - lacking, patterns

    def score_posterior(
        self, loadings: np.ndarray, noise_variance: np.ndarray, doubt: Any = None
    ) -> tuple[np.ndarray, ...]:
        """Given each sample's observed cells: its scores' mean, their precision's log determinant, and their pull.

        ``doubt`` is the variance of the loadings.
        """
        from .missing_loops import solve_by_pattern

        precisions, patterns = self.score_precisions(loadings, noise_variance)
        if doubt is not None:
            extra = self.sum_by_sample(doubt / noise_variance[:, None])[self.missing_cells.row_patterns[0]]
            precisions += extra[:, None] * np.eye(extra.shape[1])
        pull = self.times(loadings / noise_variance[:, None])
        return *solve_by_pattern(precisions, patterns, pull), pull
