"""The collapsed Gibbs sampler of ``models.sparse_canonical``, on correlation matrices.

Let κ = df ρ / (1 − ρ²), and fix one view's variate. For a subset S of k features of the other view, whose multiple
correlation with that variate is R, the whitened weights are von Mises-Fisher with concentration κR, and integrate to

    p(S | variate, ρ) ∝ prior(S) ₀F₁(; k/2; κ²R²/4).

A sweep does three things in each view:

1. It twice empties a random slot, or opens a new one, and fills it from this conditional over all the features or
   leaves it empty. So the chain crosses between correlated features in one step.
2. It draws the weights given the subset (Wood 1994, Simulation of the von Mises Fisher distribution).
3. It updates ρ by random-walk Metropolis on Fisher's z.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.canonical_terms import LARGEST_CORRELATION
from ..drivers.loops import compiled, dot, inner
from .subset_loops import ActiveSets, CorrelationBlocks, r_squared_gains, regress, unwhiten, variate_correlations

TABLE_STEP = 0.025  # in the fourth root of the concentration
_SUBSET_MOVES, _RHO_STEPS = 2, 3


class GibbsTarget(NamedTuple):
    blocks: CorrelationBlocks
    df: float
    log_evidence: np.ndarray  # (max_active + 1, grid) of log ₀F₁(; k/2; x²/4) - x, by k and the fourth root of x
    log_set_prior: np.ndarray  # (2, max_active + 1) of one set of each size in each view, up to a constant


class GibbsDraws(NamedTuple):
    """Arrays with a row for each draw."""

    features: np.ndarray  # (draws, 2, max_active), with -1 in an empty slot
    weights: np.ndarray  # (draws, 2, max_active)
    rho: np.ndarray
    correlation: np.ndarray
    log_likelihood: np.ndarray
    log_prior: np.ndarray


@inner
def _log_evidence(table: np.ndarray, concentration: float) -> float:
    """Return log ₀F₁ by linear interpolation of its excess over the concentration, which changes slowly."""
    place = min(math.sqrt(math.sqrt(concentration)) / TABLE_STEP, len(table) - 1.001)
    below = int(place)
    return concentration + table[below] + (place - below) * (table[below + 1] - table[below])


@inner
def _update_subset(
    rng: np.random.Generator, target: GibbsTarget, correlations: np.ndarray, active: ActiveSets, view: int, kappa: float
) -> None:
    """Empty a slot or open one, and draw its feature, or none, with the weights integrated out."""
    within, table, log_prior = target.blocks.within[view], target.log_evidence, target.log_set_prior[view]
    subset, k = active.features[view], active.sizes[view]
    if rng.random() < 0.5:
        subset[int(rng.random() * k)], k = subset[k - 1], k - 1
    if k + active.sizes[1 - view] == len(subset):
        return
    cholesky, whitened = np.empty((k, k)), np.empty(k)
    r_squared = regress(within, correlations, subset, k, cholesky, whitened)
    odds, larger_table = r_squared_gains(within, correlations, subset, k, cholesky, whitened), table[k + 1]
    log_empty = -1e300
    if k:
        # A set with one more feature leads back here only if that feature's slot is the one emptied.
        log_empty = _log_evidence(table[k], kappa * math.sqrt(r_squared)) + log_prior[k] - log_prior[k + 1]
        log_empty += math.log(k + 1)
    largest = log_empty
    for j in range(len(odds)):
        odds[j] = _log_evidence(larger_table, kappa * math.sqrt(r_squared + odds[j])) if odds[j] >= 0 else -1e300
        largest = max(largest, odds[j])
    total = math.exp(log_empty - largest)
    for j in range(len(odds)):
        odds[j] = math.exp(odds[j] - largest) if odds[j] > largest - 30 else 0.0
        total += odds[j]
    total *= rng.random()
    for j in range(len(odds)):
        total -= odds[j]
        if total < 0:
            subset[k], k = j, k + 1
            break
    active.sizes[view] = k


@inner
def _draw_cosine(rng: np.random.Generator, concentration: float, k: int) -> float:
    """Return the cosine between a von Mises-Fisher direction in ``k`` dimensions and its mode, by Wood's method."""
    if k == 1:
        return 1.0 if rng.random() * (1 + math.exp(-2 * concentration)) < 1 else -1.0
    b = (k - 1) / (2 * concentration + math.sqrt(4 * concentration**2 + (k - 1) ** 2))
    mode = (1 - b) / (1 + b)
    while True:
        first, second = 0.0, 0.0
        for _ in range(k - 1):
            first, second = first + rng.standard_normal() ** 2, second + rng.standard_normal() ** 2
        beta = first / (first + second)
        cosine = (1 - (1 + b) * beta) / (1 - (1 - b) * beta)
        log_ratio = concentration * (cosine - mode) + (k - 1) * math.log((1 - mode * cosine) / (1 - mode**2))
        if math.log(rng.random()) < log_ratio:
            return cosine


