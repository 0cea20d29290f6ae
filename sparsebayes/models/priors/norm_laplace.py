"""A multivariate Laplace distribution for a whole row of loadings."""

import math

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from .numerics import Numeric


class NormLaplace(dist.Distribution):
    """Vectors of length ``size`` with density proportional to ``exp(-rate * ||x||)``.

    With ``order=1`` the entries are independent Laplace variables; ``order=2`` is the group lasso's prior.
    """

    arg_constraints = {"rate": constraints.positive}  # noqa: RUF012
    support = constraints.real_vector
    pytree_aux_fields = ("order",)

    def __init__(self, rate: Numeric, size: int, order: int = 1, *, validate_args: bool | None = None) -> None:
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}.")
        self.rate, self.order = rate, order
        super().__init__(jnp.shape(rate), (size,), validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shape, rate = self.shape(sample_shape), jnp.asarray(self.rate)[..., None]
        if self.order == 1:
            return jax.random.laplace(key, shape) / rate
        direction_key, length_key = jax.random.split(key)
        direction = jax.random.normal(direction_key, shape)
        length = jax.random.gamma(length_key, shape[-1], (*shape[:-1], 1)) / rate
        return length * direction / jnp.linalg.norm(direction, axis=-1, keepdims=True)

    @validate_sample
    def log_prob(self, value: jax.Array) -> jax.Array:
        (size,) = self.event_shape
        log_volume = size * math.log(2)
        if self.order == 2:
            log_volume = size / 2 * math.log(math.pi) + math.lgamma(size + 1) - math.lgamma(size / 2 + 1)
        return size * jnp.log(self.rate) - log_volume - self.rate * jnp.linalg.norm(value, self.order, axis=-1)

    @property
    def mean(self) -> jax.Array:
        return jnp.zeros(self.shape())

    @property
    def variance(self) -> jax.Array:
        return self.mean + (2 if self.order == 1 else self.event_shape[0] + 1) / jnp.asarray(self.rate)[..., None] ** 2

    def entropy(self) -> jax.Array:
        return self.event_shape[0] - self.log_prob(self.mean)
