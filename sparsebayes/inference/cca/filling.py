"""Filling a missing cell from the features of its own view that are most like it. The other view is never used."""

from typing import Annotated, Any

import numpy as np

from ...posterior.record import Kept, Record

_NEIGHBOURS, _RIDGE, _BLOCK_CELLS = 8, 4.0, 2**22  # the ridge is in samples
MOST_UNASKED = 3000  # features of a view with no gap, for which neighbours are still found for new samples' sake


class Filling(Record):
    neighbours: Annotated[Any, Kept("any_feature", "neighbour")] = None  # positions within the view
    neighbour_coef: Annotated[Any, Kept("any_feature", "neighbour")] = None
    observed_mean: Annotated[Any, Kept("any_feature")] = None

    @classmethod
    def learnt(cls, views: list[np.ndarray]) -> "Filling":
        neighbours, coef, mean = map(np.concatenate, zip(*map(_regressions, views), strict=True))
        return cls(neighbours=neighbours, neighbour_coef=coef, observed_mean=mean)

    def filled(self, values: np.ndarray, own: slice) -> np.ndarray:
        """``own`` is the place of the view's features."""
        if not (gaps := np.isnan(values)).any():
            return values
        (rows, columns), mean, filled = np.nonzero(gaps), self.observed_mean[own], values.copy()
        others = np.nan_to_num(values - mean)[rows[:, None], self.neighbours[own][columns]]
        filled[gaps] = mean[columns] + np.vecdot(others, self.neighbour_coef[own][columns])
        return filled


def _regressions(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A neighbour's own gaps stand at its mean, as they will when it is used."""
    (n, p), observed, mean = values.shape, ~np.isnan(values.T), np.nanmean(values, axis=0)
    neighbours, coef, count = np.zeros((p, _NEIGHBOURS), dtype=int), np.zeros((p, _NEIGHBOURS)), min(_NEIGHBOURS, p - 1)
    if not count or (p > MOST_UNASKED and observed.all()):
        return neighbours, coef, mean
    rows = np.ascontiguousarray(np.nan_to_num(values - mean).T)
    size = np.linalg.norm(rows, axis=1)
    size[size <= 4 * np.sqrt(n) * np.finfo(float).eps * np.abs(mean)] = np.inf
    rows /= size[:, None]
    for start in range(0, p, height := max(1, _BLOCK_CELLS // max(p, count * n))):
        own = np.arange(start, min(start + height, p))
        likeness = np.abs(rows[own] @ rows.T)
        likeness[own - start, own] = -1.0
        neighbours[own, :count] = best = np.argpartition(-likeness, count - 1, axis=1)[:, :count]
        chosen = rows[best] * observed[own, None]
        # Among many features, the best few correlate by chance.
        pulls = np.matvec(chosen, rows[own])
        pulls *= pulls**2 * n > 2 * np.log(p)
        chosen *= pulls[..., None] != 0
        solved = np.linalg.solve(chosen @ chosen.mT + _RIDGE / n * np.eye(count), pulls[..., None])[..., 0]
        coef[own, :count] = solved * np.nan_to_num(size[own, None], posinf=0.0) / size[best]
    return neighbours, coef, mean