@inner
def _update_weights(
    rng: np.random.Generator, within: np.ndarray, correlations: np.ndarray, active: ActiveSets, view: int, kappa: float
) -> float:
    """Draw one view's weights given its subset, and return the variates' correlation."""
    k = active.sizes[view]
    cholesky, mode, direction = np.empty((k, k)), np.empty(k), np.empty(k)
    multiple_r = math.sqrt(regress(within, correlations, active.features[view], k, cholesky, mode))
    mode[0] += multiple_r == 0
    for i in range(k):
        mode[i], direction[i] = mode[i] / (multiple_r + (multiple_r == 0)), rng.standard_normal()
    along, cosine = dot(direction, mode, k), _draw_cosine(rng, kappa * multiple_r, k)
    stretch = math.sqrt(max(1 - cosine * cosine, 0.0) / max(dot(direction, direction, k) - along * along, 1e-300))
    for i in range(k):
        direction[i] = cosine * mode[i] + stretch * (direction[i] - along * mode[i])
    unwhiten(cholesky, direction, k, active.weights[view])
    return multiple_r * cosine


@inner
def _log_likelihood(rho: float, r: float, df: float) -> float:
    return df * (rho * (r - rho) / (1 - rho**2) - math.log(1 - rho**2) / 2)


@inner
def _update_rho(rng: np.random.Generator, rho: float, r: float, df: float) -> float:
    """Return ρ after one Metropolis step. The ratio of 1 − ρ² is the Jacobian of Fisher's z."""
    proposal = math.tanh(math.atanh(rho) + 2 * rng.standard_normal() / math.sqrt(df))
    if not 0 < proposal < LARGEST_CORRELATION:
        return rho
    log_ratio = _log_likelihood(proposal, r, df) - _log_likelihood(rho, r, df)
    return proposal if math.log(rng.random() * (1 - rho**2) / (1 - proposal**2)) < log_ratio else rho


@compiled
def run_chain(
    rng: np.random.Generator, target: GibbsTarget, active: ActiveSets, rho: float, n_draws: int, n_sweeps: int
) -> GibbsDraws:
    """Return ``n_draws`` draws, ``n_sweeps`` apart, from the state ``active`` and ``rho``. It changes ``active``."""
    blocks, df, shape = target.blocks, target.df, (n_draws, 2, active.features.shape[1])
    draws = GibbsDraws(
        np.full(shape, -1), np.zeros(shape), np.empty(n_draws), np.empty(n_draws), np.empty(n_draws), np.empty(n_draws)
    )
    for draw in range(n_draws):
        r = 0.0
        for _ in range(n_sweeps):
            for view in range(2):
                correlations = variate_correlations(blocks.between[1 - view], active, 1 - view)
                kappa = df * rho / (1 - rho**2)
                for _ in range(_SUBSET_MOVES):
                    _update_subset(rng, target, correlations, active, view, kappa)
                r = _update_weights(rng, blocks.within[view], correlations, active, view, kappa)
                for _ in range(_RHO_STEPS):
                    rho = _update_rho(rng, rho, r, df)
        draws.rho[draw], draws.correlation[draw], draws.log_likelihood[draw] = rho, r, _log_likelihood(rho, r, df)
        draws.log_prior[draw] = target.log_set_prior[0, active.sizes[0]] + target.log_set_prior[1, active.sizes[1]]
        for view in range(2):
            for slot in range(active.sizes[view]):
                draws.features[draw, view, slot] = active.features[view, slot]
                draws.weights[draw, view, slot] = active.weights[view, slot]
    return draws
