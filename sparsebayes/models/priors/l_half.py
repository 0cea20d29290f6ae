"""The L1/2 distribution (Ke and Fan 2025)."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from .numerics import Numeric, quantile


class LHalf(dist.Distribution):
    """The density ``rate**2 / 4 * exp(-rate * sqrt(|x|))``: sharper at zero than the Laplace, with heavier tails."""

    arg_constraints = {"rate": constraints.positive}  # noqa: RUF012
    support = constraints.real
    reparametrized_params = ["rate"]  # noqa: RUF012

    def __init__(self, rate: Numeric = 1.0, *, validate_args: bool | None = None) -> None:
        self.rate = rate
        super().__init__(jnp.shape(rate), validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        first, second = jax.random.laplace(key, (2, *self.shape(sample_shape)))
        return jnp.sign(first) * ((jnp.abs(first) + jnp.abs(second)) / self.rate) ** 2

    @validate_sample
    def log_prob(self, value: Numeric) -> jax.Array:
        return 2 * jnp.log(self.rate / 2) - self.rate * jnp.sqrt(jnp.abs(value))

    def cdf(self, value: Numeric) -> jax.Array:
        root = jnp.minimum(self.rate * jnp.sqrt(jnp.abs(value)), 1e30)
        tail = (1 + root) * jnp.exp(-root) / 2
        return jnp.where(value < 0, tail, 1 - tail)

    def icdf(self, q: Numeric) -> jax.Array:
        return jnp.where(q == 0.5, 0.0, quantile(self.cdf, q, self.batch_shape, self.log_prob))

    def entropy(self) -> jax.Array:
        return 2 - 2 * jnp.log(self.rate / 2)

    @property
    def mean(self) -> jax.Array:
        return jnp.zeros(self.batch_shape)

    @property
    def variance(self) -> jax.Array:
        return 120 / jnp.asarray(self.rate) ** 4


def sample_l_half_mixture(name: str, rate: Numeric) -> jax.Array:
    """Sample an ``LHalf(rate)`` vector as a scale mixture of normals, which has no cusp to trouble NUTS.

        v ~ Gamma(3/2, 1/4),    τ² / 2v² ~ Exponential(1),    z ~ Normal(0, 1),    x = z τ / rate²

    The sites are ``name_mixing`` (v), ``name_local`` (τ² / 2v²) and ``name_standard`` (z). ``name`` is deterministic.
    """
    shape = jnp.shape(rate)
    mixing = numpyro.sample(f"{name}_mixing", dist.Gamma(1.5, 0.25).expand(shape).to_event())
    local = numpyro.sample(f"{name}_local", dist.Exponential().expand(shape).to_event())
    standard = numpyro.sample(f"{name}_standard", dist.Normal().expand(shape).to_event())
    return numpyro.deterministic(name, standard * mixing * jnp.sqrt(2 * local) / rate**2)
