"""Gibbs sampling for the Spike-and-Slab LASSO (Ročková and George 2018, supplement C.2).

Given the others, a coefficient and its indicator γ_j are a mixture of four truncated normals: for each rate λ in
(λ0, λ1) and each sign s, the density is proportional to P(λ) λ exp(−(β − b)² / 2v − λ s β) where s β > 0, with b and v
the least-squares estimate on the partial residual and its variance. Then, for q included features among p,

    θ ~ Beta(a + q, b + p − q),   σ² ~ InverseGamma(shape + df / 2, rate + RSS / 2).

Metropolis moves swap coefficients cross_product columns, so that the chain crosses cross_product correlated features.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ...models.truncated import positive_normal
from ..drivers.loops import add_to, compiled, dot, inner
from ..drivers.sampling import Chains, Schedule, sample_on_host
from .add_delete_swap import add_delete_swap
from .target import Target

MIN_SWAP_CORRELATION = 0.3  # the correlation under which a swap is not worth trying
MAX_CACHED_COLUMNS = 5000  # columns for which such pairs are remembered, at a byte each
NO_PAIRS = np.zeros((0, 0), dtype=bool)


class GibbsState(NamedTuple):
    coef: np.ndarray
    included: np.ndarray  # 0 or 1
    inclusion_rate: float
    noise_variance: float


class GibbsInfo(NamedTuple):
    inclusion: np.ndarray  # conditional probabilities, whose average has less noise than that of the draws
    lp: float  # the log likelihood


def init(target: Target, mode: np.ndarray) -> GibbsState:
    """Return a state at ``mode``, with θ and σ² near their conditional means."""
    included, excluded = target.rate_posterior(int(np.count_nonzero(mode)))
    rate = target.inclusion_prior or included / (included + excluded)
    shape, scale = target.noise_prior
    squares = np.sum((target.y - mode @ target.columns) ** 2)
    noise_variance = target.noise_variance or (2 * scale + squares) / (2 * shape + target.degrees_of_freedom)
    return GibbsState(mode, 1.0 * (mode != 0), rate, noise_variance)


def step(
    rng: np.random.Generator, state: GibbsState, target: Target, weak_pairs: np.ndarray = NO_PAIRS
) -> tuple[GibbsState, GibbsInfo]:
    """Return the state after one sweep. ``weak_pairs`` caches weakly correlated pairs, and changes no draw."""
    coef, included, inclusion = state.coef.copy(), state.included.copy(), np.empty_like(state.coef)
    residual, rates = target.y.copy(), (float(target.spike), float(target.slab))
    arrays = (rng, coef, included, residual, target.columns, float(state.noise_variance))
    _sweep(*arrays, *rates, float(logit(state.inclusion_rate)), inclusion)
    _swap(*arrays, weak_pairs)
    add_delete_swap(*arrays, *rates, float(logit(state.inclusion_rate)))
    count, squares, (shape, scale) = included.sum(), residual @ residual, target.noise_prior
    rate = target.inclusion_prior or rng.beta(*target.rate_posterior(count))
    noise_variance = target.noise_variance or (scale + squares / 2) / rng.gamma(shape + target.degrees_of_freedom / 2)
    log_likelihood = -(target.degrees_of_freedom * np.log(2 * np.pi * noise_variance) + squares / noise_variance) / 2
    return GibbsState(coef, included, rate, noise_variance), GibbsInfo(inclusion, log_likelihood)


def sample_gibbs(target: Target, mode: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> Chains:
    """Return chains that start at ``mode``, with the fields of the state and of its info."""
    weak_pairs = np.zeros((len(mode),) * 2, dtype=bool) if len(mode) <= MAX_CACHED_COLUMNS else NO_PAIRS

    def observed_step(rng: np.random.Generator, state: GibbsState) -> tuple[GibbsState, dict[str, np.ndarray | float]]:
        state, info = step(rng, state, target, weak_pairs)
        return state, state._asdict() | info._asdict()

    return sample_on_host(observed_step, init(target, mode), 3 * len(mode), schedule, rng, averaged_only=["inclusion"])


@inner
def _half_line_mass(a: float, log_scale: float) -> float:
    """Return the integral of ``exp(a x - x^2 / 2)`` over positive x, times ``sqrt(2 / pi) / exp(log_scale)``."""
    if a > -25:
        return math.exp(a * a / 2 - log_scale) * math.erfc(-a / math.sqrt(2))
    return (
        (1 - (1 - (3 - 15 / a**2) / a**2) / a**2)
        * math.sqrt(2 / math.pi)
        / -a
        * (math.exp(-log_scale) if log_scale else 1.0)
    )


@compiled
def _sweep(
    rng: np.random.Generator, coef: np.ndarray, included: np.ndarray, residual: np.ndarray, columns: np.ndarray,
    noise_variance: float, spike: float, slab: float, log_odds: float, inclusion: np.ndarray,
) -> None:  # fmt: skip
    """Draw each coefficient and its indicator in place. ``residual`` comes in as the response."""
    for j in range(len(coef)):
        add_to(residual, -coef[j], columns[j])
    n, masses, ratio = len(residual), np.empty(4), math.exp(min(log_odds, 50.0)) * slab / spike
    for j in range(len(coef)):
        norm = dot(columns[j], columns[j], n) + 1e-30
        sd = math.sqrt(noise_variance / norm)
        z = (dot(columns[j], residual, n) / norm + coef[j]) / sd
        # Four pieces: the spike and the slab, each on the positive side and the negative.
        means = (z - spike * sd, -z - spike * sd, z - slab * sd, -z - slab * sd)
        log_scale, total = max(abs(z) - min(slab, spike) * sd, 0.0) ** 2 / 2 if abs(z) > 25 else 0.0, 0.0
        for k in range(4):
            total += _half_line_mass(means[k], log_scale) * (ratio if k > 1 else 1.0)
            masses[k] = total
        inclusion[j], drawn, k = 1 - masses[1] / total, rng.random() * total, 0
        while k < 3 and masses[k] <= drawn:
            k += 1
        value = (1 - 2 * (k % 2)) * sd * positive_normal(rng, means[k])
        add_to(residual, coef[j] - value, columns[j])
        coef[j], included[j] = value, k // 2


@compiled
def _swap(
    rng: np.random.Generator,
    coef: np.ndarray,
    included: np.ndarray,
    residual: np.ndarray,
    columns: np.ndarray,
    noise_variance: float,
    weak_pairs: np.ndarray,
) -> None:
    """Swap a random included coefficient with a random other. The proposal is symmetric and the prior unchanged."""
    n, chosen = len(residual), np.flatnonzero(included)
    for _ in range(len(coef) * min(len(chosen), 6)):
        slot, other = int(rng.random() * len(chosen)), int(rng.random() * len(coef))
        j = chosen[slot]
        if included[other] or (len(weak_pairs) and weak_pairs[j, other]):
            continue
        cross_product = dot(columns[j], columns[other], n)
        if abs(cross_product) < MIN_SWAP_CORRELATION * n:
            if len(weak_pairs):
                weak_pairs[j, other] = True
            continue
        sign = -1.0 if cross_product < 0 else 1.0
        a, b = sign * coef[other] - coef[j], sign * coef[j] - coef[other]
        log_ratio = a * (dot(columns[j], residual, n) - a * dot(columns[j], columns[j], n) / 2) - a * b * cross_product
        log_ratio += b * (dot(columns[other], residual, n) - b * dot(columns[other], columns[other], n) / 2)
        if log_ratio > -noise_variance * rng.standard_exponential():
            add_to(residual, -a, columns[j])
            add_to(residual, -b, columns[other])
            coef[j], coef[other] = coef[j] + a, coef[other] + b
            included[j], included[other], chosen[slot] = 0, 1, other
