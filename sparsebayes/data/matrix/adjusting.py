"""Taking covariates out of every column of a matrix. Their effects have a flat prior, like the mean."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Notes
from .basis import NEGLIGIBLE, covariate_basis, note_aliased_covariates
from .incomplete import IncompleteMatrix
from .operator import Matrix


class Covariates(NamedTuple):
    values: np.ndarray
    names: np.ndarray  # of their columns


class Design(NamedTuple):
    """``columns`` are orthonormal: a constant, and then what the covariates add."""

    columns: np.ndarray
    to_coef: np.ndarray  # takes coefficients on those to the intercept and the covariates' own
    mean: np.ndarray  # of the covariates

    @classmethod
    def of(cls, covariates: Covariates, notes: Notes) -> "Design":
        columns, to_coef = covariate_basis(covariates.values, np.ones(len(covariates.values)))
        note_aliased_covariates(to_coef, covariates.names, notes)
        return cls(columns, to_coef, covariates.values.mean(axis=0))

    def in_covariates(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value at the covariates' mean, and their coefficients."""
        return self.columns[0, 0] * free[0], self.to_coef[1:] @ free

    def residual(self, values: np.ndarray) -> np.ndarray:
        return values - self.columns @ (self.columns.T @ values)

    def independent_rows(self, residual: np.ndarray) -> np.ndarray:
        """Centred rows with the same ``X.T @ X``, one fewer for each covariate."""
        from scipy.linalg import qr
        from scipy.linalg.lapack import dormqr

        (reflections, sizes), _ = qr(self.columns, mode="raw")
        turned = dormqr("L", "T", reflections, sizes, residual, max(1, 64 * residual.shape[1]))[0]
        return Matrix.from_contrasts(turned[len(sizes) :])


class Adjusted:
    """``matrix`` is what least squares on the observed cells leaves, and ``effects`` are on the design's columns."""

    def __init__(self, centred: Matrix, design: Design) -> None:
        self.design, self._centred = design, centred
        self._cross = centred.transpose_times(design.columns[:, 1:])
        self.effects, self.matrix = self._fitted(self._cross)

    def given_factors(self, scores: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, Matrix]:
        """The same, fitted beside these factors. Only gaps make the two differ: scores are otherwise orthogonal."""
        if not isinstance(self._centred, IncompleteMatrix):
            return self.effects, self.matrix
        gaps, cross = self._centred.missing_cells, self._cross.copy()
        lacking = gaps.filled_with_product(scores, loadings[gaps.columns]).T @ self.design.columns
        total = loadings[gaps.columns] @ (scores.T @ self.design.columns) - lacking
        cross[gaps.columns] -= total[:, 1:] - self._centres * total[:, :1] / self.design.columns[0, 0]
        return self._fitted(cross)

    def _fitted(self, cross: np.ndarray) -> tuple[np.ndarray, Matrix]:
        centred, columns, effects = self._centred, self.design.columns, np.pad(cross.T, [(1, 0), (0, 0)])
        if isinstance(centred, IncompleteMatrix):
            (inverse, ranks), at = self._inverse_grams, centred.missing_cells.columns
            effects[1:, at] = np.matvec(inverse, cross[at]).T
            effects[0, at] = -np.vecdot(self._centres, effects[1:, at].T) / columns[0, 0]
            matrix: Matrix = (gappy := centred.minus_where_observed(columns, effects))
            gappy.n_fitted_by_column = np.full(len(cross), columns.shape[1])
            gappy.n_fitted_by_column[at] = 1 + ranks
        else:
            matrix = centred.minus(columns, effects)
        left = centred.column_squares + np.vecdot(effects[1:].T, cross - 2 * self._cross)
        matrix.column_squares = np.where(left > NEGLIGIBLE * centred.column_squares, left, 0.0)
        matrix.n_fitted = columns.shape[1]
        return effects, matrix

    @cached_property
    def _centres(self) -> np.ndarray:
        """Of the design, over the observed cells of each feature that has gaps."""
        assert isinstance(self._centred, IncompleteMatrix)
        return self._centred.mean_by_feature(self.design.columns[:, 1:])[self._centred.missing_cells.columns]

    @cached_property
    def _inverse_grams(self) -> tuple[np.ndarray, np.ndarray]:
        """And their ranks. A feature that a whole batch lacks gets, for that batch, the others' average."""
        assert isinstance(self._centred, IncompleteMatrix)
        gaps, own = self._centred.missing_cells, self.design.columns[:, 1:]
        if len(gaps.columns) * own.shape[1] ** 2 > 2**27:
            raise InputError(f"{own.shape[1]} columns of covariates are too many for this many features with gaps.")
        shift = self._centres * np.sqrt(self._centred.counts[gaps.columns, None])
        lacking = gaps.sum_by_column(own[:, :, None] * own[:, None]) + shift[:, :, None] * shift[:, None]
        values, vectors = np.linalg.eigh(np.eye(own.shape[1]) - lacking)
        known = values > 1e-8
        return vectors * (known / np.maximum(values, 1e-8))[:, None] @ vectors.mT, known.sum(axis=1)
