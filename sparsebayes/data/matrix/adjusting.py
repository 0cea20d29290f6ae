"""Regressing covariates out of every column of a matrix.

Their effects have a flat prior, like the mean. With an orthonormal basis Q of the intercept and the covariates, the
effects are ``Q' X`` and the residual is ``X - Q Q' X``, which is never formed. A feature with missing cells is fitted
by least squares on its observed cells.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Notes
from ...messages import counted, subject
from .basis import NEGLIGIBLE, covariate_basis, note_aliased_covariates, orthogonal_coordinates
from .incomplete import IncompleteMatrix
from .operator import Matrix


class Covariates(NamedTuple):
    """The encoded covariates, (samples, columns), without an intercept."""

    values: np.ndarray
    names: np.ndarray  # the name of each column


class Design(NamedTuple):
    """An orthonormal basis for the covariates. ``columns`` is (samples, rank), and its first column is constant."""

    columns: np.ndarray
    to_coef: np.ndarray  # maps coefficients on the columns to the intercept and the covariates' coefficients
    mean: np.ndarray  # the mean of each covariate

    @classmethod
    def of(cls, covariates: Covariates, notes: Notes) -> "Design":
        columns, to_coef = covariate_basis(covariates.values, np.ones(len(covariates.values)))
        note_aliased_covariates(to_coef, covariates.names, notes)
        return cls(columns, to_coef, covariates.values.mean(axis=0))

    def in_covariates(self, basis_coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert coefficients on the basis to the value at the covariates' mean and the covariates' coefficients."""
        return self.columns[0, 0] * basis_coef[0], self.to_coef[1:] @ basis_coef

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Return the residual of each column of ``values`` after least squares on the design."""
        return values - self.columns @ (self.columns.T @ values)

    def independent_rows(self, residual: np.ndarray) -> np.ndarray:
        """Return centred rows with the same ``X.T @ X`` as ``residual``, but with one row fewer for each covariate."""
        return Matrix.from_contrasts(orthogonal_coordinates(residual, self.columns))


class Adjusted:
    """A matrix after least squares on a design.

    ``matrix`` is the residual, and ``effects`` are the coefficients on the design's columns, (rank, features).
    """

    def __init__(self, centred: Matrix, design: Design) -> None:
        self.design, self._centred = design, centred
        self._cross = centred.transpose_times(design.columns[:, 1:])
        self.effects, self.matrix = self._fitted(self._cross)

    def given_factors(self, scores: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, Matrix]:
        """Return the effects and the residual when the covariates are fitted jointly with ``scores @ loadings.T``.

        They differ from ``effects`` and ``matrix`` only if cells are missing, as the scores are otherwise orthogonal to
        the design.
        """
        if not isinstance(self._centred, IncompleteMatrix):
            return self.effects, self.matrix
        missing, cross = self._centred.missing_cells, self._cross.copy()
        at_missing = missing.filled_with_product(scores, loadings[missing.columns]).T @ self.design.columns
        total = loadings[missing.columns] @ (scores.T @ self.design.columns) - at_missing
        cross[missing.columns] -= total[:, 1:] - self._centres * total[:, :1] / self.design.columns[0, 0]
        return self._fitted(cross)

    def _fitted(self, cross: np.ndarray) -> tuple[np.ndarray, Matrix]:
        """Return the effects and the residual, given the (features, rank - 1) cross products with the design."""
        centred, columns, effects = self._centred, self.design.columns, np.pad(cross.T, [(1, 0), (0, 0)])
        if isinstance(centred, IncompleteMatrix):
            (inverse, ranks), at = self._inverse_grams, centred.missing_cells.columns
            effects[1:, at] = np.matvec(inverse, cross[at]).T
            effects[0, at] = -np.vecdot(self._centres, effects[1:, at].T) / columns[0, 0]
            matrix: Matrix = (incomplete := centred.minus_where_observed(columns, effects))
            incomplete.n_fitted_by_column = np.full(len(cross), columns.shape[1])
            incomplete.n_fitted_by_column[at] = 1 + ranks
        else:
            matrix = centred.minus(columns, effects)
        residual_squares = centred.column_squares + np.vecdot(effects[1:].T, cross - 2 * self._cross)
        matrix.column_squares = np.where(residual_squares > NEGLIGIBLE * centred.column_squares, residual_squares, 0.0)
        matrix.n_fitted = columns.shape[1]
        return effects, matrix

    @cached_property
    def _centres(self) -> np.ndarray:
        """The design's column means over the observed samples of each feature that has missing cells."""
        assert isinstance(self._centred, IncompleteMatrix)
        return self._centred.mean_by_feature(self.design.columns[:, 1:])[self._centred.missing_cells.columns]

    @cached_property
    def _inverse_grams(self) -> tuple[np.ndarray, np.ndarray]:
        """The pseudo-inverse and rank of the design's centred Gram matrix, for each feature that has missing cells.

        A feature that a whole batch lacks gets, for that batch, the average of the other batches.
        """
        assert isinstance(self._centred, IncompleteMatrix)
        missing, columns = self._centred.missing_cells, self.design.columns[:, 1:]
        if len(missing.columns) * columns.shape[1] ** 2 > 2**27:
            n_incomplete = int(np.count_nonzero(np.diff(missing.by_column.indptr)))
            raise InputError(
                f"{columns.shape[1]:,} columns of "
                + subject("covariates")
                + f" are too many for {counted(n_incomplete, 'feature')} with missing values.",
                remedy="Use fewer covariates, or drop features that have missing values.",
            )
        shift = self._centres * np.sqrt(self._centred.counts[missing.columns, None])
        at_missing = missing.sum_by_column(columns[:, :, None] * columns[:, None]) + shift[:, :, None] * shift[:, None]
        values, vectors = np.linalg.eigh(np.eye(columns.shape[1]) - at_missing)
        known = values > 1e-8
        return vectors * (known / np.maximum(values, 1e-8))[:, None] @ vectors.mT, known.sum(axis=1)
