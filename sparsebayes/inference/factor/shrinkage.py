"""The step in which the priors differ: from loadings to the precision of each one's normal prior.

Loadings and precisions are factors by features. ``hyper`` is the prior's own state, one number a factor.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ...models.priors import shrinkage as constants
from ...models.priors.l_half_constants import shrinkage_prior
from ..drivers.random import gamma, inverse_gaussian, uniform_pair

type Density = Callable[[jax.Array], jax.Array]


class Shrinkage(NamedTuple):
    initial_hyper: float
    # From hyper, precision and loadings: each column's log density, as a function of the log of a factor that
    # multiplies it. It may integrate out anything that ``update`` draws afresh.
    scaled_density: Callable[[jax.Array, jax.Array, jax.Array], Density]
    # From a key, hyper and loadings: the next hyper and precision.
    update: Callable[[jax.Array, jax.Array, jax.Array], tuple[jax.Array, jax.Array]]


def _l_half_density(hyper: jax.Array, precision: jax.Array, loadings: jax.Array) -> Density:
    (shape, rate), roots = shrinkage_prior(len(hyper)), jnp.sqrt(jnp.abs(loadings)).sum(axis=1)
    return lambda log_scale: -(shape + 2 * loadings.shape[1]) * jnp.log(rate + roots * jnp.exp(log_scale / 2))


def _l_half_update(key: jax.Array, hyper: jax.Array, loadings: jax.Array) -> tuple[jax.Array, jax.Array]:
    keys, (shape, rate) = jax.random.split(key, 3), shrinkage_prior(len(hyper))
    roots = jnp.sqrt(jnp.abs(loadings) + 1e-30)
    shrinkage = gamma(keys[0], shape + 2 * loadings.shape[1]) / (rate + roots.sum(axis=1))
    scaled = shrinkage[:, None] * roots
    inverse_mixing = inverse_gaussian(keys[1], 0.5 / scaled, 0.5)
    inverse_local = inverse_gaussian(keys[2], inverse_mixing / scaled**2, inverse_mixing**2)
    return shrinkage, shrinkage[:, None] ** 4 * inverse_local


def _mgp_density(hyper: jax.Array, precision: jax.Array, loadings: jax.Array) -> Density:
    squares = jnp.sum(precision * loadings**2, axis=1)
    return lambda log_scale: -squares * jnp.exp(2 * log_scale) / 2


def _mgp_update(key: jax.Array, increments: jax.Array, loadings: jax.Array) -> tuple[jax.Array, jax.Array]:
    (local_key, key), (k, p) = jax.random.split(key), loadings.shape
    # The local precisions have shape 2, so each is a sum of two exponentials.
    first, second = uniform_pair(local_key, (k, p))
    local = -jnp.log(first * second) / (constants.MGP_LOCAL + jnp.cumprod(increments)[:, None] * loadings**2 / 2)
    squares, standard = (
        jnp.sum(local * loadings**2, axis=1),
        gamma(key, constants.mgp_shapes(k) + p * (k - jnp.arange(k)) / 2),
    )

    def draw(column: jax.Array, increments: jax.Array) -> jax.Array:
        others = jnp.cumprod(increments.at[column].set(1.0)) * (jnp.arange(k) >= column)
        return increments.at[column].set(standard[column] / (1 + others @ squares / 2))

    increments = jax.lax.fori_loop(0, k, draw, increments)
    return increments, local * jnp.cumprod(increments)[:, None]


def _csp_density(breaks: jax.Array, precision: jax.Array, loadings: jax.Array) -> Density:
    squares, log_slab_prob = jnp.sum(loadings**2, axis=1), jnp.cumsum(jnp.log1p(-breaks))
    return lambda log_scale: constants.csp_log_marginal(
        squares * jnp.exp(2 * log_scale), loadings.shape[1], log_slab_prob
    )


def _csp_update(key: jax.Array, breaks: jax.Array, loadings: jax.Array) -> tuple[jax.Array, jax.Array]:
    keys, (k, p), squares = jax.random.split(key, 3), loadings.shape, jnp.sum(loadings**2, axis=1)
    # Each column picks a stick, or what is left after the last; it is in the spike if that is not after its own.
    log_weights = jnp.append(jnp.log(breaks), 0.0) + jnp.append(0.0, jnp.cumsum(jnp.log1p(-breaks)))
    spike, slab = constants.csp_log_densities(squares, p)
    columns, sticks = jnp.arange(k), jnp.arange(k + 1)
    stick = jax.random.categorical(
        keys[0], log_weights + jnp.where(sticks <= columns[:, None], spike[:, None], slab[:, None])
    )
    counts = [1.0 + jnp.sum(stick == columns[:, None], 1), constants.CSP_BREAK + jnp.sum(stick > columns[:, None], 1)]
    here, beyond = gamma(keys[1], jnp.stack(counts))
    slab_precision = gamma(keys[2], constants.CSP_SHAPE + p / 2, (k,)) / (constants.CSP_RATE + squares / 2)
    precision = jnp.where(stick <= columns, 1 / constants.CSP_SPIKE, slab_precision)
    return here / (here + beyond), jnp.broadcast_to(precision[:, None], (k, p))


SHRINKAGE = {
    "l_half": Shrinkage(1.0, _l_half_density, _l_half_update),
    "mgp": Shrinkage(1.0, _mgp_density, _mgp_update),
    "csp": Shrinkage(1 / (1 + constants.CSP_BREAK), _csp_density, _csp_update),
}
