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
        from ...data.matrix.missing_loops import moments_at_missing  # only missing cells pay for importing Numba

        missing = self._missing = matrix.missing_cells
        self._scores = np.ascontiguousarray(scores - scores.mean(axis=0))
        self._covariance = matrix.degrees_of_freedom / len(scores) * covariance
        self._total = self._scores.T @ self._scores + np.tensordot(np.bincount(missing.groups), self._covariance, 1)
        sums, at_missing = moments_at_missing(*missing.column_indices, self._scores)
        self._shift = np.asfortranarray(sums / np.sqrt(matrix.counts[missing.selection, None]))
        at_missing += missing.group_counts @ np.linalg.diagonal(self._covariance)
        self.diagonal = np.array(np.broadcast_to(np.diag(self._total), (matrix.shape[1], scores.shape[1])), order="F")
        self.diagonal[missing.selection] -= np.asfortranarray(at_missing) + self._shift**2

    def quadratic_forms(self, rows: np.ndarray) -> np.ndarray:
        """Return ``rows[j] @ G_j @ rows[j]`` for every feature, (p,)."""
        missing, own = self._missing, rows[self._missing.selection]
        at_missing = missing.filled_with_product(self._scores, own).power(2).sum(axis=0)
        at_missing += np.einsum(
            "gj,jg->j", np.einsum("gkj,jk->gj", self._covariance @ own.T, own), missing.group_counts
        )
        forms = np.einsum("kj,jk->j", self._total @ rows.T, rows)
        forms[missing.selection] -= at_missing + np.einsum("jk,jk->j", self._shift, own) ** 2
        return forms

    def sweep(self, rows: np.ndarray) -> Callable[[int], np.ndarray]:
        """Return a function that gives entry k of ``G_j @ rows[j]`` for every feature, while ``rows`` changes in place.

        Call it for each k in turn, after setting column k to zero and column k − 1 to its new values.
        """
        from ...data.matrix.missing_loops import exchange_terms

        missing, by_component = self._missing, self._scores.T.copy()
        own = np.asfortranarray(rows[missing.selection])  # a view of ``rows``, if every feature is selected
        before, shifted = own.copy(order="F"), np.einsum("jk,jk->j", self._shift, own)
        fitted = missing.filled_with_product(self._scores, own).data

        def product(k: int) -> np.ndarray:
            added, taken = rows[missing.selection, k - 1] * (k > 0), before[:, k]
            own[:, k - 1], own[:, k] = rows[missing.selection, k - 1], 0.0
            shifted[:] += added * self._shift[:, k - 1] - taken * self._shift[:, k]
            at_missing = exchange_terms(
                *missing.column_indices, fitted, added, by_component[k - 1], taken, by_component[k]
            )
            at_missing += np.einsum("gj,jg->j", self._covariance[:, k] @ own.T, missing.group_counts)
            products = rows @ self._total[k]
            products[missing.selection] -= at_missing + shifted * self._shift[:, k]
            return products

        return product


def grouped_scores(
    matrix: IncompleteMatrix, scores: np.ndarray, weights: np.ndarray, loadings: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores' means, (n, k), and each group's covariance, (groups, k, k).

    Over its noise variance, a feature's ``E[l]`` is its weight times its ``loadings``, and its ``E[l l']`` is
    ``weight loadings loadings' + diag(extra)``. Each mean moves to the best point along its group's Newton direction,
    which is the exact optimum if the group's samples lack the same cells.
    """
    from ...data.matrix.missing_loops import deviation_products_at_missing, quadratic_forms_at_missing

    missing, scores, k = matrix.missing_cells, np.ascontiguousarray(scores - scores.mean(axis=0)), scores.shape[1]
    weighted = weights[:, None] * loadings
    total = weighted.T @ loadings + np.diag(1 + extra.sum(axis=0))
    weights, loadings, extra = (np.ascontiguousarray(each[missing.selection]) for each in (weights, loadings, extra))
    shares = missing.group_counts.T / np.bincount(missing.groups)[:, None]
    lost = ((shares * weights)[..., None] * loadings).mT @ loadings + (shares @ extra)[..., None] * np.eye(k)
    covariance = np.linalg.inv(total - lost)
    at_missing, offset = deviation_products_at_missing(*missing.column_indices, scores, weights, loadings, extra)
    gradient = matrix.times(weighted) + offset - scores @ total + at_missing
    direction = np.empty_like(scores)
    for group, rows in enumerate(missing.group_rows):
        direction[rows] = gradient[rows] @ covariance[group]
    curvature = np.vecdot(direction, direction @ total)
    curvature -= quadratic_forms_at_missing(*missing.column_indices, direction, weights, loadings, extra)
    scores += (np.vecdot(gradient, direction) / (curvature + 1e-300))[:, None] * direction
    # The features' means absorb a common shift, and the prior prefers none.
    return scores - scores.mean(axis=0), covariance
