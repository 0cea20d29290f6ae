"""Ridge CCA (Vinod 1976), which is the mode of ``models.ridge_canonical``.

Let R be a view's correlation matrix, C the correlations between the views, and W a matrix with W (R + λI) W' = I.
The weights are Wx'u and Wy'v, for the leading singular vectors u and v of K = Wx C Wy'. All of it is done on each
view's principal axes, since C is zero in every other direction.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular

from ...models.canonical_terms import ridge_penalty
from .target import Views

_MAX_EXACT_RANK, _TRUNCATED_RANK = 600, 300  # a view whose rank may exceed the first is cut to the second
_TESTED_AXES, _SQUARINGS = 50, 4


class PrincipalAxes(NamedTuple):
    """A view's rows are ``loadings @ scores``, or nearly so if it was truncated."""

    loadings: np.ndarray  # (p, rank), with orthonormal columns
    scores: np.ndarray  # (rank, n), with orthogonal rows of falling length
    penalty: float  # λ

    @classmethod
    def of(cls, rows: np.ndarray, n: int, ridge: float) -> "PrincipalAxes":
        """Return the axes of a view's (p, n) rows, with the penalty that ``ridge`` implies for ``n`` samples."""
        if min(rows.shape) > _MAX_EXACT_RANK:
            loadings = _leading_axes(rows)
        else:
            is_wide = len(rows) > rows.shape[1]
            squares, vectors = np.linalg.eigh(rows.T @ rows if is_wide else rows @ rows.T)
            nonzero = np.flatnonzero(squares > 1e-10 * squares[-1])[::-1]
            loadings = rows @ vectors[:, nonzero] / np.sqrt(squares[nonzero]) if is_wide else vectors[:, nonzero]
        return cls(loadings, loadings.T @ rows, ridge_penalty(ridge, len(rows), n - 1))

    def whiten(self, weights: np.ndarray) -> np.ndarray:
        """Return (R + λI)^½ times each row of ``weights``, which is the direction of the model's ``values`` site."""
        root = np.sqrt(np.sum(self.scores**2, axis=1) + self.penalty)
        floor = np.sqrt(self.penalty)
        return floor * weights + (weights @ self.loadings * (root - floor)) @ self.loadings.T


class RidgeCca:
    """Ridge CCA of some samples. ``scores`` has their scores on the ``axes``, in place of their features."""

    def __init__(self, axes: list[PrincipalAxes], scores: Views) -> None:
        self.axes, self.scores = axes, [scores.rows[part] for part in scores.split()]
        self.whiteners: list[np.ndarray] = []  # each view's W
        self._whitened: list[np.ndarray] = []
        for view, rows, deflated in zip(axes, self.scores, scores.deflated_rows(), strict=True):
            cholesky = np.linalg.cholesky(rows @ rows.T + view.penalty * np.eye(len(rows)))
            self.whiteners.append(solve_triangular(cholesky, np.eye(len(cholesky)), lower=True))
            self._whitened.append(self.whiteners[-1] @ deflated)

    @classmethod
    def of_all_samples(cls, axes: list[PrincipalAxes], bases: np.ndarray) -> "RidgeCca":
        """Return the CCA of the samples that gave the axes, with the earlier variates in ``bases`` deflated."""
        return cls(axes, Views(np.vstack([view.scores for view in axes]), len(axes[0].scores), bases))

    def whitened_correlations(self) -> np.ndarray:
        """Return K, whose singular values are the regularised canonical correlations."""
        return self._whitened[0] @ self._whitened[1].T

    def statistic(self, order: np.ndarray) -> float:
        """Return a Schatten norm of K on the first axes, with Y's samples in this order.

        The norm's order is high, so it is nearly the largest singular value, and far quicker to find.
        """
        x, y = (whitened[:_TESTED_AXES] for whitened in self._whitened)
        between = x @ y.take(order, axis=1).T
        power = between @ between.T
        for _ in range(_SQUARINGS):
            power = power @ power
        return float(np.trace(power) ** (0.5 ** (_SQUARINGS + 1)))

    def weights(self) -> np.ndarray:
        """Return the (p,) weights of the features, for variates of unit length."""
        between = self.whitened_correlations()
        left = eigh(between @ between.T, subset_by_index=[len(between) - 1] * 2)[1][:, 0]
        coefs = left @ self.whiteners[0], left @ between @ self.whiteners[1]
        return np.concatenate(
            [
                view.loadings @ (coef / max(np.linalg.norm(coef @ scores), 1e-300))
                for view, coef, scores in zip(self.axes, coefs, self.scores, strict=True)
            ]
        )


def _leading_axes(rows: np.ndarray) -> np.ndarray:
    """Return the first axes by subspace iteration. A ridge needs only their span, and Lanczos takes far longer."""
    basis = np.linalg.qr(rows @ np.random.default_rng(0).normal(size=(rows.shape[1], _TRUNCATED_RANK + 10)))[0]
    for _ in range(3):
        basis = np.linalg.qr(rows @ (rows.T @ basis))[0]
    return basis @ np.linalg.svd(basis.T @ rows, full_matrices=False)[0][:, :_TRUNCATED_RANK]
