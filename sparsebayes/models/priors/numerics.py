"""What the distributions share: a log that survives zero, and quantiles from any CDF."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

type Numeric = float | np.ndarray | jax.Array  # a parameter or a value of a distribution, which JAX may be tracing


def safe_log(probability: Numeric) -> jax.Array:
    """Return the log, which is minus infinity at zero with a gradient of zero there instead of NaN."""
    is_zero = probability == 0
    return jnp.where(is_zero, -jnp.inf, jnp.log(jnp.where(is_zero, 1.0, probability)))


def quantile(cdf: Callable, q: Numeric, shape: tuple[int, ...], log_density: Callable | None = None) -> jax.Array:
    """Return the smallest number whose ``cdf`` reaches ``q``. Given ``log_density``, the result can be differentiated.

    It bisects the floats by their bit patterns, which are in order, and so lands exactly on a point mass. The gradient
    is that of one Newton step, by the implicit function theorem.
    """
    q = jnp.broadcast_to(jnp.asarray(q, dtype=float), jnp.broadcast_shapes(jnp.shape(q), shape))
    limits, bits = jnp.finfo(q.dtype), jnp.dtype(f"int{8 * q.dtype.itemsize}")
    end = jax.lax.bitcast_convert_type(jnp.full_like(q, jnp.inf), bits)

    def to_float(rank: jax.Array) -> jax.Array:
        size = jax.lax.bitcast_convert_type(jnp.abs(rank), q.dtype)
        return jnp.where(size < limits.tiny, 0.0, jnp.where(rank < 0, -size, size))

    def bisect(_: int, ends: tuple) -> tuple:
        middle = (ends[0] >> 1) + (ends[1] >> 1) + (ends[0] & ends[1] & 1)
        value = jax.lax.stop_gradient(cdf(to_float(middle)))
        reached = (value >= jax.lax.stop_gradient(q)) & (value > 0)
        return jnp.where(reached, ends[0], middle), jnp.where(reached, middle, ends[1])

    found = to_float(jax.lax.fori_loop(0, limits.bits + 1, bisect, (-end, end))[1])
    if log_density is not None:
        step = (q - cdf(found)) * jax.lax.stop_gradient(jnp.exp(-jnp.maximum(log_density(found), -80.0)))
        found += jnp.nan_to_num(step - jax.lax.stop_gradient(step))
    return jnp.where((q >= 0) & (q <= 1), found, jnp.nan)
