"""The Rayleigh-quotient quasi-posterior of sparse CCA (Zhu and Atchadé, equation 8)."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist


def rayleigh_quotient(
    A: Any,
    B: Any,
    scale: float,
    *,
    slab_precision: float = 0.5,
    spike_precision: float = 10.0,
    sparsity: float = 1.5,
) -> None:
    """A sparse vector θ, weighted by ``exp(scale * θ'Aθ / θ'Bθ)``: the leading generalised eigenvector, with doubt.

    For CCA, ``A`` holds the covariances between the two views and ``B`` those within each, and ``scale``
    (σn) is twice the number of samples. Each entry is selected with odds ``p ** -sparsity`` (u), and then has
    precision ``slab_precision`` (ρ1). ``spike_precision`` (ρ0) affects only how well a sampler mixes.
    Sample it with ``DiscreteHMCGibbs``.
    """
    p = A.shape[0]
    with numpyro.plate("feature", p):
        included = numpyro.sample("included", dist.Bernoulli(1 / (1 + p**sparsity)))
        values = numpyro.sample(
            "values", dist.Normal(0.0, jnp.where(included, slab_precision, spike_precision) ** -0.5)
        )
        weights = numpyro.deterministic("weights", included * values)
    size = weights @ B @ weights
    quotient = numpyro.deterministic("quotient", weights @ A @ weights / jnp.where(size > 0, size, 1.0))
    numpyro.factor("quasi_likelihood", scale * quotient)
