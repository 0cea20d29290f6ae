"""Stepwise selection of a sparse pair, which alternates between the views.

With one view's variate fixed, the other view's weights are a regression on it. A step adds the feature that raises
the objective most, and drops the one that adds least, where each pays its cost. The objective for correlation r is

    −(df − kx − ky) / 2 · log(1 − r²) − cx kx − cy ky     for the normal likelihood, or
    scale · r − cx kx − cy ky                             for the Rayleigh quotient.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.canonical_terms import LARGEST_CORRELATION
from ..drivers.loops import compiled, inner
from .subset_loops import ActiveSets, CorrelationBlocks, r_squared_gains, regress, unwhiten, variate_correlations

# In the first rounds a feature need earn only this share of its cost, since it may displace another.
_EXPLORING_COST, _EXPLORING_ROUNDS = 0.45, 4
_MAX_ROUNDS = 30


class Objective(NamedTuple):
    """The terms of the search's objective. A ``scale`` of zero chooses the normal likelihood."""

    df: float
    scale: float
    costs: np.ndarray  # (2,), in nats, of one more feature in each view


@inner
def _log_likelihood(objective: Objective, r_squared: float, n_active: int) -> float:
    if objective.scale > 0:
        return objective.scale * math.sqrt(max(r_squared, 0.0))
    return -(objective.df - n_active) / 2 * math.log(1 - min(r_squared, LARGEST_CORRELATION**2))


@inner
def _update_view(
    blocks: CorrelationBlocks, active: ActiveSets, view: int, objective: Objective, cost: float
) -> tuple[float, bool]:
    """Take one step in one view. Return the pair's squared correlation, and whether the set changed."""
    within, subset, k = blocks.within[view], active.features[view], active.sizes[view]
    max_active, n_active = len(subset), k + active.sizes[1 - view]
    correlations = variate_correlations(blocks.between[1 - view], active, 1 - view)
    cholesky, whitened = np.empty((max_active, max_active)), np.empty(max_active)
    r_squared, changed = regress(within, correlations, subset, k, cholesky, whitened), False
    gains, best = r_squared_gains(within, correlations, subset, k, cholesky, whitened), 0
    for j in range(len(gains)):
        best = j if gains[j] > gains[best] else best
    current = _log_likelihood(objective, r_squared, n_active)
    if n_active < max_active and _log_likelihood(objective, r_squared + gains[best], n_active) - current > cost:
        subset[k], k, changed = best, k + 1, True
        current = _log_likelihood(objective, regress(within, correlations, subset, k, cholesky, whitened), n_active)
    worst, least_loss = -1, cost
    for i in range(k if k > 1 else 0):
        subset[i], subset[k - 1] = subset[k - 1], subset[i]
        without = regress(within, correlations, subset, k - 1, cholesky, whitened)
        subset[i], subset[k - 1] = subset[k - 1], subset[i]
        loss = current - _log_likelihood(objective, without, n_active)
        if loss < least_loss:
            worst, least_loss = i, loss
    if worst >= 0:
        subset[worst], k, changed = subset[k - 1], k - 1, True
    r_squared, active.sizes[view] = regress(within, correlations, subset, k, cholesky, whitened), k
    whitened[0] += r_squared == 0
    unwhiten(cholesky, whitened, k, active.weights[view])
    return r_squared, changed


@compiled
def stepwise(
    blocks: CorrelationBlocks, seeds: np.ndarray, objective: Objective, max_active: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Search from each column of ``seeds``, which is a feature of X and one of Y.

    Return each start's best objective, and the fields of its ``ActiveSets`` with the starts along a first axis.
    """
    n_starts, costs = seeds.shape[1], objective.costs
    best, sizes = np.full(n_starts, -np.inf), np.ones((n_starts, 2), np.int64)
    features, weights = np.zeros((n_starts, 2, max_active), np.int64), np.zeros((n_starts, 2, max_active))
    for start in range(n_starts):
        active = ActiveSets(np.ones(2, np.int64), np.zeros((2, max_active), np.int64), np.ones((2, max_active)))
        active.features[0, 0], active.features[1, 0] = seeds[0, start], seeds[1, start]
        for n_rounds in range(_MAX_ROUNDS):
            settled = n_rounds > _EXPLORING_ROUNDS
            for view in range(2):
                share = _EXPLORING_COST if 0 < n_rounds <= _EXPLORING_ROUNDS else 1.0
                r_squared, changed = _update_view(blocks, active, view, objective, share * costs[view])
                settled &= not changed
                k_x, k_y = active.sizes[0], active.sizes[1]
                value = _log_likelihood(objective, r_squared, k_x + k_y) - costs[0] * k_x - costs[1] * k_y
                if value > best[start]:
                    best[start] = value
                    for side in range(2):
                        sizes[start, side] = active.sizes[side]
                        for slot in range(active.sizes[side]):
                            features[start, side, slot] = active.features[side, slot]
                            weights[start, side, slot] = active.weights[side, slot]
            if settled:
                break
    return best, sizes, features, weights
