"""The prior of the Spike-and-Slab LASSO (Ročková and George 2018)."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from .numerics import Numeric, quantile, safe_log


class SpikeSlabLaplace(dist.Distribution):
    """A mixture of two Laplace distributions, with rates ``slab`` (λ1) and ``spike`` (λ0).

    The density is ``θ λ1/2 exp(-λ1 |x|) + (1 - θ) λ0/2 exp(-λ0 |x|)``, where θ is ``inclusion_prob``.
    """

    arg_constraints = {  # noqa: RUF012
        "inclusion_prob": constraints.unit_interval,
        "spike": constraints.positive,
        "slab": constraints.positive,
    }
    support = constraints.real

    def __init__(
        self, inclusion_prob: Numeric, spike: Numeric, slab: Numeric = 1.0, *, validate_args: bool | None = None
    ) -> None:
        self.inclusion_prob, self.spike, self.slab = inclusion_prob, spike, slab
        super().__init__(
            jnp.broadcast_shapes(*map(jnp.shape, (inclusion_prob, spike, slab))), validate_args=validate_args
        )

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shape, keys = self.shape(sample_shape), jax.random.split(key)
        rate = jnp.where(jax.random.bernoulli(keys[0], self.inclusion_prob, shape), self.slab, self.spike)
        return jax.random.laplace(keys[1], shape) / rate

    @validate_sample
    def log_prob(self, value: Numeric) -> jax.Array:
        return jnp.logaddexp(*self._log_terms(value))

    def cdf(self, value: Numeric) -> jax.Array:
        slab, spike = (jnp.exp(-rate * jnp.abs(value)) / 2 for rate in (self.slab, self.spike))
        tail = self.inclusion_prob * slab + (1 - self.inclusion_prob) * spike
        return jnp.where(value < 0, tail, 1 - tail)

    def icdf(self, q: Numeric) -> jax.Array:
        return jnp.where(q == 0.5, 0.0, quantile(self.cdf, q, self.batch_shape, self.log_prob))

    def slab_prob(self, value: Numeric) -> jax.Array:
        """Return the conditional probability that ``value`` came from the slab."""
        slab, spike = self._log_terms(value)
        return jax.nn.sigmoid(slab - spike)

    @property
    def mean(self) -> jax.Array:
        return jnp.zeros(self.batch_shape)

    @property
    def variance(self) -> jax.Array:
        return self.mean + 2 * self.inclusion_prob / self.slab**2 + 2 * (1 - self.inclusion_prob) / self.spike**2

    def _log_terms(self, value: Numeric) -> list[jax.Array]:
        """Return the log of the slab's term in the density, and that of the spike's."""
        parts = ((self.inclusion_prob, self.slab), (1 - self.inclusion_prob, self.spike))
        return [safe_log(weight * rate / 2) - rate * jnp.abs(value) for weight, rate in parts]
