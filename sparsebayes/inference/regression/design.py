"""A regression's columns, with the intercept and unpenalised columns projected out and squared norm n.

Under flat priors on those terms, the other coefficients' posterior is that of the projected regression (the
Frisch-Waugh-Lovell theorem).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.arrays import DenseOrSparse
from ...data.matrix.basis import NEGLIGIBLE, covariate_basis
from ...data.matrix.operator import column_moments, dense, row_blocks


class Columns(NamedTuple):
    """Column j is ``values[starts[j]:starts[j + 1]] - basis @ overlap[j]``, placed at ``rows`` if those are given.

    Dense columns are projected in advance, so their basis is empty.
    """

    values: np.ndarray
    starts: np.ndarray
    rows: np.ndarray | None
    basis: np.ndarray
    overlap: np.ndarray


class Design(NamedTuple):
    """The projected and scaled regression, and what takes its coefficients back to the data's units."""

    columns: Columns
    y: np.ndarray  # projected likewise
    inverse_scale: np.ndarray  # zero for a column that is unpenalised, or that those explain
    basis: np.ndarray  # (n, m), orthonormal
    from_basis: np.ndarray  # from its coordinates to the intercept and the unpenalised coefficients
    overlap: np.ndarray  # (p, m): the scaled columns' coordinates in it
    y_overlap: np.ndarray
    unpenalized: np.ndarray  # the positions of the unpenalised columns
    scale: np.ndarray  # each column's standard deviation: after the projection if it is penalised, and 1 if constant

    @property
    def n_penalized(self) -> int:
        return int(np.count_nonzero(self.inverse_scale))

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.y) - self.basis.shape[1]

    def dense(self, chosen: np.ndarray) -> np.ndarray:
        """Return the chosen columns as the rows of a dense array."""
        if self.columns.rows is None:
            return self.columns.values.reshape(-1, len(self.y))[chosen]
        return self._sparse()[chosen].toarray() - self.overlap[chosen] @ self.basis.T

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        """Return every column's inner products with ``vectors``, which must be orthogonal to the basis."""
        return (self.columns.values.reshape(-1, len(self.y)) if self.columns.rows is None else self._sparse()) @ vectors

    def residual(self, coef: np.ndarray) -> np.ndarray:
        """Return the (n,) residual of scaled coefficients."""
        return self.y - coef[chosen := np.flatnonzero(coef)] @ self.dense(chosen)

    def unpenalized_coef(
        self, coef: np.ndarray, chosen: np.ndarray | slice = slice(None), error: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return the least-squares intercept and unpenalised coefficients for each row of ``coef``.

        ``error`` is added in the coordinates of the basis, to draw them from their conditional posterior.
        """
        return (self.y_overlap - coef @ self.overlap[chosen] + error) @ self.from_basis.T

    def to_data_units(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of the user's columns, and the intercept, for each row of scaled coefficients."""
        coef, others = scaled * self.inverse_scale, self.unpenalized_coef(scaled)
        coef[..., self.unpenalized] = others[..., 1:]
        return coef, others[..., 0]

    def _sparse(self) -> sparse.csr_array:
        values, starts, rows = self.columns[:3]
        return sparse.csr_array((values, rows, starts), shape=(len(starts) - 1, len(self.y)))


def make_design(X: DenseOrSparse, y: np.ndarray, unpenalized: np.ndarray) -> Design:
    """Return the design of an (n, p) matrix. ``unpenalized`` has positions. Sparse columns stay sparse."""
    (n, p), (mean, squares) = X.shape, column_moments(X)
    basis, from_basis = covariate_basis(dense(X[:, unpenalized]), np.ones(n))
    if sparse.issparse(X):
        stored = sparse.csr_array(X.T)
        overlap = stored @ basis
        residual_squares = squares - np.sum(overlap[:, 1:] ** 2, axis=1)
    else:
        stored = np.empty((p, n))
        overlap = np.empty((p, basis.shape[1]))
        for part in row_blocks(stored):
            block = np.subtract(X[:, part].T, mean[part, None], out=stored[part])
            overlap[part] = block @ basis
            if len(unpenalized):
                block -= overlap[part] @ basis.T
        overlap[:, 0] += mean * basis[:, 0].sum()
        residual_squares = np.einsum("ji,ji->j", stored, stored) if len(unpenalized) else squares
    usable = (residual_squares > NEGLIGIBLE * squares) & (squares > 0)
    inverse_scale = np.sqrt(n / np.where(usable, residual_squares, np.inf))
    overlap *= inverse_scale[:, None]
    if sparse.issparse(X):
        values = stored.data * np.repeat(inverse_scale, np.diff(stored.indptr))
        columns = Columns(values, stored.indptr.astype(np.int64), stored.indices, np.ascontiguousarray(basis), overlap)
    else:
        stored *= inverse_scale[:, None]
        columns = Columns(stored.ravel(), n * np.arange(p + 1), None, np.empty((n, 0)), np.empty((p, 0)))
    centred = y - y.mean()
    scale = np.sqrt(np.where(usable, residual_squares, np.where(squares > 0, squares, n)) / n)
    projected = centred - basis @ (centred @ basis)
    return Design(columns, projected, inverse_scale, basis, from_basis, overlap, y @ basis, unpenalized, scale)
