"""The search for sparse pairs. It starts every sampler's chains and, on permuted samples, gives the test statistic.

Stepwise selection (``search_loops``) runs from each of the most correlated pairs of features (``pair_screen``).
"""

from typing import NamedTuple

import numpy as np

from .pair_screen import PairScreen, strongest_pairs
from .search_loops import Objective, stepwise
from .subset_loops import ActiveSets, CorrelationBlocks
from .target import Views

MAX_CANDIDATES = 600  # features of a view whose correlation matrix is formed; a wider view is screened
WEIGHT_COST = 1.5  # in nats, about, of fitting one more weight
GOOD_OPTIMUM = 5.0  # nats below the best optimum, within which another may start a chain
_PARTNERS = 15  # the features of a wide view that are considered for each seed in the other
_SCREENING_OPTIMA = 5


class Optima(NamedTuple):
    """Local optima, best first. Their features, and those of ``blocks``, are positions in ``candidates``."""

    candidates: list[np.ndarray]  # the features of each view that were considered
    blocks: CorrelationBlocks
    objective: np.ndarray
    active_sets: list[ActiveSets]


class StepwiseSearch:
    """A search of two views for pairs of at most ``max_active`` features.

    ``by_sample`` says that the views have a column for each sample, which lets very wide ones be screened by signs.
    """

    def __init__(self, views: Views, objective: Objective, max_active: int, *, by_sample: bool) -> None:
        self._objective, self._max_active = objective, max_active
        self._rows, self._deflated = [views.rows[part] for part in views.split()], views.deflated_rows()
        self._within = [rows @ rows.T if len(rows) <= MAX_CANDIDATES else None for rows in self._rows]
        is_wide = any(within is None for within in self._within)
        self._screen = PairScreen(self._deflated[0], self._deflated[1], by_sample) if is_wide else None

    def statistic(self, order: np.ndarray) -> float:
        """Return the best objective that the search reaches with Y's samples in this order."""
        return float(self._search(order).objective[0])

    def optima(self) -> Optima:
        """Return the optimum from each seed, with the samples in their true order."""
        return self._search(np.arange(self._rows[0].shape[1]))

    def screened_optima(self) -> Optima:
        """Return the best optima, among the ``MAX_CANDIDATES`` features of each view that could best join them."""
        optima = self.optima()
        if self._screen is None:
            return optima
        best = optima.active_sets[:_SCREENING_OPTIMA]
        weights = [self.weights(optima, active) for active in best]
        candidates = [_largest(self._screening_scores(view, weights), MAX_CANDIDATES) for view in range(2)]

        def renumbered(active: ActiveSets) -> ActiveSets:
            features = [old[positions] for old, positions in zip(optima.candidates, active.features, strict=True)]
            return active._replace(features=np.stack(list(map(np.searchsorted, candidates, features))))

        blocks = self._blocks(candidates, np.arange(self._rows[0].shape[1]))
        return Optima(candidates, blocks, optima.objective[: len(best)], list(map(renumbered, best)))

    def weights(self, optima: Optima, active: ActiveSets) -> list[np.ndarray]:
        """Return each view's weights in one of the optima, for all of its features."""
        return [
            np.bincount(candidates[features[:k]], weights[:k], len(rows))
            for candidates, rows, k, features, weights in zip(optima.candidates, self._rows, *active, strict=True)
        ]

    def correlation(self, weights: list[np.ndarray]) -> float:
        """Return the correlation of the two views' variates, after deflation."""
        return float((weights[0] @ self._deflated[0]) @ (weights[1] @ self._deflated[1]))

    def _search(self, order: np.ndarray) -> Optima:
        if self._screen is None:
            blocks = self._blocks(candidates := [np.arange(len(rows)) for rows in self._rows], order)
            seeds = strongest_pairs(blocks.between[0])
        else:
            seeds, (x, y) = self._screen(order), self._deflated
            with_seeds = y[seeds[1]][:, order] @ x.T, x[seeds[0]][:, np.argsort(order)] @ y.T
            candidates = [
                np.union1d(seeded, _largest(np.abs(r), _PARTNERS)) if within is None else np.arange(len(within))
                for seeded, r, within in zip(seeds, with_seeds, self._within, strict=True)
            ]
            blocks, seeds = self._blocks(candidates, order), np.stack(list(map(np.searchsorted, candidates, seeds)))
        objective, *fields = stepwise(blocks, seeds, self._objective, self._max_active)
        best = np.argsort(-objective, kind="stable")
        return Optima(candidates, blocks, objective[best], [ActiveSets(*(each[at] for each in fields)) for at in best])

    def _blocks(self, candidates: list[np.ndarray], order: np.ndarray) -> CorrelationBlocks:
        x, y = (
            (chosen := rows[features]) @ chosen.T if within is None else within
            for rows, features, within in zip(self._rows, candidates, self._within, strict=True)
        )
        between = self._deflated[0][candidates[0]] @ self._deflated[1][candidates[1]].take(order, axis=1).T
        return CorrelationBlocks((x, y), (between, between.T.copy()))

    def _screening_scores(self, view: int, optima: list[list[np.ndarray]]) -> np.ndarray:
        """Return each feature's largest correlation with an optimum's other variate, or with its residual.

        The first is high if the feature could replace one of the optimum's, and the second if it could add to them.
        """
        rows, scores = self._rows[view], np.zeros(len(self._rows[view]))
        for weights in optima:
            marginal = self._deflated[view] @ (weights[1 - view] @ self._deflated[1 - view])
            residual = marginal - (r := marginal @ weights[view]) * (rows @ (weights[view] @ rows))
            larger = np.maximum(np.abs(marginal), np.abs(residual) / np.sqrt(max(1 - r * r, 1e-6)))
            scores = np.maximum(scores, np.where(weights[view] != 0, np.inf, larger))
        return scores


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the sorted positions that are among any row's ``count`` largest."""
    count = min(count, values.shape[-1])
    return np.unique(np.argpartition(-values, count - 1, axis=-1)[..., :count])
