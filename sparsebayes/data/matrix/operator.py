"""The matrix operator through which variational fits see their data."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..threads import one_blas_thread
from .products import Products

BLOCK_CELLS = 2**20
# Subtracting the mean after a product loses as many digits as the mean has over the spread.
LARGEST_IMPLICIT_OFFSET = 1e4


class ColumnMoments(NamedTuple):
    mean: np.ndarray
    sum_squares: np.ndarray  # about the mean; exactly zero for a constant column


def dense(values: Any) -> np.ndarray:
    return values.toarray() if sparse.issparse(values) else values


def append_columns(values: Any, columns: np.ndarray) -> Any:
    """With more columns on the right, dense or sparse as it was."""
    if not columns.shape[1]:
        return values
    return (
        sparse.hstack([values, sparse.csr_array(columns)], "csr")
        if sparse.issparse(values)
        else np.hstack([values, columns])
    )


def selection_matrix(positions: np.ndarray, size: int) -> Any:
    """The rows of an identity matrix at these positions."""
    return sparse.csr_array((np.ones(len(positions)), (np.arange(len(positions)), positions)), (len(positions), size))


def row_blocks(values: Any) -> Iterator[slice]:
    """Slices of rows small enough that a float64 copy of one costs little memory."""
    n_rows, n_columns = values.shape
    height = max(1, BLOCK_CELLS // max(n_columns, 1))
    return (slice(start, start + height) for start in range(0, n_rows, height))


def column_moments(values: Any) -> ColumnMoments:
    """Means and centred sums of squares of a dense or SciPy CSR matrix, without copying it."""
    n_rows, n_columns = values.shape
    if sparse.issparse(values):
        zeros = n_rows - np.bincount(values.indices, minlength=n_columns)
        mean = np.bincount(values.indices, values.data, n_columns) / n_rows
        centred = values.data - mean[values.indices]
        drift = np.bincount(values.indices, centred, n_columns) - zeros * mean
        squares = np.bincount(values.indices, centred**2, n_columns) + zeros * mean**2
    else:
        mean = values.mean(axis=0, dtype=np.float64)
        drift, squares = np.zeros((2, n_columns))
        for rows in row_blocks(values):
            centred = values[rows] - mean
            drift += centred.sum(axis=0)
            squares += np.einsum("ij,ij->j", centred, centred)
    # The first mean's rounding error would make a long constant column look as if it varied.
    return without_rounding(mean + drift / n_rows, np.maximum(squares - drift**2 / n_rows, 0.0), n_rows)


def without_rounding(mean: np.ndarray, squares: np.ndarray, n_rows: int) -> ColumnMoments:
    rounding = 4 * np.finfo(np.float64).eps * np.abs(mean)
    return ColumnMoments(mean, np.where(np.sqrt(squares / n_rows) <= rounding, 0.0, squares))


class Matrix:
    """``(values - mean) / scale`` on the columns in ``keep``, without forming it.

    ``scale`` is one number or one per column of ``values``, which is dense or SciPy CSR.
    """

    has_samples = True  # whether its rows are the user's own
    n_fitted = 1  # numbers for each column: its mean, and the effect of each covariate
    _terms: tuple[tuple[Any, Any], ...] = ()  # products that are taken from it

    def __init__(self, values: Any, moments: ColumnMoments, scale: Any, keep: np.ndarray) -> None:
        self.values, self._products = values, Products(values)
        self._mean = moments.mean
        self._keep = slice(None) if keep.all() else np.flatnonzero(keep)
        self._scale = np.broadcast_to(scale, keep.shape)[self._keep]
        self.shape = (values.shape[0], int(keep.sum()))
        self.column_squares: np.ndarray = moments.sum_squares[self._keep] / self._scale**2
        offset = np.abs(moments.mean[self._keep]) / self._scale
        self._centre_first = not sparse.issparse(values) and (
            values.dtype != np.float64 or offset.max(initial=0.0) > LARGEST_IMPLICIT_OFFSET
        )

    @classmethod
    def centred(cls, values: Any) -> "Matrix":
        """The operator that only centres."""
        return cls(values, column_moments(values), 1.0, np.ones(values.shape[1], dtype=bool))

    def blas_limit(self) -> AbstractContextManager:
        """For a run of products. Where those have threads of their own, BLAS's would spin on the same cores."""
        return one_blas_thread() if self._products.has_own_threads else nullcontext()

    @property
    def degrees_of_freedom(self) -> int:
        """The number of independent rows."""
        return self.shape[0] - self.n_fitted

    @property
    def column_df(self) -> Any:
        """The number of independent cells in a column."""
        return self.degrees_of_freedom

    @property
    def column_variance(self) -> np.ndarray:
        return self.column_squares / self.column_df

    def sum_by_sample(self, per_feature: np.ndarray) -> Any:
        """The sum over the features that each sample has, which here are the same for all."""
        return per_feature.sum(axis=0)

    def minus(self, left: Any, right: Any) -> Self:
        """Without ``left @ right``, which is not formed. The caller mends ``column_squares`` if they are needed."""
        other = copy(self)
        other._terms = (*self._terms, (left, right))
        return other

    def minus_where_observed(self, left: np.ndarray, right: np.ndarray) -> Self:
        return self.minus(left, right)

    def score_precisions(self, loadings: np.ndarray, noise_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct precisions of samples' scores, given their cells, and each sample's place among those."""
        precision = np.eye(loadings.shape[1]) + loadings.T @ (loadings / noise_variance[:, None])
        return precision[None], np.zeros(self.shape[0], dtype=int)

    def times(self, weights: np.ndarray) -> np.ndarray:
        """``X @ weights``."""
        full = np.zeros((self.values.shape[1], weights.shape[1]), order="F")
        full[self._keep] = weights / self._scale[:, None]
        if self._centre_first:
            product = np.vstack([(self.values[rows] - self._mean) @ full for rows in row_blocks(self.values)])
        else:
            product = self._products.times(full) - self._mean @ full
        for left, right in self._terms:
            product -= left @ (right @ weights)
        return product

    def transpose_times(self, scores: np.ndarray) -> np.ndarray:
        """``X.T @ scores``, with contiguous columns."""
        if self._centre_first:
            full = sum(scores[rows].T @ (self.values[rows] - self._mean) for rows in row_blocks(self.values))
        else:
            full = self._products.transpose_times(scores - scores.mean(axis=0)).T
        product = np.asfortranarray((np.asarray(full)[:, self._keep] / self._scale).T)
        for left, right in self._terms:
            product -= right.T @ (left.T @ scores)
        return product

    def cells(self, positions: np.ndarray) -> np.ndarray:
        """Some columns as the user gave them."""
        return np.array(dense(self.values[:, np.arange(self.values.shape[1])[self._keep][positions]]), dtype=float)

    def columns(self, positions: np.ndarray) -> np.ndarray:
        """Some of the centred and scaled columns."""
        at = np.arange(self.values.shape[1])[self._keep][positions]
        taken = sum(dense(left @ right[:, positions]) for left, right in self._terms)
        return (Matrix.cells(self, positions) - self._mean[at]) / self._scale[positions] - taken

    def weighted_squares(self, weights: np.ndarray) -> np.ndarray:
        """``(X ** 2).T @ weights``."""
        if self._terms or not sparse.issparse(self.values):
            blocks = zip(row_blocks(self.values), self.dense_blocks(), strict=True)
            return np.asarray(sum(block.T**2 @ weights[rows] for rows, block in blocks))
        mean = self._mean[:, None]
        total = self.values.power(2).T @ weights - 2 * mean * (self.values.T @ weights) + mean**2 * weights.sum(axis=0)
        return total[self._keep] / self._scale[:, None] ** 2

    def dense_blocks(self) -> Iterator[np.ndarray]:
        """The centred and scaled rows, a few at a time."""
        for rows in row_blocks(self.values):
            block = (dense(self.values[rows]) - self._mean)[:, self._keep] / self._scale
            for left, right in self._terms:
                block -= dense(left[rows] @ right)
            yield block

    def contrasts(self) -> np.ndarray:
        """The dense matrix of ``degrees_of_freedom`` rows with the same ``X.T @ X``.

        Its rows are independent with mean zero, as the model functions assume; centred rows are not.
        """
        return self.to_contrasts(np.vstack(list(self.dense_blocks())))

    @staticmethod
    def to_contrasts(centred: np.ndarray) -> np.ndarray:
        return centred[:-1] - centred[-1] / (1 + np.sqrt(len(centred)))

    @staticmethod
    def from_contrasts(contrasts: np.ndarray) -> np.ndarray:
        root = np.sqrt(len(contrasts) + 1)
        last = -contrasts.sum(axis=0) / root
        return np.vstack([contrasts + last / (1 + root), last])


class Cells(NamedTuple):
    """A table after one pass over it. ``operator(moments, scale, keep)`` gives the kind of matrix that suits it."""

    operator: Callable[[ColumnMoments, Any, np.ndarray], Matrix]
    moments: ColumnMoments
    counts: Any  # of observed cells: one number, or one for each column
    n_samples: int
    n_missing: int = 0
