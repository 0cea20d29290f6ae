"""Imputing a missing cell by ridge regression on the most correlated features of its own view.

The other view is never used, so imputation cannot create a pair.
"""

from typing import Annotated

import numpy as np

from ...posterior.record import Kept, Record

_NEIGHBOURS, _RIDGE, _BLOCK_CELLS = 8, 4.0, 2**22  # the ridge is in samples
_MAX_COMPLETE_WIDTH = 3000  # a view with no missing cell gets regressions, for new samples, up to this many features


class Imputation(Record):
    """Each feature's regression on its neighbours. Some saved fits lack it."""

    neighbours: Annotated[np.ndarray | None, Kept("any_feature", "neighbour")] = None  # positions within the view
    neighbour_coef: Annotated[np.ndarray | None, Kept("any_feature", "neighbour")] = None
    observed_mean: Annotated[np.ndarray | None, Kept("any_feature")] = None

    @classmethod
    def fitted(cls, views: list[np.ndarray]) -> "Imputation":
        """Return the regressions for each (n, p) view, which has NaN in its missing cells."""
        neighbours, coef, mean = map(np.concatenate, zip(*map(_regressions, views), strict=True))
        return cls(neighbours=neighbours, neighbour_coef=coef, observed_mean=mean)

    def imputed(self, values: np.ndarray, part: slice) -> np.ndarray:
        """Return one view's values with predictions in place of NaN. ``part`` has the positions of its features."""
        if not (is_missing := np.isnan(values)).any():
            return values
        assert self.neighbours is not None and self.neighbour_coef is not None and self.observed_mean is not None
        (rows, columns), mean, imputed = np.nonzero(is_missing), self.observed_mean[part], values.copy()
        predictors = np.nan_to_num(values - mean)[rows[:, None], self.neighbours[part][columns]]
        imputed[is_missing] = mean[columns] + np.vecdot(predictors, self.neighbour_coef[part][columns])
        return imputed


def _regressions(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of ``Imputation`` for one view. A neighbour's missing cells stand at its mean."""
    (n, p), observed, mean = values.shape, ~np.isnan(values.T), np.nanmean(values, axis=0)
    neighbours, coef, count = np.zeros((p, _NEIGHBOURS), dtype=int), np.zeros((p, _NEIGHBOURS)), min(_NEIGHBOURS, p - 1)
    if not count or (p > _MAX_COMPLETE_WIDTH and observed.all()):
        return neighbours, coef, mean
    rows = np.ascontiguousarray(np.nan_to_num(values - mean).T)
    norms = np.linalg.norm(rows, axis=1)
    norms[norms <= 4 * np.sqrt(n) * np.finfo(float).eps * np.abs(mean)] = np.inf
    rows /= norms[:, None]
    for start in range(0, p, height := max(1, _BLOCK_CELLS // max(p, count * n))):
        block = np.arange(start, min(start + height, p))
        similarity = np.abs(rows[block] @ rows.T)
        similarity[block - start, block] = -1.0
        neighbours[block, :count] = best = np.argpartition(-similarity, count - 1, axis=1)[:, :count]
        predictors = rows[best] * observed[block, None]
        # The best few of many features correlate even if unrelated, so a neighbour must pass the universal threshold.
        correlations = np.matvec(predictors, rows[block])
        correlations *= correlations**2 * n > 2 * np.log(p)
        predictors *= correlations[..., None] != 0
        gram = predictors @ predictors.mT + _RIDGE / n * np.eye(count)
        standardised = np.linalg.solve(gram, correlations[..., None])[..., 0]
        coef[block, :count] = standardised * np.nan_to_num(norms[block, None], posinf=0.0) / norms[best]
    return neighbours, coef, mean
