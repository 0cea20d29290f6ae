"""Random variates for samplers in which JAX's own generators would be most of the cost, or numerically unstable.

The inverse Gaussian follows Michael, Schucany and Haas (1976), and the gamma follows Marsaglia and Tsang (2000).
"""

import jax
import jax.numpy as jnp


def uniform_pair(key: jax.Array, shape: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
    """Return two independent arrays of single-precision uniforms in (0, 1), from the halves of one 64-bit draw."""
    if jax.config.jax_enable_x64:
        bits = jax.random.bits(key, shape, jnp.uint64)
        halves = bits.astype(jnp.uint32), (bits >> 32).astype(jnp.uint32)
    else:
        halves = tuple(jax.random.bits(key, (2, *shape), jnp.uint32))  # type: ignore[assignment]
    first, second = (((half >> 9).astype(jnp.float32) + 0.5) * 2.0**-23 for half in halves)
    return first, second


def to_normal(uniform: jax.Array) -> jax.Array:
    """Transform uniforms on (0, 1) to standard normals by the inverse CDF."""
    return (2**0.5 * jax.lax.erf_inv(2 * uniform - 1)).astype(float)


def inverse_gaussian(key: jax.Array, mean: jax.Array, shape: jax.Array | float) -> jax.Array:
    """Draw an inverse Gaussian variate for each entry of ``mean``. ``shape`` is the distribution's parameter λ.

    With ``t = mean z² / (2 λ)`` for a standard normal z and ``r = 1 + t + sqrt(t (t + 2))``, the draw is ``mean / r``
    with probability ``r / (1 + r)`` and otherwise ``mean r``. This form does not cancel when the mean is large.
    """
    first, second = uniform_pair(key, mean.shape)
    t = mean * to_normal(first) ** 2 / (2 * shape)
    ratio = 1 + t + jnp.sqrt(t * (t + 2))
    return jnp.where(second * (1 + ratio) < ratio, mean / ratio, mean * ratio)


def gamma(key: jax.Array, concentration: jax.Array | float, shape: tuple[int, ...] | None = None) -> jax.Array:
    """Draw gamma variates with unit rate, for concentrations of at least 1.

    With ``d = concentration - 1/3``, the proposal is ``d (1 + z / sqrt(9 d))³`` for a standard normal z. The whole
    array is proposed again until every entry has been accepted once.
    """
    shape = jnp.shape(concentration) if shape is None else shape
    d = jnp.broadcast_to(concentration - 1 / 3, shape)

    def attempt(state: tuple) -> tuple:
        key, value = state
        key, attempt_key = jax.random.split(key)
        first, second = uniform_pair(attempt_key, shape)
        z = to_normal(first)
        cube = (1 + z / jnp.sqrt(9 * d)) ** 3
        accepted = (cube > 0) & (jnp.log(second) < z * z / 2 + d * (1 - cube + jnp.log(jnp.abs(cube))))
        # An invalid concentration gives NaN rather than an endless loop.
        return key, jnp.where((value == 0) & (accepted | ~(d > 0)), d * cube, value)

    return jax.lax.while_loop(lambda state: jnp.any(state[1] == 0), attempt, (key, jnp.zeros(shape)))[1]
