"""Simulated tempering for the Rayleigh-quotient quasi-posterior (Zhu and Atchadé, algorithms 1 and 2).

Unselected weights are drawn only when their indicator is updated, and are integrated out of the move
between temperatures. The state is therefore a short list of slots, whatever the number of features.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..drivers.random import to_normal, uniform_pair
from ..general.tempering import Ladder, mala, move_level, run_to_target_level, tune
from .target import TEMPERATURES, Prior, Views


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    views: Views
    prior: Prior
    tuning: Any
    batch: int = field(metadata={"static": True})  # indicators updated in an iteration


class CcaState(NamedTuple):
    positions: jax.Array  # (slots,) of the selected features; -1 in an empty slot
    weights: jax.Array  # (slots,); zero in an empty slot
    ladder: Ladder


class CcaInfo(NamedTuple):
    quotient: jax.Array
    visits: jax.Array  # to each temperature since the previous draw


class Noise(NamedTuple):
    """An iteration's random numbers, which coupled chains share."""

    langevin: jax.Array
    radius: jax.Array
    spikes: jax.Array
    thresholds: jax.Array
    uniforms: jax.Array


def draw_noise(key: jax.Array, n_slots: int, batch: int) -> Noise:
    first, second = uniform_pair(key, (batch + n_slots + 4,))
    normal, rest = to_normal(first), second.astype(float)
    return Noise(normal[:n_slots], to_normal(second[:n_slots]), normal[n_slots:-4], rest[n_slots:-4], rest[-4:])


def step(key: jax.Array, state: CcaState, target: Target) -> tuple[CcaState, CcaInfo]:
    """Iterate until the chain is back at temperature 1."""

    def one_iteration(key: jax.Array, state: CcaState) -> CcaState:
        return iterate(draw_noise(key, len(state.weights), target.batch), state, target)

    state, visits = run_to_target_level(one_iteration, key, state)
    return state, CcaInfo(_quotient(*_forms(_variates(state, target.views), target.views)[:2]), visits)


def iterate(noise: Noise, state: CcaState, target: Target) -> CcaState:
    ladder, prior, used = state.ladder, target.prior, state.positions >= 0
    temperature, density = jnp.asarray(TEMPERATURES)[ladder.level], selected_density(state, target)
    weights, chance = mala(
        density, state.weights, jnp.exp(ladder.log_steps[ladder.level]), noise.langevin * used, noise.uniforms[0]
    )
    # The quotient ignores the length of the weights, so that length has an exact chi conditional.
    length = jnp.sum(noise.radius**2 * used) * temperature / prior.slab_precision
    weights *= jnp.sqrt(length / jnp.maximum(weights @ weights, 1e-300))
    state, quotient = update_indicators(noise, state._replace(weights=weights), target, temperature)

    count = jnp.sum(state.positions >= 0)
    energy = (
        count * _selection_constant(target)
        - prior.slab_precision * state.weights @ state.weights / 2
        + prior.scale * quotient
    )
    moved = move_level(ladder, energy / TEMPERATURES - count / 2 * jnp.log(TEMPERATURES), noise.uniforms[2:])
    return state._replace(
        ladder=jax.tree.map(partial(jnp.where, target.tuning), tune(moved, ladder.level, chance), moved)
    )


def selected_density(state: CcaState, target: Target) -> partial:
    """The value and gradient of equation 33, as a function of the selected weights."""
    temperature = jnp.asarray(TEMPERATURES)[state.ladder.level]
    return partial(
        _selected_density,
        target.views.rows[state.positions],
        _membership(state.positions, target.views),
        target,
        temperature,
    )


def _selected_density(
    rows: jax.Array, membership: jax.Array, target: Target, temperature: jax.Array, weights: jax.Array
) -> tuple:
    between, within, directions = _forms((membership * weights) @ rows, target.views)
    quotient, prior = _quotient(between, within), target.prior
    slope = jnp.sum(membership * ((directions[:2] - quotient * directions[2:]) @ rows.T), axis=0)
    value = prior.scale * quotient - prior.slab_precision * weights @ weights / 2
    return value / temperature, (
        2 * prior.scale * _quotient(slope, within) - prior.slab_precision * weights
    ) / temperature


