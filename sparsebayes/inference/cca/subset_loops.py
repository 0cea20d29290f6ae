"""The regression of one view's variate on a subset of the other view's features, for the search and the sampler.

Let c hold each feature's correlation with the variate, and LL' be the correlation matrix of the subset S. The squared
multiple correlation is R² = |L⁻¹ c_S|². Feature j would add (c_j − l_j' L⁻¹ c_S)² / (1 − |l_j|²), where
l_j = L⁻¹ corr(S, j). The weights L⁻ᵀu give a variate of unit length for any unit vector u.
"""

import math
from typing import NamedTuple

import numpy as np

from ..drivers.loops import dot, inner

_COLLINEAR = 1e-7  # a feature with less than this share of its variance left is in the subset's span


class CorrelationBlocks(NamedTuple):
    """Each field has X's matrix and then Y's. A row of ``between`` has a feature's correlations with the other view."""

    within: tuple[np.ndarray, np.ndarray]
    between: tuple[np.ndarray, np.ndarray]


class ActiveSets(NamedTuple):
    """The features that a pair includes in each view. Compiled code changes the arrays in place."""

    sizes: np.ndarray  # (2,)
    features: np.ndarray  # (2, max_active), of which the first ``sizes`` count
    weights: np.ndarray  # (2, max_active), for variates of unit length


@inner
def variate_correlations(between: np.ndarray, active: ActiveSets, view: int) -> np.ndarray:
    """Return the correlation of this view's variate with each feature of the other view."""
    correlations = np.zeros(between.shape[1])
    for slot in range(active.sizes[view]):
        row, weight = between[active.features[view, slot]], active.weights[view, slot]
        for j in range(len(correlations)):
            correlations[j] += weight * row[j]
    return correlations


@inner
def regress(
    within: np.ndarray, correlations: np.ndarray, subset: np.ndarray, k: int, cholesky: np.ndarray, whitened: np.ndarray
) -> float:
    """Return R² for the first ``k`` features of ``subset``. L is written to ``cholesky``, and L⁻¹c to ``whitened``."""
    r_squared = 0.0
    for i in range(k):
        residual = correlations[subset[i]]
        for j in range(i + 1):
            total = within[subset[i], subset[j]]
            for earlier in range(j):
                total -= cholesky[i, earlier] * cholesky[j, earlier]
            cholesky[i, j] = total / cholesky[j, j] if j < i else math.sqrt(max(total, _COLLINEAR / 100))
            residual -= cholesky[i, j] * whitened[j] if j < i else 0.0
        whitened[i] = residual / cholesky[i, i]
        r_squared += whitened[i] ** 2
    return r_squared


@inner
def r_squared_gains(
    within: np.ndarray, correlations: np.ndarray, subset: np.ndarray, k: int, cholesky: np.ndarray, whitened: np.ndarray
) -> np.ndarray:
    """Return what each feature would add to R² after ``regress``, or -1 for one in the subset's span."""
    p = len(correlations)
    projections, gains, variance_left = np.empty((k, p)), correlations.copy(), np.ones(p)
    for i in range(k):
        projection, row, inverse, coef = projections[i], within[subset[i]], 1 / cholesky[i, i], whitened[i]
        for j in range(p):
            projection[j] = row[j] * inverse
        for earlier in range(i):
            previous, multiple = projections[earlier], cholesky[i, earlier] * inverse
            for j in range(p):
                projection[j] -= multiple * previous[j]
        for j in range(p):
            gains[j] -= coef * projection[j]
            variance_left[j] -= projection[j] * projection[j]
    for j in range(p):
        gains[j] = gains[j] ** 2 / variance_left[j] if variance_left[j] > _COLLINEAR else -1.0
    return gains


@inner
def unwhiten(cholesky: np.ndarray, direction: np.ndarray, k: int, weights: np.ndarray) -> None:
    """Write L⁻ᵀu to ``weights``, where u is ``direction`` at unit length."""
    length = math.sqrt(max(dot(direction, direction, k), 1e-300))
    for i in range(k - 1, -1, -1):
        total = direction[i] / length
        for later in range(i + 1, k):
            total -= cholesky[later, i] * weights[later]
        weights[i] = total / cholesky[i, i]
