"""Priors that shrink each column of a matrix of loadings more than the column before it.

Each ``*_loadings`` function samples one prior's sites and returns the loadings, (features, factors).
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from ..sites import sample_by
from .l_half import LHalf, sample_l_half_mixture
from .l_half_constants import shrinkage_prior

# Multiplicative gamma process (Bhattacharya and Dunson 2011).
MGP_LOCAL, MGP_FIRST, MGP_LATER = 1.5, 3.0, 4.0
# Cumulative shrinkage process (Legramanti, Durante and Dunson 2020).
CSP_SPIKE, CSP_SHAPE, CSP_RATE, CSP_BREAK = 0.05, 2.0, 2.0, 5.0


def l_half_loadings(n_features: int, n_factors: int, *, scale_mixture: bool = False) -> jax.Array:
    """Sample the L1/2 prior (Liu et al., section 2.2), in which column k is ``LHalf(λ_k)`` for a gamma λ_k."""
    with numpyro.plate("component", n_factors):
        shrinkage = numpyro.sample("shrinkage", dist.Gamma(*shrinkage_prior(n_factors)))
    with numpyro.plate("feature", n_features):
        if scale_mixture:
            return sample_l_half_mixture("loadings", shrinkage)
        return sample_by("component", "loadings", LHalf(shrinkage).to_event(1))


def mgp_shapes(n_factors: int) -> jax.Array:
    """Return the gamma shape of each increment δ_k of the multiplicative gamma process."""
    return jnp.full(n_factors, MGP_LATER).at[0].set(MGP_FIRST)


def mgp_loadings(n_features: int, n_factors: int) -> jax.Array:
    """Sample the multiplicative gamma process, in which column k is Student's t with precision ``δ_1 δ_2 ... δ_k``."""
    with numpyro.plate("component", n_factors):
        increments = numpyro.sample("increments", dist.Gamma(mgp_shapes(n_factors), 1.0))
    with numpyro.plate("feature", n_features):
        # A normal with a gamma precision of its own is a t.
        prior = dist.StudentT(2 * MGP_LOCAL, 0.0, jnp.cumprod(increments) ** -0.5)
        return sample_by("component", "loadings", prior.to_event(1))


def csp_loadings(n_features: int, n_factors: int) -> jax.Array:
    """Sample the cumulative shrinkage process, in which column k is in the slab with probability ``Π_(l≤k) (1 - v_l)``.

    The v_l are the beta variables of a stick-breaking construction.
    """
    with numpyro.plate("component", n_factors):
        breaks = numpyro.sample("breaks", dist.Beta(1.0, CSP_BREAK))
        columns = numpyro.sample("columns", _SpikeOrSlabColumn(jnp.cumsum(jnp.log1p(-breaks)), n_features))
    return numpyro.deterministic("loadings", columns.T)


def csp_log_densities(squares: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Return a column's log density under the spike, and under the slab with its variance integrated out.

    ``squares`` is the column's sum of squares, and ``size`` is its length.
    """
    spike = -(size * jnp.log(2 * jnp.pi * CSP_SPIKE) + squares / CSP_SPIKE) / 2
    shape = CSP_SHAPE + size / 2
    constant = gammaln(shape) - gammaln(CSP_SHAPE) + CSP_SHAPE * jnp.log(CSP_RATE) - size * jnp.log(2 * jnp.pi) / 2
    return spike, constant - shape * jnp.log(CSP_RATE + squares / 2)


def csp_log_marginal(squares: jax.Array, size: int, log_slab_prob: jax.Array) -> jax.Array:
    """Return a column's log density with its choice between spike and slab summed out."""
    spike, slab = csp_log_densities(squares, size)
    return jnp.logaddexp(jnp.log(-jnp.expm1(log_slab_prob)) + spike, log_slab_prob + slab)


class _SpikeOrSlabColumn(dist.Distribution):
    """A column of normals with one variance, which is either the spike's or a draw from the inverse gamma slab."""

    support = constraints.real_vector
    pytree_data_fields = ("log_slab_prob",)

    def __init__(self, log_slab_prob: jax.Array, size: int) -> None:
        self.log_slab_prob = log_slab_prob
        super().__init__(jnp.shape(log_slab_prob), (size,))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shape, keys = self.shape(sample_shape), jax.random.split(key, 3)
        in_slab = jnp.log(jax.random.uniform(keys[0], shape[:-1])) < self.log_slab_prob
        variance = jnp.where(in_slab, CSP_RATE / jax.random.gamma(keys[1], CSP_SHAPE, shape[:-1]), CSP_SPIKE)
        return jnp.sqrt(variance)[..., None] * jax.random.normal(keys[2], shape)

    def log_prob(self, value: jax.Array) -> jax.Array:
        return csp_log_marginal(jnp.sum(value**2, axis=-1), value.shape[-1], self.log_slab_prob)
