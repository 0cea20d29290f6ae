"""The parts of simulated tempering (Marinari and Parisi 1992) that every target distribution shares.

The chain moves on a position x and a level k, with joint density proportional to ``π_k(x) / w_k``. Within a level it
uses the Metropolis-adjusted Langevin algorithm (MALA; Roberts and Tweedie 1996), whose proposal is

    x' = x + h_k ∇ log π_k(x) + sqrt(2 h_k) ε,    ε ~ Normal(0, I)

Between neighbouring levels it uses a Metropolis step. During warm-up the step sizes h adapt by Robbins-Monro, and the
weights w by the algorithm of Wang and Landau (2001), so that all levels are visited equally often.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..drivers.compiled import PyTree

TARGET_ACCEPTANCE = 0.3  # MALA's acceptance rate, as in Zhu and Atchadé's appendix C
FLATNESS_TOLERANCE = 0.5  # the Wang-Landau gain is halved when the visit counts are within this fraction of uniform
LONGEST_EXCURSION = 100_000


class Ladder(NamedTuple):
    """The current temperature and the adaptive parameters.

    All but ``level`` and ``gain`` have an entry for each level.
    """

    level: jax.Array  # the index of the current temperature; 0 is the target distribution
    log_weights: jax.Array  # the log of the weight that divides each tempered density
    log_steps: jax.Array  # the log of MALA's step size
    visits: jax.Array  # the number of visits during adaptation
    recent: jax.Array  # the number of visits since the histogram was last flat
    gain: jax.Array  # the amount by which a visit raises a log weight


def new_ladder(log_weights: jax.Array, log_steps: jax.Array) -> Ladder:
    """Return a ladder at level 0, with no visits yet and a gain of 1."""
    zeros = jnp.zeros_like(log_weights)
    return Ladder(jnp.zeros((), int), log_weights, log_steps, zeros, zeros, jnp.ones(()))


def langevin_mean(position: jax.Array, gradient: jax.Array, step: jax.Array) -> jax.Array:
    """Return the mean of MALA's proposal."""
    return position + step * gradient


def mala(
    value_and_grad: Callable, position: jax.Array, step: jax.Array, normal: jax.Array, uniform: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Make one MALA step with the given random numbers, and return the new position and the acceptance probability."""
    value, gradient = value_and_grad(position)
    proposal = langevin_mean(position, gradient, step) + jnp.sqrt(2 * step) * normal
    new_value, new_gradient = value_and_grad(proposal)
    reverse_step = position - langevin_mean(proposal, new_gradient, step)
    log_ratio = new_value - value - reverse_step @ reverse_step / (4 * step) + normal @ normal / 2
    accept_prob = jnp.where(jnp.isnan(log_ratio), 0.0, jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return jnp.where(uniform < accept_prob, proposal, position), accept_prob


def move_level(ladder: Ladder, log_densities: jax.Array, uniforms: jax.Array) -> Ladder:
    """Make a Metropolis step to a neighbouring level.

    A proposal beyond either end is rejected, which keeps it symmetric.
    """
    proposal = jnp.clip(ladder.level + jnp.where(uniforms[0] < 0.5, -1, 1), 0, len(log_densities) - 1)
    log_joint = log_densities - ladder.log_weights
    return ladder._replace(
        level=jnp.where(jnp.log(uniforms[1]) < log_joint[proposal] - log_joint[ladder.level], proposal, ladder.level)
    )


def tune(ladder: Ladder, mala_level: jax.Array, accept_prob: jax.Array) -> Ladder:
    """Adapt the step size at ``mala_level`` by Robbins-Monro, and the weights by Wang-Landau."""
    levels = jnp.arange(len(ladder.visits))
    is_current = levels == ladder.level
    visits, recent = ladder.visits + is_current, ladder.recent + is_current
    log_steps = ladder.log_steps + (levels == mala_level) * (accept_prob - TARGET_ACCEPTANCE) * (visits + 1) ** -0.6
    is_flat = jnp.max(jnp.abs(len(levels) * recent / recent.sum() - 1)) <= FLATNESS_TOLERANCE
    # Halving alone can freeze the weights before they are right; a floor of order 1 / time cannot.
    gain = jnp.maximum(jnp.where(is_flat, ladder.gain / 2, ladder.gain), jnp.minimum(1.0, len(levels) / visits.sum()))
    log_weights = ladder.log_weights + gain * is_current
    return Ladder(ladder.level, log_weights - log_weights[0], log_steps, visits, jnp.where(is_flat, 0.0, recent), gain)


def run_to_target_level(iterate: Callable, key: jax.Array, state: PyTree) -> tuple[PyTree, jax.Array]:
    """Repeat ``iterate(key, state)`` until ``state.ladder`` is at level 0, and return it with each level's visits.

    The chain observed only at level 0 is a Markov chain on the target. So every draw is kept, and all chains have
    equally many. If level 0 is not reached within ``LONGEST_EXCURSION`` iterations, the first state is returned.
    """

    def body(carry: tuple) -> tuple:
        state, visits = carry
        state = iterate(jax.random.fold_in(key, visits.sum()), state)
        return state, visits + (jnp.arange(len(visits)) == state.ladder.level)

    def unfinished(carry: tuple) -> jax.Array:
        return (carry[1][0] == 0) & (carry[1].sum() < LONGEST_EXCURSION)

    new, visits = jax.lax.while_loop(unfinished, body, (state, jnp.zeros(len(state.ladder.visits), int)))
    return jax.tree.map(lambda returned, old: jnp.where(visits[0] > 0, returned, old), new, state), visits
