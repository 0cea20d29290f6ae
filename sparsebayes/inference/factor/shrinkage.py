"""The Gibbs updates in which the continuous priors differ. Each writes a loading as normal given its own precision.

Loadings and precisions are factors by features, (K, p), and each factor has one hyperparameter. With B a loading:

    L1/2 (Liu et al., section 3): λ_k ~ Gamma(a_k + 2p, b_k + Σ_j √|B_kj|), with the local scales integrated out.
        Two inverse Gaussian draws then give each loading's precision.
    MGP (Bhattacharya and Dunson 2011): φ_kj ~ Gamma((ν + 1) / 2, (ν + τ_k B_kj²) / 2), where τ_k = δ_1 ⋯ δ_k.
        Each δ_h ~ Gamma(a_h + p (K − h + 1) / 2, 1 + Σ_{k ≥ h} (τ_k / δ_h) Σ_j φ_kj B_kj² / 2) in turn.
    CSP (Legramanti, Durante and Dunson 2020): each column's stick is categorical, with its variance integrated out.
        The breaks are beta given those sticks, and an active column's precision is Gamma(a + p / 2, b + Σ_j B_kj² / 2).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...models.factor_priors import CspPrior, LHalfPrior, MgpPrior
from ...models.priors.shrinkage import csp_log_densities, csp_log_marginal
from ..drivers.random import gamma, inverse_gaussian, uniform_pair

# Takes the log of a number that multiplies each column, (K,), and returns each column's log prior density.
type Density = Callable[[jax.Array], jax.Array]
type Update = tuple[jax.Array, jax.Array]  # the hyperparameters, (K,), and the precisions, (K, p)


class Shrinkage(NamedTuple):
    """One prior's part of the sampler. Each function takes the prior first."""

    # Returns the value at which every column's hyperparameter starts.
    initial: Callable[[Any], float]
    # Also takes the hyperparameters, precisions and loadings. It may integrate out anything that ``update`` redraws.
    scaled_density: Callable[[Any, jax.Array, jax.Array, jax.Array], Density]
    # Also takes a key, the hyperparameters and the loadings.
    update: Callable[[Any, jax.Array, jax.Array, jax.Array], Update]


def _l_half_density(prior: LHalfPrior, shrinkage: jax.Array, precision: jax.Array, loadings: jax.Array) -> Density:
    (shape, rate), roots = prior.gamma_parameters(len(shrinkage)), jnp.sqrt(jnp.abs(loadings)).sum(axis=1)
    return lambda log_scale: -(shape + 2 * loadings.shape[1]) * jnp.log(rate + roots * jnp.exp(log_scale / 2))


def _l_half_update(prior: LHalfPrior, key: jax.Array, shrinkage: jax.Array, loadings: jax.Array) -> Update:
    keys, (shape, rate) = jax.random.split(key, 3), prior.gamma_parameters(len(shrinkage))
    roots = jnp.sqrt(jnp.abs(loadings) + 1e-30)
    shrinkage = gamma(keys[0], jnp.asarray(shape + 2 * loadings.shape[1])) / (rate + roots.sum(axis=1))
    scaled = shrinkage[:, None] * roots
    inverse_mixing = inverse_gaussian(keys[1], 0.5 / scaled, 0.5)
    inverse_local = inverse_gaussian(keys[2], inverse_mixing / scaled**2, inverse_mixing**2)
    return shrinkage, shrinkage[:, None] ** 4 * inverse_local


def _mgp_density(prior: MgpPrior, increments: jax.Array, precision: jax.Array, loadings: jax.Array) -> Density:
    squares = jnp.sum(precision * loadings**2, axis=1)
    return lambda log_scale: -squares * jnp.exp(2 * log_scale) / 2


def _mgp_update(prior: MgpPrior, key: jax.Array, increments: jax.Array, loadings: jax.Array) -> Update:
    (local_key, key), (k, p) = jax.random.split(key), loadings.shape
    if (local_shape := (prior.local_df + 1) / 2) == 2:  # the default, for which two exponentials are much faster
        first, second = uniform_pair(local_key, (k, p))
        unscaled = -jnp.log(first * second)
    else:
        unscaled = _gamma(local_key, jnp.full((k, p), local_shape), local_shape)
    local = unscaled / (prior.local_df / 2 + jnp.cumprod(increments)[:, None] * loadings**2 / 2)
    squares = jnp.sum(local * loadings**2, axis=1)
    standard = _gamma(key, prior.increment_shapes(k) + p * (k - jnp.arange(k)) / 2, p / 2)

    def draw(column: jax.Array, increments: jax.Array) -> jax.Array:
        others = jnp.cumprod(increments.at[column].set(1.0)) * (jnp.arange(k) >= column)
        return increments.at[column].set(standard[column] / (1 + others @ squares / 2))

    increments = jax.lax.fori_loop(0, k, draw, increments)
    return increments, local * jnp.cumprod(increments)[:, None]


def _csp_density(prior: CspPrior, breaks: jax.Array, precision: jax.Array, loadings: jax.Array) -> Density:
    squares, log_slab_prob = jnp.sum(loadings**2, axis=1), jnp.cumsum(jnp.log1p(-breaks))
    return lambda log_scale: csp_log_marginal(prior, squares * jnp.exp(2 * log_scale), loadings.shape[1], log_slab_prob)


def _csp_update(prior: CspPrior, key: jax.Array, breaks: jax.Array, loadings: jax.Array) -> Update:
    keys, (k, p), squares = jax.random.split(key, 3), loadings.shape, jnp.sum(loadings**2, axis=1)
    # Each column picks a stick, or what is left after the last. It is in the spike unless that comes after its own.
    log_weights = jnp.append(jnp.log(breaks), 0.0) + jnp.append(0.0, jnp.cumsum(jnp.log1p(-breaks)))
    spike, slab = csp_log_densities(prior, squares, p)
    columns, sticks = jnp.arange(k), jnp.arange(k + 1)
    stick = jax.random.categorical(
        keys[0], log_weights + jnp.where(sticks <= columns[:, None], spike[:, None], slab[:, None])
    )
    n_here, n_beyond = jnp.sum(stick == columns[:, None], 1), jnp.sum(stick > columns[:, None], 1)
    concentrations = jnp.stack([1.0 + n_here, prior.expected_factors + n_beyond])
    here, beyond = _gamma(keys[1], concentrations, prior.expected_factors)
    # Under a small ``expected_factors`` a break can round to 1, where its prior density is infinite.
    breaks = jnp.minimum(here / (here + beyond), 1 - jnp.finfo(here.dtype).eps)
    slab_precision = _gamma(keys[2], jnp.full(k, prior.slab_shape + p / 2), p / 2) / (prior.slab_rate + squares / 2)
    precision = jnp.where(stick <= columns, 1 / prior.spike_variance, slab_precision)
    return breaks, jnp.broadcast_to(precision[:, None], (k, p))


def _gamma(key: jax.Array, shapes: jax.Array, lower_bound: float) -> jax.Array:
    """Return gamma draws of unit rate. The fast generator is right only for shapes of at least 1."""
    return gamma(key, shapes) if lower_bound >= 1 else jax.random.gamma(key, shapes)


SHRINKAGE = {
    "l_half": Shrinkage(lambda prior: 1.0, _l_half_density, _l_half_update),
    "mgp": Shrinkage(lambda prior: 1.0, _mgp_density, _mgp_update),
    "csp": Shrinkage(lambda prior: 1 / (1 + prior.expected_factors), _csp_density, _csp_update),
}
