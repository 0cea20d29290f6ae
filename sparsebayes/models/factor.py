"""Factor analysis with shrinkage priors (Liu et al., section 2)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from .priors.mixture import SpikeSlab
from .priors.shrinkage import csp_loadings, l_half_loadings, mgp_loadings
from .sites import BY_FEATURE, data_shape, either_name, sample_scores


def factor_analysis(
    X: Any = None,
    n_factors: int = 1,
    *,
    n_components: int | None = None,
    prior: str = "l_half",
    noise_prior: tuple[Any, Any] = (1.0, 1.0),
    collapsed: bool = True,
    scale_mixture: bool = False,
    shape: tuple[int, int] | None = None,
) -> None:
    """``X[i] = loadings @ scores[i] + noise``, with a noise variance for each feature.

    Parameters
    ----------
    X
        Samples by features, with mean zero. To simulate, leave it out and give ``shape``.
    n_factors, n_components
        K, the number of columns, under either name. The prior empties those that the data do not need.
    prior
        ``"l_half"``, ``"mgp"`` or ``"csp"``, which are continuous; or ``"spike_slab"``, which has point masses.
    noise_prior
        The shape and rate of the noise variances' inverse-gamma prior: numbers, or one for each feature.
    collapsed
        Integrate the scores out, which suits NUTS.
    scale_mixture
        Write the L1/2 prior as a mixture of normals, which suits NUTS too.
    """
    n, p = data_shape(X, shape)
    n_factors = factor_count(n_factors, n_components)
    if prior == "l_half":
        loadings = l_half_loadings(p, n_factors, scale_mixture=scale_mixture)
    elif prior in _OTHER_PRIORS:
        loadings = _OTHER_PRIORS[prior](p, n_factors)
    else:
        raise ValueError(f"prior must be 'l_half', 'mgp', 'csp' or 'spike_slab', not {prior!r}.")
    with numpyro.plate("feature", p):
        noise_variance = numpyro.sample("noise_variance", dist.InverseGamma(*noise_prior))
    with numpyro.plate("observation", n):
        if collapsed:
            likelihood = dist.LowRankMultivariateNormal(jnp.zeros(p), loadings, noise_variance)
        else:
            scores = sample_scores(n_factors)
            likelihood = dist.Normal(scores @ loadings.T, jnp.sqrt(noise_variance)).to_event(1)
        numpyro.sample("X", likelihood, obs=X, infer=BY_FEATURE)


def factor_count(n_factors: int, n_components: int | None) -> int:
    return either_name("n_components", n_components, "n_factors", n_factors, 1)


def _spike_slab_loadings(n_features: int, n_factors: int) -> jax.Array:
    with numpyro.plate("component", n_factors):
        rate = numpyro.sample("inclusion_rate", dist.Beta(1.0, 1 + n_features**0.5))
        slab_variance = numpyro.sample("slab_variance", dist.LogNormal(0.0, 3.0))
        with numpyro.plate("feature", n_features, dim=-2):
            return numpyro.sample("loadings", SpikeSlab(rate, 0.0, jnp.sqrt(slab_variance)))


_OTHER_PRIORS = {"mgp": mgp_loadings, "csp": csp_loadings, "spike_slab": _spike_slab_loadings}
