"""The posterior given which features have large effects, with every coefficient and the noise integrated out.

Let z be the rotated response, with d columns, and let W be the diagonal precision of the noise, the background and the
baseline together. For the k active features' columns A, whose effects have the standard deviation ``effect``,

    covariance = (A' W A + I / effect^2)^-1,        mean = covariance A' W z,
    squares = trace(z' W z - z' W A mean) + outside,  log_det = -log|W| + log|I + effect^2 A' W A|,
    log evidence = -d / 2 (log_det + df log(squares)) + constant,

where ``outside`` is the sum of squares of the response outside the basis. Adding or dropping a feature is a rank-one
update, which costs O(k^2 + k rank).
"""

import math
from typing import NamedTuple

import numpy as np

from ..drivers.loops import compiled, inlined, inner
from .target import Regression

_SCALARS = np.dtype(
    [("n_active", int), *((name, float) for name in ("squares", "log_det", "background", "effect", "outside"))]
)


class CollapsedState(NamedTuple):
    """Its arrays are changed in place. Those by active feature have room for ``max_active + 1``."""

    scalars: np.ndarray  # one record of ``_SCALARS``, since compiled code cannot assign to a tuple's field
    active: np.ndarray  # the features' positions
    response: np.ndarray  # (d, rank): z'
    precision: np.ndarray  # (rank,): W
    weighted: np.ndarray  # (d + active, rank): z' W, and then A' W
    covariance: np.ndarray
    mean: np.ndarray  # (active, d)
    # Of the candidate that was last examined, whose column is x:
    products: np.ndarray  # (d + active,): x' W (z - A mean), and then x' W A
    slopes: np.ndarray  # (active,): covariance A' W x


def new_state(
    regression: Regression, response: np.ndarray, outside: float, background: float, effect: float
) -> CollapsedState:
    """Return a state with no active feature. Its other arrays are filled by :func:`rebuild`."""
    (n_scores, rank), size = response.shape, regression.max_active + 1
    scalars = np.zeros(1, dtype=_SCALARS)
    scalars["background"], scalars["effect"], scalars["outside"] = background, effect, outside
    shapes = [rank, (n_scores + size, rank), (size, size), (size, n_scores), n_scores + size, size]
    return CollapsedState(scalars, np.zeros(size, dtype=int), response.copy(), *map(np.zeros, shapes))


@inlined
def examine(
    columns: np.ndarray,
    precision: np.ndarray,
    weighted: np.ndarray,
    covariance: np.ndarray,
    mean: np.ndarray,
    products: np.ndarray,
    slopes: np.ndarray,
    k: int,
    candidate: int,
) -> float:
    """Fill ``products`` and ``slopes``, and return the Schur complement x' W x - x' W A covariance A' W x.

    It takes the state's arrays one by one, because Numba would count references to a tuple's at every call.
    """
    n_scores, schur = mean.shape[1], 0.0
    for a in range(len(precision)):
        schur += precision[a] * columns[candidate, a] * columns[candidate, a]
    for i in range(n_scores + k):
        total = 0.0
        for a in range(len(precision)):
            total += weighted[i, a] * columns[candidate, a]
        products[i] = total
    for i in range(k):
        total = 0.0
        for other in range(k):
            total += covariance[i, other] * products[n_scores + other]
        slopes[i] = total
        schur -= total * products[n_scores + i]
        for d in range(n_scores):
            products[d] -= products[n_scores + i] * mean[i, d]
    return max(schur, 0.0)


@inner
def add_feature(state: CollapsedState, columns: np.ndarray, candidate: int, schur: float) -> None:
    """Make active the candidate that was last examined."""
    scalars, active, _, precision, weighted, covariance, mean, products, slopes = state
    now = scalars[0]
    k, n_scores, pivot = now.n_active, mean.shape[1], schur + now.effect**-2
    for d in range(n_scores):
        mean[k, d] = products[d] / pivot
        now.squares = max(now.squares - products[d] * mean[k, d], 1e-12)
    for i in range(k):
        covariance[i, k] = covariance[k, i] = -slopes[i] / pivot
        for other in range(k):
            covariance[i, other] -= covariance[i, k] * slopes[other]
        for d in range(n_scores):
            mean[i, d] -= slopes[i] * mean[k, d]
    for a in range(len(precision)):
        weighted[n_scores + k, a] = precision[a] * columns[candidate, a]
    covariance[k, k], active[k], now.n_active = 1 / pivot, candidate, k + 1
    now.log_det += math.log(pivot * now.effect**2)


@inner
def drop_feature(state: CollapsedState, at: int) -> None:
    """Remove the active feature in position ``at``, and put the last one in its place."""
    scalars, active, _, precision, weighted, covariance, mean, _, _ = state
    now = scalars[0]
    last, n_scores, variance = now.n_active - 1, mean.shape[1], covariance[at, at]
    for d in range(n_scores):
        now.squares += mean[at, d] ** 2 / variance
    for i in range(last + 1):
        if i != at:
            slope = covariance[i, at] / variance
            for other in range(last + 1):
                covariance[i, other] -= slope * covariance[at, other]
            for d in range(n_scores):
                mean[i, d] -= slope * mean[at, d]
    for i in range(last):
        covariance[at, i] = covariance[i, at] = covariance[last, last if i == at else i]
    for d in range(n_scores):
        mean[at, d] = mean[last, d]
    for a in range(len(precision)):
        weighted[n_scores + at, a] = weighted[n_scores + last, a]
    active[at], now.n_active = active[last], last
    now.log_det += math.log(variance / now.effect**2)


@compiled
def rebuild(state: CollapsedState, regression: Regression, background: float, effect: float) -> float:
    """Recompute the state for these sizes and its current response, and return the log evidence."""
    scalars, active, response, precision, weighted, covariance, mean, products, slopes = state
    now, columns, baseline_variance = scalars[0], regression.columns, regression.baseline_variance
    squares, log_det, product = now.outside, 0.0, 1.0
    for a in range(len(precision)):
        variance = 1 + background**2 * regression.background_variance[a]
        if a < len(baseline_variance):
            variance += (1 + background**2 + effect**2) * baseline_variance[a]
        precision[a] = 1 / variance
        if variance < math.inf:  # a flat prior's directions are left out of the evidence
            product *= variance
        if product > 1e200:
            log_det, product = log_det + math.log(product), 1.0
    for d in range(len(response)):
        for a in range(len(precision)):
            weighted[d, a] = precision[a] * response[d, a]
            squares += weighted[d, a] * response[d, a]
    k = now.n_active
    now.squares, now.log_det, now.n_active = squares, log_det + math.log(product), 0
    now.background, now.effect = background, effect
    for i in range(k):
        schur = examine(columns, precision, weighted, covariance, mean, products, slopes, i, active[i])
        add_feature(state, columns, active[i], schur)
    return -len(response) / 2 * (now.log_det + regression.df * math.log(now.squares))
