"""Gibbs sampling for ``summary_mixture``: a mixture of normal slabs over a background that every variant has.

In standard errors, let r_j be z_j less the other variants' terms, w_j the likelihood's power, and c_jk the sum of the
prior variances of the background and of slab k. Each variant's slab, and then its whole coefficient t_j, is drawn from

    v_jk = c_jk / (1 + w_j R_jj c_jk),   P(k) ∝ π_k sqrt(v_jk / c_jk) exp(v_jk (w_j r_j)² / 2),
    t_j ~ N(v_jk w_j r_j, v_jk),

and t_j is split into effect and background by their prior. Each large effect then redraws its position in its block.
The inclusion rate and the slabs' weights have conjugate beta and Dirichlet updates.
"""

from typing import Any, NamedTuple

import numpy as np

from ...data.ld import LD
from ...models.summary_terms import SLAB_CONCENTRATION, slab_ladder
from . import mixture_loops as loops
from .target import Target, check_stable

_SWEPT_FIELDS = ("background", "effects", "slab", "background_fitted", "effects_fitted")
_RIDGE_SWEEPS = 15
_REFRESH_PROB = 0.04  # of recomputing the products with R after a sweep, before rescaling magnifies rounding


class SlabLadder(NamedTuple):
    """The slabs' variances, in units of the mean noise variance, ``unit``."""

    variances: np.ndarray  # zero, and then the slabs'
    unit: float
    scale: np.ndarray  # takes one to each variant's own noise variance

    @classmethod
    def of(cls, target: Target) -> "SlabLadder":
        scale, slabs = target.mean_noise_variance / target.noise_variance, target.prior.slab_variances
        if slabs is None:
            slabs = slab_ladder(np.max(target.z**2 / scale), has_background=target.prior.inclusion_prior is None)
        return cls(np.append(0.0, slabs), target.mean_noise_variance, scale)


class MixtureState(NamedTuple):
    background: np.ndarray  # in standard errors, like the effects
    effects: np.ndarray
    slab: np.ndarray  # the index of each effect's slab, or 0 for no effect
    background_fitted: np.ndarray  # R @ background; single precision doubles the sweep's speed
    effects_fitted: np.ndarray  # R @ effects
    likelihood_power: np.ndarray  # multiplies the log likelihood of each variant's block
    weights: np.ndarray  # π: the probability of no slab, and then of each
    background_variance: float

    @property
    def coef(self) -> np.ndarray:
        return self.background + self.effects

    @property
    def fitted(self) -> np.ndarray:
        return self.background_fitted + self.effects_fitted


class MixtureInfo(NamedTuple):
    """Conditional expectations. The moments are of the whole coefficient, times its indicator."""

    inclusion: np.ndarray
    effects: np.ndarray
    first_moment: np.ndarray
    second_moment: np.ndarray


def init(target: Target, ladder: SlabLadder) -> MixtureState:
    """Return a state with no effects, and with a background variance from the mean of z²."""
    zeros, slabs = np.zeros_like(target.z), 1 / ladder.variances[1:]
    rate, single = target.prior.inclusion_prior or 1 / (2 + np.sqrt(len(zeros))), zeros.astype(np.float32)
    # Each variant's z is raised by tens of its neighbours' backgrounds.
    variance = 0.0 if target.prior.inclusion_prior else min(max(np.mean(target.z**2) - 1, 0.05) / 50, 1.0)
    weights = np.append(1 - rate, rate * slabs / slabs.sum())
    return MixtureState(zeros, zeros, zeros.astype(np.int8), single, single, zeros + 1, weights, variance)


