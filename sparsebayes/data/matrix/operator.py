"""The matrix operator through which variational fits see their data."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import DenseOrSparse, is_sparse
from ..threads import one_blas_thread
from .products import Products

BLOCK_CELLS = 2**20
# Subtracting the mean after a product loses as many digits as the mean has over the spread.
LARGEST_IMPLICIT_OFFSET = 1e4


class ColumnMoments(NamedTuple):
    """The mean and the centred sum of squares of each column."""

    mean: np.ndarray
    sum_squares: np.ndarray  # about the mean; exactly zero for a constant column


def dense(values: DenseOrSparse) -> np.ndarray:
    """Return a sparse matrix as a NumPy array, and a dense one as it is."""
    return values.toarray() if is_sparse(values) else values


def append_columns(values: DenseOrSparse, columns: np.ndarray) -> DenseOrSparse:
    """Return the matrix with ``columns`` added on the right, dense or sparse as it was."""
    if not columns.shape[1]:
        return values
    return (
        sparse.hstack([values, sparse.csr_array(columns)], "csr") if is_sparse(values) else np.hstack([values, columns])
    )


def selection_matrix(positions: np.ndarray, size: int) -> sparse.csr_array:
    """Return the rows at ``positions`` of a sparse identity matrix of the given size."""
    return sparse.csr_array((np.ones(len(positions)), (np.arange(len(positions)), positions)), (len(positions), size))


def row_blocks(values: DenseOrSparse) -> Iterator[slice]:
    """Yield slices of rows, each small enough that a float64 copy of it costs little memory."""
    n_rows, n_columns = values.shape
    height = max(1, BLOCK_CELLS // max(n_columns, 1))
    return (slice(start, start + height) for start in range(0, n_rows, height))


def column_moments(values: DenseOrSparse) -> ColumnMoments:
    """Return the means and centred sums of squares of a dense or CSR matrix's columns, without copying it."""
    n_rows, n_columns = values.shape
    if is_sparse(values):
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
    """Return the moments, with a sum of squares of zero where rounding of the mean could account for it."""
    rounding = 4 * np.finfo(np.float64).eps * np.abs(mean)
    return ColumnMoments(mean, np.where(np.sqrt(squares / n_rows) <= rounding, 0.0, squares))


