"""Coordinate ascent for summary regression (Spence 2020, appendix D).

The exact scheme gives each coefficient a spike-and-slab factor. The naive one, kept for comparison,
widens the spike to a narrow normal and gives coefficient and indicator independent factors.
"""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.special import digamma, gammaln, logit

from ..drivers.ascent import Control, Info, Run, ascend
from .target import SLAB_SHAPE, UNSETTLED, Target, add_row, check_stable, conditional

RELAXATION = 0.85


class CaviState(NamedTuple):
    """``mean`` and ``variance`` are in standard errors; in the exact scheme, given inclusion."""

    inclusion: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    fitted: np.ndarray
    hyper: np.ndarray  # the prior log odds, log E[1 / slab variance], and E log of the same less that


class Elbo(NamedTuple):
    log_likelihood: float  # relative to all coefficients at zero
    coefficients: float
    indicators: float


def init(target: Target, spike_variance: float | None = None) -> CaviState:
    rate, slab_variance = target.first_guess()
    zeros = np.zeros_like(target.z)
    inclusion = zeros + rate if spike_variance is None else zeros
    return CaviState(inclusion, zeros, zeros + 1, zeros, np.array([logit(rate), -np.log(slab_variance), 0.0]))


def coefficients(state: CaviState, spike_variance: float | None = None) -> np.ndarray:
    return state.inclusion * state.mean if spike_variance is None else state.mean


def step(state: CaviState, target: Target, spike_variance: float | None = None) -> tuple[CaviState, Info]:
    new, change = _swept(state, target, spike_variance)
    if target.learns:
        new = update_hyper(new, target)
        change = max(change, np.max(np.abs(new.hyper - state.hyper)))
    return new, Info(sum(elbo(new, target, spike_variance)), float(change))


def _swept(state: CaviState, target: Target, spike_variance: float | None = None) -> tuple[CaviState, float]:
    log_odds, slab_precision = state.hyper[0] + state.hyper[2] / 2, np.exp(np.clip(state.hyper[1], -300, 300))
    spike_precision = 0.0 if spike_variance is None else 1 / spike_variance
    arrays = (target.z, target.noise_variance, *state[:4])
    *factors, changes = target.partition.map(_sweep_part, arrays, (log_odds, slab_precision, spike_precision))
    new = CaviState._make([*factors, state.hyper])
    check_stable(coefficients(new, spike_variance), new.fitted, target)
    return new, changes.max()


def _sweep_part(ld: Any, _: int, z: np.ndarray, noise_variance: np.ndarray, *rest: Any) -> tuple:
    factors: Any = [array.copy() for array in rest[:-1]]
    arguments: Any = (*factors, z, noise_variance, *ld, *rest[-1])
    return *factors, np.array([_sweep(*arguments)])


@numba.njit(cache=True, nogil=True)
def _sweep(
    inclusion: Any,
    mean: Any,
    variance: Any,
    fitted: Any,
    z: Any,
    noise_variance: Any,
    values: Any,
    starts: Any,
    first: Any,
    columns: Any,
    diagonal: Any,
    log_odds: float,
    slab_precision: float,
    spike_precision: float,
) -> float:
    """Update each coefficient in turn, and return the largest change. A zero ``spike_precision`` is a point mass."""
    change = 0.0
    for j in range(len(z)):
        was_included = inclusion[j]
        before = mean[j] * (1.0 if spike_precision else inclusion[j])
        linear = z[j] - fitted[j] + diagonal[j] * before
        slab, spike = slab_precision * noise_variance[j], spike_precision * noise_variance[j]
        if spike_precision:
            variance[j] = 1 / (diagonal[j] + inclusion[j] * slab + (1 - inclusion[j]) * spike)
            mean[j] = after = linear * variance[j]
            evidence = (np.log(slab / spike) + (spike - slab) * (after**2 + variance[j])) / 2
            inclusion[j] = 1 / (1 + np.exp(-log_odds - evidence))
        else:
            inclusion[j], mean[j], variance[j] = conditional(linear, diagonal[j], slab, log_odds)
            after = inclusion[j] * mean[j]
        change = max(change, abs(after - before) * np.sqrt(diagonal[j]), abs(inclusion[j] - was_included))
        # A change below rounding error would leave `fitted` as it is, at the cost of a pass over the row.
        if abs(after - before) > 1e-15:
            add_row(fitted, after - before, j, values, starts, first, columns)
    return change


def slab_posterior(state: CaviState, target: Target) -> tuple[float, float]:
    """The shape and rate of the slab variance's best inverse-gamma factor."""
    return SLAB_SHAPE + state.inclusion.sum() / 2, target.slab_rate + _slab_squares(state, target) / 2


def _slab_squares(state: CaviState, target: Target) -> float:
    return float(state.inclusion @ ((state.mean**2 + state.variance) * target.noise_variance))


def update_hyper(state: CaviState, target: Target) -> CaviState:
    hyper = state.hyper.copy()
    hyper[0] = target.rate.log_odds(state.inclusion)
    if target.slab_variance is None:
        shape, rate = slab_posterior(state, target)
        hyper[1:] = np.log(shape / rate), digamma(shape) - np.log(shape)
    return state._replace(hyper=hyper)


def elbo(state: CaviState, target: Target, spike_variance: float | None = None) -> Elbo:
    """With the factors of learnt hyperparameters at their best."""
    coef, second = coefficients(state, spike_variance), state.mean**2 + state.variance
    normal_share = state.inclusion if spike_variance is None else np.ones_like(coef)
    spread = target.ld.diagonal @ (normal_share * second - coef**2)
    slab_count = state.inclusion.sum()
    terms = normal_share @ (1 + np.log(state.variance * target.noise_variance)) / 2
    if target.slab_variance is None:
        shape, rate = slab_posterior(state, target)
        terms += gammaln(shape) - shape * np.log(rate) - gammaln(SLAB_SHAPE) + SLAB_SHAPE * np.log(target.slab_rate)
    else:
        terms -= (slab_count * np.log(target.slab_variance) + _slab_squares(state, target) / target.slab_variance) / 2
    if spike_variance is not None:
        terms -= (1 - state.inclusion) @ (np.log(spike_variance) + second * target.noise_variance / spike_variance) / 2
    log_likelihood = coef @ (target.z - state.fitted / 2) - spread / 2
    return Elbo(log_likelihood, terms, -target.rate.kl(state.inclusion))


def strongest_first(target: Target) -> CaviState:
    """A start from sweeps under a prior that is relaxed step by step, which admit the strongest effects first.

    From zero, whichever of some correlated variables comes first in order takes their whole effect.
    """
    state = first = init(target)
    barrier = np.max(target.z**2 / target.ld.diagonal) / 2
    while (barrier := RELAXATION * barrier) > max(-first.hyper[0], 1.0):
        state = _swept(state._replace(hyper=np.array([-barrier, *first.hyper[1:]])), target)[0]
    return state._replace(hyper=first.hyper)


def fit_cavi(target: Target, control: Control, spike_variance: float | None = None) -> Run[CaviState]:
    sweep = partial(step, target=target, spike_variance=spike_variance)
    # With all given, the sweeps are the paper's from first to last.
    start = strongest_first(target) if target.learns and spike_variance is None else init(target, spike_variance)
    run = ascend(sweep, start, control, extrapolate="hyper" if target.learns else None)
    if not run.converged:
        check_stable(coefficients(run.state, spike_variance), run.state.fitted, target, UNSETTLED)
    return run
