"""The parts of simulated tempering that any target shares: MALA, moves between temperatures, and their tuning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

TARGET_ACCEPTANCE = 0.3  # of MALA, as in Zhu and Atchadé's appendix C
FLAT = 0.5  # how far from even the visits may be when the Wang-Landau gain is halved
LONGEST_EXCURSION = 100_000


class Ladder(NamedTuple):
    """Arrays have an entry for each temperature."""

    level: jax.Array  # the current one; 0 is the target
    log_weights: jax.Array  # that divide each tempered density
    log_steps: jax.Array  # of MALA
    visits: jax.Array  # while tuning
    recent: jax.Array  # since the gain last changed
    gain: jax.Array


def new_ladder(log_weights: jax.Array, log_steps: jax.Array) -> Ladder:
    zeros = jnp.zeros_like(log_weights)
    return Ladder(jnp.zeros((), int), log_weights, log_steps, zeros, zeros, jnp.ones(()))


def langevin_mean(position: jax.Array, gradient: jax.Array, step: jax.Array) -> jax.Array:
    return position + step * gradient


def mala(
    value_and_grad: Callable, position: jax.Array, step: jax.Array, normal: jax.Array, uniform: jax.Array
) -> tuple:
    """One step on a log density, given its random numbers. Returns the position and the chance it had of moving."""
    value, gradient = value_and_grad(position)
    proposal = langevin_mean(position, gradient, step) + jnp.sqrt(2 * step) * normal
    new_value, new_gradient = value_and_grad(proposal)
    back = position - langevin_mean(proposal, new_gradient, step)
    log_ratio = new_value - value - back @ back / (4 * step) + normal @ normal / 2
    chance = jnp.where(jnp.isnan(log_ratio), 0.0, jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return jnp.where(uniform < chance, proposal, position), chance


def move_level(ladder: Ladder, log_densities: jax.Array, uniforms: jax.Array) -> Ladder:
    """A Metropolis step to a neighbour. A proposal off either end is refused, which keeps it symmetric."""
    proposal = jnp.clip(ladder.level + jnp.where(uniforms[0] < 0.5, -1, 1), 0, len(log_densities) - 1)
    heights = log_densities - ladder.log_weights
    return ladder._replace(
        level=jnp.where(jnp.log(uniforms[1]) < heights[proposal] - heights[ladder.level], proposal, ladder.level)
    )


def tune(ladder: Ladder, mala_level: jax.Array, chance: jax.Array) -> Ladder:
    """Robbins-Monro for the step at ``mala_level``, and Wang-Landau for the weights."""
    levels = jnp.arange(len(ladder.visits))
    here = levels == ladder.level
    visits, recent = ladder.visits + here, ladder.recent + here
    log_steps = ladder.log_steps + (levels == mala_level) * (chance - TARGET_ACCEPTANCE) * (visits + 1) ** -0.6
    flat = jnp.max(jnp.abs(len(levels) * recent / recent.sum() - 1)) <= FLAT
    # Halving alone can freeze the weights before they are right; a floor of order 1 / time cannot.
    gain = jnp.maximum(jnp.where(flat, ladder.gain / 2, ladder.gain), jnp.minimum(1.0, len(levels) / visits.sum()))
    log_weights = ladder.log_weights + gain * here
    return Ladder(ladder.level, log_weights - log_weights[0], log_steps, visits, jnp.where(flat, 0.0, recent), gain)


def run_to_target_level(iterate: Callable, key: jax.Array, state: Any) -> tuple[Any, jax.Array]:
    """Repeat ``iterate(key, state)`` until ``state.ladder`` is at level 0, and count the visits to each level.

    The chain, watched only there, is a Markov chain on the target. So every draw is kept, and chains have equally many.
    """

    def body(carry: tuple) -> tuple:
        state, visits = carry
        state = iterate(jax.random.fold_in(key, visits.sum()), state)
        return state, visits + (jnp.arange(len(visits)) == state.ladder.level)

    def unfinished(carry: tuple) -> jax.Array:
        return (carry[1][0] == 0) & (carry[1].sum() < LONGEST_EXCURSION)

    new, visits = jax.lax.while_loop(unfinished, body, (state, jnp.zeros(len(state.ladder.visits), int)))
    return jax.tree.map(lambda returned, old: jnp.where(visits[0] > 0, returned, old), new, state), visits
