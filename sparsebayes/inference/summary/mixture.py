"""Gibbs sampling for ``models.summary_mixture``: a ladder of slabs over a background that every variant has."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from ...models.summary_terms import SLAB_CONCENTRATION, slab_ladder
from . import mixture_loops as loops
from .target import Target, check_stable

_RIDGE_SWEEPS = 15
_REFRESHED = 0.04  # the share of sweeps after which the products are made anew, before rescaling magnifies rounding


class Ladder(NamedTuple):
    """The prior's fixed parts. Variances are in the typical noise variance, ``unit``."""

    variances: np.ndarray  # zero, and then the slabs'
    unit: float
    scale: np.ndarray  # takes one to each variant's own noise variance

    @classmethod
    def of(cls, target: Target) -> "Ladder":
        scale = target.slab_rate / target.noise_variance
        slabs = slab_ladder(np.max(target.z**2 / scale), has_background=target.inclusion_prior is None)
        return cls(np.append(0.0, slabs), target.slab_rate, scale)


class MixtureState(NamedTuple):
    background: np.ndarray  # in standard errors, like the effects
    effects: np.ndarray
    slab: np.ndarray  # each effect's; 0 for none
    of_background: np.ndarray  # R @ background; single precision doubles the sweep's speed
    of_effects: np.ndarray  # R @ effects
    trust: np.ndarray  # multiplies the log likelihood of each variant's block
    weights: np.ndarray  # of no slab, and of each
    background_variance: float

    @property
    def coef(self) -> np.ndarray:
        return self.background + self.effects

    @property
    def fitted(self) -> np.ndarray:
        return self.of_background + self.of_effects


class MixtureInfo(NamedTuple):
    """Conditional expectations. The moments are of the whole coefficient, times its indicator."""

    inclusion: np.ndarray
    effects: np.ndarray
    first_moment: np.ndarray
    second_moment: np.ndarray


def init(target: Target, ladder: Ladder) -> MixtureState:
    zeros, slabs = np.zeros_like(target.z), 1 / ladder.variances[1:]
    rate, single = target.inclusion_prior or 1 / (2 + np.sqrt(len(zeros))), zeros.astype(np.float32)
    # Each variant's z is raised by tens of its neighbours' backgrounds.
    variance = 0.0 if target.inclusion_prior else min(max(np.mean(target.z**2) - 1, 0.05) / 50, 1.0)
    weights = np.append(1 - rate, rate * slabs / slabs.sum())
    return MixtureState(zeros, zeros, zeros.astype(np.int8), single, single, zeros + 1, weights, variance)


def step(
    rng: np.random.Generator, state: MixtureState, target: Target, ladder: Ladder
) -> tuple[MixtureState, MixtureInfo]:
    prior = state.weights, ladder.variances, state.background_variance
    arrays = *state[:5], target.z, ladder.scale, state.trust
    parts = target.partition.map(_sweep_part, arrays, rng.integers(2**63), prior)
    state = MixtureState._make([*parts[:5], *state[5:]])
    if rng.random() < _REFRESHED:
        state = state._replace(
            of_background=times_ld(state.background, target), of_effects=times_ld(state.effects, target)
        )
    check_stable(state.coef, state.fitted, target)
    counts = np.bincount(state.slab, minlength=len(ladder.variances))
    rate = target.inclusion_prior or rng.beta(*target.rate.concentrations(counts[1:].sum(), counts.sum()))
    slabs = np.maximum(rng.dirichlet(SLAB_CONCENTRATION + counts[1:]), 1e-100)
    state = state._replace(weights=np.append(1 - rate, rate * slabs))
    return state if target.inclusion_prior else _rescaled(rng, state, target, ladder), MixtureInfo(*parts[5:])


def _sweep_part(ld: Any, number: int, *arguments: Any) -> tuple:
    drawn, known, (seed, prior) = [array.copy() for array in arguments[:5]], arguments[5:8], arguments[8:]
    rng, z, rest = np.random.default_rng([seed, number]), known[0], (*known[1:], *ld[:3], ld.diagonal)
    _, effects, slab, of_background, of_effects = drawn
    sweep, relocate = cast(tuple[Callable, Callable], (loops.sweep, loops.relocate))
    expected = sweep(rng, *drawn, z, *rest, *prior)
    relocate(rng, effects, slab, of_effects, z - of_background, *rest, prior[1])
    return *drawn, *expected


def _rescaled(rng: np.random.Generator, state: MixtureState, target: Target, ladder: Ladder) -> MixtureState:
    """Draw the background's sd given its values, and then given only their pattern (Yu and Meng 2011).

    The first alone would take thousands of sweeps, since the data say little about any one value.
    """
    values, variance = state.background, state.background_variance
    if len(values) > 1:
        proposed = np.sum(values**2 / ladder.scale) / rng.chisquare(len(values) - 1)
        variance = proposed if np.log(rng.random()) < (variance - proposed) / 2 else variance
    own, weighted = state.of_background, values * state.trust
    precision = max(np.sum(weighted * own), 0.0) + variance
    factor = np.sum(weighted * (target.z - state.of_effects)) / precision + rng.standard_normal() / np.sqrt(precision)
    return state._replace(
        background=factor * values,
        of_background=np.float32(factor) * own,
        background_variance=float(factor**2 * variance),
    )


def with_background(effects: np.ndarray, start: np.ndarray, penalty: np.ndarray, target: Target) -> np.ndarray:
    """The mean of the coefficients given that of the effects. It is linear in them, and so needs no more draws."""
    return effects + target.partition.map(_ridge_part, (start, effects, target.z, penalty))[0]


def _ridge_part(ld: Any, _: int, start: np.ndarray, effects: np.ndarray, z: np.ndarray, penalty: np.ndarray) -> tuple:
    background, fitted = start.copy(), loops.times(start + effects, *ld[:3])
    loops.ridge_sweeps(background, fitted, z, penalty, ld.values, ld.starts, ld.first, ld.diagonal, _RIDGE_SWEEPS)
    return (background,)


def times_ld(coef: np.ndarray, target: Target) -> np.ndarray:
    return target.partition.map(_times_part, (coef,))[0]


def _times_part(ld: Any, _: int, coef: np.ndarray) -> tuple:
    return (loops.times(coef, *ld[:3]),)
