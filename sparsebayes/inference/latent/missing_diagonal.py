"""The moments of :mod:`.missing` for loadings with diagonal covariances, at a cost of gaps x components.

No feature's Gram matrix is formed: each is that of all samples, less what its gaps would have added. Samples of one
group share a score covariance. That is exact where they have the same gaps, and otherwise narrows the family a little.
"""

from collections.abc import Callable

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix


class ImplicitGrams:
    """Each feature's ``E[W'W]``, about its own mean, over the samples that it has."""

    def __init__(self, matrix: IncompleteMatrix, scores: np.ndarray, covariance: np.ndarray) -> None:
        gaps = self._gaps = matrix.missing_cells
        self._scores = np.ascontiguousarray(scores - scores.mean(axis=0))
        self._covariance = matrix.degrees_of_freedom / len(scores) * covariance
        self._total = self._scores.T @ self._scores + np.tensordot(np.bincount(gaps.groups), self._covariance, 1)
        self._shift = np.asfortranarray(gaps.sum_by_column(self._scores) / np.sqrt(matrix.counts[gaps.columns, None]))
        self._gap_indices = gaps.by_column.indptr, gaps.by_column.indices
        self.diagonal = np.array(np.broadcast_to(np.diag(self._total), (matrix.shape[1], scores.shape[1])), order="F")
        at_missing = gaps.sum_by_column(self._scores**2) + gaps.group_counts @ np.linalg.diagonal(self._covariance)
        self.diagonal[gaps.columns] -= at_missing + self._shift**2

    def times(self, rows: np.ndarray) -> np.ndarray:
        from ...data.matrix.missing_loops import weighted_sums_at_missing  # only gaps pay for importing Numba

        gap_rows, products = np.ascontiguousarray(rows[self._gaps.columns]), (self._total @ rows.T).T
        at_missing = weighted_sums_at_missing(*self._gap_indices, gap_rows, self._scores, self._scores)
        at_missing += np.einsum("gjk,jg->jk", gap_rows @ self._covariance, self._gaps.group_counts)
        products[self._gaps.columns] -= at_missing + self._shift * np.vecdot(self._shift, gap_rows)[:, None]
        return products

    def sweep(self, rows: np.ndarray) -> Callable[[int], np.ndarray]:
        """Gives column k of ``times(rows)``, for each k in turn, once that column is zero and the one before is new."""
        from ...data.matrix.missing_loops import exchange_terms, products_at_missing

        columns, by_component = self._gaps.columns, self._scores.T.copy()
        gap_rows = np.asfortranarray(rows[columns])
        fitted, shifted = (
            products_at_missing(*self._gap_indices, np.ascontiguousarray(gap_rows), self._scores),
            np.vecdot(self._shift, gap_rows),
        )

        def product(k: int) -> np.ndarray:
            added, taken = rows[columns, k - 1] * (k > 0), gap_rows[:, k].copy()
            gap_rows[:, k - 1] += added
            gap_rows[:, k] = 0.0
            shifted[:] += added * self._shift[:, k - 1] - taken * self._shift[:, k]
            at_missing = exchange_terms(*self._gap_indices, fitted, added, by_component[k - 1], taken, by_component[k])
            at_missing += np.einsum("gj,jg->j", self._covariance[:, k] @ gap_rows.T, self._gaps.group_counts)
            products = rows @ self._total[k]
            products[columns] -= at_missing + shifted * self._shift[:, k]
            return products

        return product


def grouped_scores(
    matrix: IncompleteMatrix, scores: np.ndarray, weighted: np.ndarray, partner: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means, and each group's covariance. ``E[l l']`` over the noise is ``weighted partner' + diag(extra)``.

    A mean goes to the best point along its group's Newton direction, which is the best of all if their gaps agree.
    """
    from ...data.matrix.missing_loops import weighted_sums_at_missing

    gaps, scores, k = matrix.missing_cells, np.ascontiguousarray(scores - scores.mean(axis=0)), scores.shape[1]
    total = weighted.T @ partner + np.diag(1 + extra.sum(axis=0))
    outer, inner, extra = (np.ascontiguousarray(each[gaps.columns]) for each in (weighted, partner, extra))
    shares, extra_at_missing = gaps.group_counts.T / np.bincount(gaps.groups)[:, None], gaps.sum_by_row(extra)
    covariance = np.linalg.inv(total - (shares[..., None] * outer).mT @ inner - (shares @ extra)[..., None] * np.eye(k))

    def times_precision(rows: np.ndarray) -> np.ndarray:
        return (
            rows @ total
            - rows * extra_at_missing
            - weighted_sums_at_missing(gaps.by_row.indptr, gaps.by_row.indices, rows, inner, outer)
        )

    centre = -gaps.sum_by_column(scores) / matrix.counts[gaps.columns, None]
    offsets = outer * np.vecdot(inner, centre)[:, None] + extra * centre
    gradient = matrix.times(weighted) + offsets.sum(axis=0) - gaps.sum_by_row(offsets) - times_precision(scores)
    direction = np.empty_like(scores)
    for group, rows in enumerate(gaps.group_rows):
        direction[rows] = gradient[rows] @ covariance[group]
    step_length = np.vecdot(gradient, direction) / (np.vecdot(direction, times_precision(direction)) + 1e-300)
    scores += step_length[:, None] * direction
    # The features' means absorb a common shift, and the prior prefers none.
    return scores - scores.mean(axis=0), covariance