class Matrix:
    """The matrix ``X = (values - mean) / scale`` on the columns in ``keep``, which is never formed.

    ``values`` is dense or CSR, and ``scale`` is one number or one for each of its columns.
    """

    has_samples = True  # whether its rows are the user's samples
    n_fitted = 1  # the parameters fitted to each column: its mean, and the effect of each covariate
    _terms: DenseOrSparse = ()  # the low-rank terms that are subtracted from it

    def __init__(
        self, values: DenseOrSparse, moments: ColumnMoments, scale: np.ndarray | float, keep: np.ndarray
    ) -> None:
        self.values, self._products = values, Products(values)
        self._mean = moments.mean
        self._keep = slice(None) if keep.all() else np.flatnonzero(keep)
        self._scale = np.broadcast_to(scale, keep.shape)[self._keep]
        self.shape = (values.shape[0], int(keep.sum()))
        self.column_squares: np.ndarray = moments.sum_squares[self._keep] / self._scale**2
        offset = np.abs(moments.mean[self._keep]) / self._scale
        self._centre_first = not is_sparse(values) and (
            values.dtype != np.float64 or offset.max(initial=0.0) > LARGEST_IMPLICIT_OFFSET
        )

    @classmethod
    def centred(cls, values: DenseOrSparse) -> "Matrix":
        """Return the operator that centres every column and scales none."""
        return cls(values, column_moments(values), 1.0, np.ones(values.shape[1], dtype=bool))

    def blas_limit(self) -> AbstractContextManager:
        """Return a context that limits BLAS to one thread if this matrix's products use threads of their own."""
        return one_blas_thread() if self._products.has_own_threads else nullcontext()

    @property
    def degrees_of_freedom(self) -> int:
        """The number of independent rows."""
        return self.shape[0] - self.n_fitted

    @property
    def column_df(self) -> Any:
        """The residual degrees of freedom of a column: one number, or one for each column if cells are missing."""
        return self.degrees_of_freedom

    @property
    def column_variance(self) -> np.ndarray:
        return self.column_squares / self.column_df

    def sum_by_sample(self, per_feature: np.ndarray) -> np.ndarray:
        """Return the sum of ``per_feature`` over each sample's observed features. Here one sum serves all samples."""
        return per_feature.sum(axis=0)

    def minus(self, left: DenseOrSparse, right: DenseOrSparse) -> Self:
        """Return the operator ``X - left @ right``. The caller must update ``column_squares`` if it needs them."""
        other = copy(self)
        other._terms = (*self._terms, (left, right))
        return other

    def minus_where_observed(self, left: np.ndarray, right: np.ndarray) -> Self:
        """Return the operator ``X - left @ right``, in which missing cells stay zero."""
        return self.minus(left, right)

    def score_precisions(self, loadings: np.ndarray, noise_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct posterior precisions of the scores, (patterns, k, k), and each sample's pattern.

        A precision is ``I + L' Ψ⁻¹ L`` over the sample's observed features, for loadings L and noise variances Ψ.
        """
        precision = np.eye(loadings.shape[1]) + loadings.T @ (loadings / noise_variance[:, None])
        return precision[None], np.zeros(self.shape[0], dtype=int)

    def times(self, weights: np.ndarray) -> np.ndarray:
        """Return ``X @ weights``, where ``weights`` is (features, k)."""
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
        """Return ``X.T @ scores`` with contiguous columns, where ``scores`` is (samples, k)."""
        if self._centre_first:
            full = sum(scores[rows].T @ (self.values[rows] - self._mean) for rows in row_blocks(self.values))
        else:
            full = self._products.transpose_times(scores - scores.mean(axis=0)).T
        product = np.asfortranarray((np.asarray(full)[:, self._keep] / self._scale).T)
        for left, right in self._terms:
            product -= right.T @ (left.T @ scores)
        return product

    def cells(self, positions: np.ndarray) -> np.ndarray:
        """Return the columns at ``positions`` as the user gave them, without centring or scaling."""
        return np.array(dense(self.values[:, np.arange(self.values.shape[1])[self._keep][positions]]), dtype=float)

    def columns(self, positions: np.ndarray) -> np.ndarray:
        """Return the columns of X at ``positions`` as a dense array."""
        at = np.arange(self.values.shape[1])[self._keep][positions]
        subtracted = sum(dense(left @ right[:, positions]) for left, right in self._terms)
        return (Matrix.cells(self, positions) - self._mean[at]) / self._scale[positions] - subtracted

    def weighted_squares(self, weights: np.ndarray) -> np.ndarray:
        """Return ``(X ** 2).T @ weights``, where ``weights`` is (samples, k)."""
        if self._terms or not is_sparse(self.values):
            blocks = zip(row_blocks(self.values), self.dense_blocks(), strict=True)
            return np.asarray(sum(block.T**2 @ weights[rows] for rows, block in blocks))
        mean = self._mean[:, None]
        total = self.values.power(2).T @ weights - 2 * mean * (self.values.T @ weights) + mean**2 * weights.sum(axis=0)
        return total[self._keep] / self._scale[:, None] ** 2

    def dense_blocks(self) -> Iterator[np.ndarray]:
        """Yield the rows of X as dense blocks."""
        for rows in row_blocks(self.values):
            block = (dense(self.values[rows]) - self._mean)[:, self._keep] / self._scale
            for left, right in self._terms:
                block -= dense(left[rows] @ right)
            yield block

    def contrasts(self) -> np.ndarray:
        """Return a dense matrix with one row fewer than X and the same ``X.T @ X``.

        Its rows are independent with mean zero, as the model functions assume, which centred rows are not.
        """
        return self.to_contrasts(np.vstack(list(self.dense_blocks())))

    @staticmethod
    def to_contrasts(centred: np.ndarray) -> np.ndarray:
        """Map n centred rows to n - 1 orthonormal contrasts, by a Householder reflection."""
        return centred[:-1] - centred[-1] / (1 + np.sqrt(len(centred)))

    @staticmethod
    def from_contrasts(contrasts: np.ndarray) -> np.ndarray:
        """Map n - 1 contrasts back to n centred rows. It is the inverse of :meth:`to_contrasts`."""
        root = np.sqrt(len(contrasts) + 1)
        last = -contrasts.sum(axis=0) / root
        return np.vstack([contrasts + last / (1 + root), last])


class Cells(NamedTuple):
    """A table's column moments, from one pass over it.

    ``operator(moments, scale, keep)`` builds its :class:`Matrix`.
    """

    operator: Callable[[ColumnMoments, np.ndarray | float, np.ndarray], Matrix]
    moments: ColumnMoments
    counts: Any  # the number of observed cells, in every column or in each
    n_samples: int
    n_missing: int = 0
