"""Linear regression under the Spike-and-Slab LASSO prior."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from .priors.spike_slab_laplace import SpikeSlabLaplace
from .sites import either_name


def spike_slab_lasso(
    X: Any,
    y: Any = None,
    *,
    spike: float,
    slab: float = 1.0,
    slab_precision: float | None = None,
    inclusion_prior: Any = None,
    noise_variance: Any = None,
    noise_prior: tuple[float, float] = (1.0, 1.0),
) -> None:
    """``y = X @ coef + noise``, with no intercept. It is continuous, so stock ``NUTS`` and ``SVI`` apply.

    ``spike`` and ``slab`` are the Laplace rates λ0 and λ1; the second is also ``slab_precision``, as in the other
    models. ``inclusion_prior`` is θ; ``None`` gives it a Beta(1, p) prior. A
    ``noise_variance`` of ``None`` has the inverse-gamma ``noise_prior``.
    """
    (n, p), slab = X.shape, slab_rate(slab, slab_precision)
    if inclusion_prior is None:
        inclusion_prior = numpyro.sample("inclusion_rate", dist.Beta(1.0, float(p)))
    if noise_variance is None:
        noise_variance = numpyro.sample("noise_variance", dist.InverseGamma(*noise_prior))
    with numpyro.plate("feature", p):
        coef = numpyro.sample("coef", SpikeSlabLaplace(inclusion_prior, spike, slab))
    with numpyro.plate("observation", n):
        numpyro.sample("y", dist.Normal(X @ coef, jnp.sqrt(noise_variance)), obs=y)


def slab_rate(slab: float = 1.0, slab_precision: float | None = None) -> float:
    return either_name("slab_precision", slab_precision, "slab", slab, 1.0)