def update_indicators(
    noise: Noise, state: CcaState, target: Target, temperature: jax.Array
) -> tuple[CcaState, jax.Array]:
    """A Gibbs sweep over a random window of features, and the quotient after it.

    Every flip is evaluated at once, and the results hold up to the first indicator that changes.
    """
    views, prior, batch, p = target.views, target.prior, len(noise.spikes), len(target.views.rows)
    # Windows that would overhang are pushed back in, so the ends are visited at least as often as the middle.
    first = jnp.clip(jnp.floor(noise.uniforms[1] * (p + batch - 1)).astype(int) - batch + 1, 0, p - batch)
    order, rows = jnp.arange(batch), jax.lax.dynamic_slice_in_dim(views.rows, first, batch)
    in_x, thresholds = first + order < views.n_x, jax.scipy.special.logit(noise.thresholds) * temperature
    spikes = noise.spikes * jnp.sqrt(temperature / prior.spike_precision)

    def next_change(carry: tuple) -> tuple:
        positions, weights, variates, start, _ = carry
        between, within, directions = _forms(variates, views)
        products, count = directions @ rows.T, jnp.sum(positions >= 0)
        a, b = jnp.where(in_x, products[0], products[1]), jnp.where(in_x, products[2], products[3])
        held = jnp.sum(jnp.where(positions[:, None] == first + order, weights[:, None], 0.0), axis=0)
        selected = held != 0
        delta, quotient = jnp.where(selected, -held, spikes), _quotient(between, within) * (count > 0)
        flipped = _quotient(between + 2 * delta * a, within + delta * (2 * b + delta)) * (count - selected > 0)
        gain = prior.scale * jnp.where(selected, quotient - flipped, flipped - quotient)
        log_odds = _selection_constant(target) + (prior.spike_precision - prior.slab_precision) * delta**2 / 2 + gain
        changes = ((thresholds < log_odds) != selected) & (order >= start) & (selected | (count < len(positions)))
        j, any_change = jnp.argmax(changes), changes.any()
        slot = any_change & (
            jnp.arange(len(positions)) == jnp.argmax(positions == jnp.where(selected[j], first + j, -1))
        )
        positions = jnp.where(slot, jnp.where(selected[j], -1, first + j), positions)
        weights = jnp.where(slot, jnp.where(selected[j], 0.0, delta[j]), weights)
        variates += any_change * delta[j] * jnp.outer(jnp.stack([in_x[j], ~in_x[j]]), rows[j])
        return positions, weights, variates, jnp.where(any_change, j + 1, batch + 1), quotient

    start = (state.positions, state.weights, _variates(state, views), jnp.zeros((), int), jnp.zeros(()))
    positions, weights, _, _, quotient = jax.lax.while_loop(lambda carry: carry[3] <= batch, next_change, start)
    return state._replace(positions=positions, weights=weights), quotient


def _selection_constant(target: Target) -> jax.Array:
    prior = target.prior
    return jnp.log(prior.slab_precision / prior.spike_precision) / 2 - prior.sparsity * jnp.log(len(target.views.rows))


def _membership(positions: jax.Array, views: Views) -> jax.Array:
    return jnp.stack([(positions >= 0) & (positions < views.n_x), positions >= views.n_x])


def _variates(state: CcaState, views: Views) -> jax.Array:
    return (_membership(state.positions, views) * state.weights) @ views.rows[state.positions]


def _forms(variates: jax.Array, views: Views) -> tuple[jax.Array, jax.Array, jax.Array]:
    """θ'Aθ and θ'Bθ; and what a feature's row multiplies to give its entry of Aθ, in X and in Y, then of Bθ."""

    def deflate(vectors: jax.Array) -> jax.Array:
        if not views.bases.size:
            return vectors
        return vectors - jnp.sum(
            views.bases * jnp.sum(views.bases * vectors[:, :, None], axis=1, keepdims=True), axis=2
        )

    across = deflate(deflate(variates)[::-1])
    return jnp.sum(across * variates), jnp.sum(variates**2), jnp.concatenate([across, variates])


def _quotient(between: jax.Array, within: jax.Array) -> jax.Array:
    return between / jnp.where(within > 1e-14, within, jnp.inf)
