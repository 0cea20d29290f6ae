"""Sparse CCA. Its predictions are the two views' scores."""

import numpy as np

import sparsebayes as sb

from .row import Row

GENES, LIPIDS, _ = sb.datasets.load_nutrimouse()
X, Y, _ = sb.datasets.make_two_views(200, 30, random_state=0)
SECOND = np.column_stack([X, 0.6 * Y[:, 25] + 0.8 * np.random.default_rng(0).normal(size=200)])
SPARSE = frozenset({"permutation_threshold", "score_variance"})
RIDGE = SPARSE | {"competing_pairs", "relation_probability"}


def row(X, Y, function, corrections, prefixes=("",)):
    def from_sites(sites):
        """A pair is a direction, so the mean of its draws is put back at unit variance, as the estimate is."""
        scores = []
        for name, table in (("x", np.asarray(X)), ("y", np.asarray(Y))):
            for prefix in prefixes:
                draws = sites[f"{prefix}{name}_weights"] @ (table - table.mean(axis=0)).T
                scores.append(draws / draws.mean(axis=0).std(ddof=1))
        return np.stack(scores, axis=-1)

    estimator = sb.SparseCCA(len(prefixes), random_state=0)
    return Row(
        estimator, {"X": X, "Y": Y}, function, from_sites, lambda fit: np.hstack(fit.transform(X, Y)), corrections
    )


ROWS = {
    "SparseCCA, a sparse pair": row(X, Y, sb.models.sparse_canonical, SPARSE),
    "SparseCCA, a ridge pair": row(GENES, LIPIDS, sb.models.ridge_canonical, RIDGE),
    "SparseCCA, two pairs": row(SECOND, Y, sb.models.canonical_pairs, SPARSE, ("CC1/", "CC2/")),
}