def step(
    rng: np.random.Generator, state: MixtureState, target: Target, ladder: SlabLadder
) -> tuple[MixtureState, MixtureInfo]:
    """Return the state after one sweep and a draw of the hyperparameters."""
    drawn = {name: getattr(state, name) for name in _SWEPT_FIELDS}
    arrays = *drawn.values(), target.z, ladder.scale, state.likelihood_power
    prior = state.weights, ladder.variances, state.background_variance
    parts = target.partition.map(_sweep_part, arrays, rng.integers(2**63), *prior)
    updated: dict[str, Any] = dict(zip(drawn, parts, strict=False))
    state, info = state._replace(**updated), MixtureInfo(*parts[len(drawn) :])
    if rng.random() < _REFRESH_PROB:
        state = state._replace(
            background_fitted=times_ld(state.background, target), effects_fitted=times_ld(state.effects, target)
        )
    check_stable(state.coef, state.fitted, target)
    counts = np.bincount(state.slab, minlength=len(ladder.variances))
    rate = target.prior.inclusion_prior or rng.beta(*target.rate.concentrations(counts[1:].sum(), counts.sum()))
    slabs = np.maximum(rng.dirichlet(SLAB_CONCENTRATION + counts[1:]), 1e-100)
    state = state._replace(weights=np.append(1 - rate, rate * slabs))
    return state if target.prior.inclusion_prior else _draw_background_scale(rng, state, target, ladder), info


def _sweep_part(
    ld: LD, part: int,
    background: np.ndarray, effects: np.ndarray, slab: np.ndarray,
    background_fitted: np.ndarray, effects_fitted: np.ndarray, z: np.ndarray, scale: np.ndarray,
    likelihood_power: np.ndarray, seed: int, weights: np.ndarray, variances: np.ndarray, background_variance: float,
) -> tuple[np.ndarray, ...]:  # fmt: skip
    drawn = background.copy(), effects.copy(), slab.copy(), background_fitted.copy(), effects_fitted.copy()
    _, effects, slab, background_fitted, effects_fitted = drawn
    rng = np.random.default_rng([seed, part])
    fixed = scale, likelihood_power, ld.values, ld.starts, ld.first, ld.diagonal
    expected = loops.sweep(rng, *drawn, z, *fixed, weights, variances, background_variance)
    loops.relocate(rng, effects, slab, effects_fitted, z - background_fitted, *fixed, variances)
    return *drawn, *expected


def _draw_background_scale(
    rng: np.random.Generator, state: MixtureState, target: Target, ladder: SlabLadder
) -> MixtureState:
    """Draw the background's sd given its values, and then given their standardised values (Yu and Meng 2011).

    The first alone would take thousands of sweeps, since the data say little about any one value.
    """
    values, variance = state.background, state.background_variance
    prior_variance = max(target.prior.background_scale**2, 1e-100)
    if len(values) > 1:
        proposed = np.sum(values**2 / ladder.scale) / rng.chisquare(len(values) - 1)
        variance = proposed if np.log(rng.random()) < (variance - proposed) / (2 * prior_variance) else variance
    fitted, weighted = state.background_fitted, values * state.likelihood_power
    precision = max(np.sum(weighted * fitted), 0.0) + variance / prior_variance
    mean = np.sum(weighted * (target.z - state.effects_fitted)) / precision
    factor = mean + rng.standard_normal() / np.sqrt(precision)
    return state._replace(
        background=factor * values,
        background_fitted=np.float32(factor) * fitted,
        background_variance=float(factor**2 * variance),
    )


def with_background(effects: np.ndarray, start: np.ndarray, penalty: np.ndarray, target: Target) -> np.ndarray:
    """Return the coefficients' mean given that of the effects: those plus a ridge fit of what they leave.

    The background's mean is linear in the effects, and so needs no more draws. ``start`` is a guess of it.
    """
    return effects + target.partition.map(_ridge_part, (start, effects, target.z, penalty))[0]


def _ridge_part(ld: LD, _: int, start: np.ndarray, effects: np.ndarray, z: np.ndarray, penalty: np.ndarray) -> tuple:
    background, fitted = start.copy(), loops.times_ld(start + effects, ld.values, ld.starts, ld.first)
    loops.ridge_sweeps(background, fitted, z, penalty, ld.values, ld.starts, ld.first, ld.diagonal, _RIDGE_SWEEPS)
    return (background,)


def times_ld(coef: np.ndarray, target: Target) -> np.ndarray:
    """Return ``R @ coef``, in single precision."""
    return target.partition.map(_times_part, (coef,))[0]


def _times_part(ld: LD, _: int, coef: np.ndarray) -> tuple:
    return (loops.times_ld(coef, ld.values, ld.starts, ld.first),)
