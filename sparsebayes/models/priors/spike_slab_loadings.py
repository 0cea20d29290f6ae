"""The spike-and-slab prior on a matrix of loadings, which PCA and factor analysis share.

    inclusion_rate[k] ~ Beta(*rate_prior)
    slab_variance[k] ~ LogNormal(0, 3)
    loadings[j, k] ~ Normal(0, slab_variance[k]) with probability inclusion_rate[k], and otherwise 0

Under shared support there is one rate, and a feature's loadings are zero all together.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ..latent_table import Block
from ..sites import slab_size_prior
from .mixture import SpikeSlab


def rate_plate(n_components: int, shared: bool) -> AbstractContextManager:
    """Return the plate of the inclusion rates. The single rate of shared support has none."""
    return nullcontext() if shared else numpyro.plate("component", n_components)


def sample_inclusion_rates(rate_prior: tuple[Any, Any], n_components: int, shared: bool = False) -> jax.Array:
    """Sample the site ``inclusion_rate``, which has the shape (k,), or () under shared support."""
    with rate_plate(n_components, shared):
        return numpyro.sample("inclusion_rate", dist.Beta(*rate_prior))


def sample_slab_sizes(name: str, n_components: int, median: float = 1.0) -> jax.Array:
    """Sample each component's slab variance or precision, (k,), as the site ``name``."""
    with numpyro.plate("component", n_components):
        return numpyro.sample(name, slab_size_prior(median))


def sample_spike_slab_loadings(
    block: Block, n_components: int, rate: Any, slab_variance: Any, shared: bool = False
) -> jax.Array:
    """Sample a block's loadings, (p, k), from their prior."""
    prior = SpikeSlab(rate, jnp.zeros(n_components), jnp.sqrt(slab_variance), rowwise=shared)
    return sample_rows(block, n_components, prior)


def sample_rows(block: Block, n_components: int, distribution: dist.Distribution) -> jax.Array:
    """Sample a block's loadings, (p, k), from a distribution of either single loadings or whole rows."""
    with rate_plate(n_components, bool(distribution.event_shape)), block.feature_plate():
        return numpyro.sample(block.site, distribution)
