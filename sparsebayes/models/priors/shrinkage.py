"""Continuous priors that shrink each column of a matrix of loadings more than the one before.

Each has one latent hyperparameter for a column. :mod:`..factor_priors` defines the priors and gives their sources.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from ..factor_priors import CspPrior, LHalfPrior, MgpPrior, ShrinkagePrior
from ..latent_table import Block
from ..sites import sample_by
from .l_half import LHalf, sample_l_half_mixture


def sample_column_hyperparameters(prior: ShrinkagePrior, n_factors: int) -> jax.Array:
    """Sample each column's hyperparameter, (k,), as the site ``shrinkage``, ``increments`` or ``breaks``."""
    if isinstance(prior, LHalfPrior):
        distribution = dist.Gamma(*prior.gamma_parameters(n_factors))
    elif isinstance(prior, MgpPrior):
        distribution = dist.Gamma(jnp.asarray(prior.increment_shapes(n_factors)), 1.0)
    else:
        distribution = dist.Beta(1.0, prior.expected_factors)
    with numpyro.plate("component", n_factors):
        return numpyro.sample(prior.site, distribution)


def sample_shrunk_loadings(
    prior: ShrinkagePrior, block: Block, hyperparameters: jax.Array, scale_mixture: bool = False
) -> jax.Array:
    """Sample a block's loadings, (p, k), given each column's hyperparameter."""
    if isinstance(prior, CspPrior):
        log_slab_prob = jnp.cumsum(jnp.log1p(-hyperparameters))
        with numpyro.plate("component", len(hyperparameters)):
            columns = numpyro.sample("columns", _SpikeOrSlabColumn(log_slab_prob, len(block.columns), prior))
        return numpyro.deterministic(block.site, columns.T)
    with block.feature_plate():
        if isinstance(prior, MgpPrior):  # a normal with a gamma precision of its own is a t
            rows = dist.StudentT(prior.local_df, 0.0, jnp.cumprod(hyperparameters) ** -0.5)
            return sample_by("component", block.site, rows.to_event(1))
        if scale_mixture:
            return sample_l_half_mixture(block.site, hyperparameters)
        return sample_by("component", block.site, LHalf(hyperparameters).to_event(1))


def csp_log_densities(prior: CspPrior, squares: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Return the log density of columns with these sums of squares, under the spike and under the slab.

    A column has ``size`` loadings. The slab's variance is integrated out, which gives a multivariate t.
    """
    spike = -(size * jnp.log(2 * jnp.pi * prior.spike_variance) + squares / prior.spike_variance) / 2
    shape, log_rate = prior.slab_shape + size / 2, jnp.log(prior.slab_rate)
    constant = gammaln(shape) - gammaln(prior.slab_shape) + prior.slab_shape * log_rate - size * jnp.log(2 * jnp.pi) / 2
    return spike, constant - shape * jnp.log(prior.slab_rate + squares / 2)


def csp_log_marginal(prior: CspPrior, squares: jax.Array, size: int, log_slab_prob: jax.Array) -> jax.Array:
    """Return the log density of such columns under the mixture of spike and slab."""
    spike, slab = csp_log_densities(prior, squares, size)
    return jnp.logaddexp(jnp.log(-jnp.expm1(log_slab_prob)) + spike, log_slab_prob + slab)


class _SpikeOrSlabColumn(dist.Distribution):
    """A column of loadings under the cumulative shrinkage process, with its indicator and variance integrated out."""

    support = constraints.real_vector
    pytree_data_fields = ("log_slab_prob", "prior_values")

    def __init__(self, log_slab_prob: jax.Array, size: int, prior: CspPrior) -> None:
        self.log_slab_prob, self.prior_values = log_slab_prob, vars(prior)
        super().__init__(jnp.shape(log_slab_prob), (size,))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shape, keys, prior = self.shape(sample_shape), jax.random.split(key, 3), CspPrior(**self.prior_values)
        in_slab = jnp.log(jax.random.uniform(keys[0], shape[:-1])) < self.log_slab_prob
        slab_variance = prior.slab_rate / jax.random.gamma(keys[1], prior.slab_shape, shape[:-1])
        variance = jnp.where(in_slab, slab_variance, prior.spike_variance)
        return jnp.sqrt(variance)[..., None] * jax.random.normal(keys[2], shape)

    def log_prob(self, value: jax.Array) -> jax.Array:
        squares = jnp.sum(value**2, axis=-1)
        return csp_log_marginal(CspPrior(**self.prior_values), squares, value.shape[-1], self.log_slab_prob)
