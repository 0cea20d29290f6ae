"""The likelihood of marginal effects given joint ones (Zhu and Stephens 2017).

With R the LD matrix and S the diagonal matrix of standard errors, ``effects ~ Normal(S R inv(S) coef, S R S)``.
"""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike
from numpyro.distributions import constraints

type Matrix = np.ndarray | jax.Array

_SINGULAR = 1e-3  # of the mean eigenvalue; directions under it hold rounding, which an inverse would magnify


class MarginalEffects(dist.Distribution):
    """The normal likelihood on the range of R, which has these ``blocks`` along its diagonal.

    Unless ``normalized``, the log density is relative to that at ``coef = 0``.
    """

    support = constraints.real_vector
    pytree_data_fields = ("coef", "blocks", "noise_sd")
    pytree_aux_fields = ("normalized",)

    def __init__(self, coef: jax.Array, blocks: Sequence[Matrix], noise_sd: ArrayLike, normalized: bool = True) -> None:
        self.coef, self.blocks, self.normalized = coef, tuple(blocks), normalized
        self.noise_sd = noise_sd * jnp.ones(jnp.shape(coef)[-1])
        super().__init__(jnp.shape(coef)[:-1], jnp.shape(coef)[-1:])

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        scaled, white, z = self.coef / self.noise_sd, jax.random.normal(key, self.shape(sample_shape)), []
        for rows, ld in self._by_block():
            values, vectors = jnp.linalg.eigh(ld)
            z.append(scaled[..., rows] @ ld + white[..., rows] * jnp.sqrt(jnp.maximum(values, 0.0)) @ vectors.T)
        return self.noise_sd * jnp.concatenate(z, axis=-1)

    def log_prob(self, value: jax.Array) -> jax.Array:
        total = jnp.zeros(())
        for rows, ld in self._by_block():
            sd = self.noise_sd[..., rows]
            scaled, z = self.coef[..., rows] / sd, value[..., rows] / sd
            total += jnp.sum(scaled * (z - scaled @ ld / 2), axis=-1)
            if self.normalized:
                whitening, log_det, rank = _whitening(ld)
                log_volume = log_det / 2 + rank * jnp.mean(jnp.log(sd * (2 * jnp.pi) ** 0.5))
                total -= jnp.sum((z @ whitening.T) ** 2, axis=-1) / 2 + log_volume
        return total

    def _by_block(self) -> Iterator[tuple[slice, Matrix]]:
        start = 0
        for block in self.blocks:
            yield slice(start, start := start + len(block)), block


def _whitening(ld: Matrix) -> tuple[Matrix, ArrayLike, ArrayLike]:
    """Return the matrix that whitens ``ld`` on its range, its log determinant there, and its rank."""
    if not isinstance(ld, jax.core.Tracer):  # then it is done once, and not at every step
        values, vectors = np.linalg.eigh(np.asarray(ld, dtype=float))
        in_range = values > _SINGULAR * values.mean()
        return (vectors[:, in_range] / np.sqrt(values[in_range])).T, np.log(values[in_range]).sum(), in_range.sum()
    # Eigenvectors have no gradient where eigenvalues tie, so they only fill the null space, for Cholesky.
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(ld))
    in_range = values > _SINGULAR * values.mean()
    root = jnp.linalg.cholesky(ld + vectors * ~in_range * (1 - values) @ vectors.T)
    whitening = jax.scipy.linalg.solve_triangular(root, vectors * in_range @ vectors.T, lower=True)
    return whitening, 2 * jnp.log(jnp.diag(root)).sum(), in_range.sum()
