"""The moments of :mod:`.missing` for loadings with diagonal covariances, at a cost of missing cells x components.

No feature's Gram matrix is formed. Each is that of all samples, less what its missing cells would have added:

    G_j = E[W'W] − Σ_{i missing in j} E[w_i w_i'] − n_j w̄_j w̄_j'

Samples of one group share a score covariance. That is exact where they lack the same cells, and otherwise narrows the
variational family a little.
"""

from collections.abc import Callable

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix


class ImplicitGrams:
    """Each feature's Gram matrix G_j, as its ``diagonal``, (p, k), and its products with rows."""

    def __init__(self, matrix: IncompleteMatrix, scores: np.ndarray, covariance: np.ndarray) -> None:
        missing = self._missing = matrix.missing_cells
        self._scores = np.ascontiguousarray(scores - scores.mean(axis=0))
        self._covariance = matrix.degrees_of_freedom / len(scores) * covariance
        self._total = self._scores.T @ self._scores + np.tensordot(np.bincount(missing.groups), self._covariance, 1)
        self._shift = np.asfortranarray(
            missing.sum_by_column(self._scores) / np.sqrt(matrix.counts[missing.columns, None])
        )
        self._missing_indices = missing.by_column.indptr, missing.by_column.indices
        self.diagonal = np.array(np.broadcast_to(np.diag(self._total), (matrix.shape[1], scores.shape[1])), order="F")
        at_missing = missing.sum_by_column(self._scores**2) + missing.group_counts @ np.linalg.diagonal(
            self._covariance
        )
        self.diagonal[missing.columns] -= at_missing + self._shift**2

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Return ``G_j @ rows[j]`` for every feature, (p, k)."""
        from ...data.matrix.missing_loops import weighted_sums_at_missing  # only missing cells pay for importing Numba

        incomplete_rows, products = np.ascontiguousarray(rows[self._missing.columns]), (self._total @ rows.T).T
        at_missing = weighted_sums_at_missing(*self._missing_indices, incomplete_rows, self._scores, self._scores)
        at_missing += np.einsum("gjk,jg->jk", incomplete_rows @ self._covariance, self._missing.group_counts)
        products[self._missing.columns] -= at_missing + self._shift * np.vecdot(self._shift, incomplete_rows)[:, None]
        return products

    def sweep(self, rows: np.ndarray) -> Callable[[int], np.ndarray]:
        """Return a function that gives column k of ``times(rows)`` while ``rows`` is updated in place.

        Call it for each k in turn, after setting column k to zero and column k − 1 to its new values.
        """
        from ...data.matrix.missing_loops import exchange_terms, products_at_missing

        columns, by_component = self._missing.columns, self._scores.T.copy()
        incomplete_rows = np.asfortranarray(rows[columns])
        fitted, shifted = (
            products_at_missing(*self._missing_indices, np.ascontiguousarray(incomplete_rows), self._scores),
            np.vecdot(self._shift, incomplete_rows),
        )

        def product(k: int) -> np.ndarray:
            added, taken = rows[columns, k - 1] * (k > 0), incomplete_rows[:, k].copy()
            incomplete_rows[:, k - 1] += added
            incomplete_rows[:, k] = 0.0
            shifted[:] += added * self._shift[:, k - 1] - taken * self._shift[:, k]
            at_missing = exchange_terms(
                *self._missing_indices, fitted, added, by_component[k - 1], taken, by_component[k]
            )
            at_missing += np.einsum("gj,jg->j", self._covariance[:, k] @ incomplete_rows.T, self._missing.group_counts)
            products = rows @ self._total[k]
            products[columns] -= at_missing + shifted * self._shift[:, k]
            return products

        return product


def grouped_scores(
    matrix: IncompleteMatrix, scores: np.ndarray, weighted: np.ndarray, partner: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores' means, (n, k), and each group's covariance, (groups, k, k).

    A feature's ``E[l l']`` over its noise variance is ``weighted partner' + diag(extra)``. Each mean moves to the best
    point along its group's Newton direction, which is the exact optimum if the group's samples lack the same cells.
    """
    from ...data.matrix.missing_loops import weighted_sums_at_missing

    missing, scores, k = matrix.missing_cells, np.ascontiguousarray(scores - scores.mean(axis=0)), scores.shape[1]
    total = weighted.T @ partner + np.diag(1 + extra.sum(axis=0))
    outer, inner, extra = (np.ascontiguousarray(each[missing.columns]) for each in (weighted, partner, extra))
    shares, extra_at_missing = missing.group_counts.T / np.bincount(missing.groups)[:, None], missing.sum_by_row(extra)
    covariance = np.linalg.inv(total - (shares[..., None] * outer).mT @ inner - (shares @ extra)[..., None] * np.eye(k))

    def times_precision(rows: np.ndarray) -> np.ndarray:
        return (
            rows @ total
            - rows * extra_at_missing
            - weighted_sums_at_missing(missing.by_row.indptr, missing.by_row.indices, rows, inner, outer)
        )

    centre = -missing.sum_by_column(scores) / matrix.counts[missing.columns, None]
    offsets = outer * np.vecdot(inner, centre)[:, None] + extra * centre
    gradient = matrix.times(weighted) + offsets.sum(axis=0) - missing.sum_by_row(offsets) - times_precision(scores)
    direction = np.empty_like(scores)
    for group, rows in enumerate(missing.group_rows):
        direction[rows] = gradient[rows] @ covariance[group]
    step_length = np.vecdot(gradient, direction) / (np.vecdot(direction, times_precision(direction)) + 1e-300)
    scores += step_length[:, None] * direction
    # The features' means absorb a common shift, and the prior prefers none.
    return scores - scores.mean(axis=0), covariance
