"""Factor analysis with shrinkage priors (Liu et al., section 2)."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from .priors.mixture import SpikeSlab
from .priors.shrinkage import csp_loadings, l_half_loadings, mgp_loadings
from .sites import data_shape, either_name, sample_by, sample_inclusion_rate, sample_scores, slab_size_prior

_WIDE = 5.0


def factor_analysis(
    X: Any = None,
    n_factors: int = 1,
    *,
    n_components: int | None = None,
    prior: str = "l_half",
    noise_prior: Any = (1.0, 1.0),
    collapsed: bool = True,
    scale_mixture: bool = False,
    shape: Any = None,
    covariates: Any = None,
    binary: Collection[str] = (),
) -> None:
    """``X[i] = loadings @ scores[i] + noise``, with a noise variance for each feature.

    Parameters
    ----------
    X
        Samples by features, with mean zero. To simulate, leave it out and give ``shape``. Or a dict of such views,
        or of their shapes, which share their rows and scores. Each view's other sites are named as ``rna_loadings``,
        it has an intercept, and its NaN cells are left out.
    n_factors, n_components
        K, the number of columns, under either name. The prior empties those that the data do not need.
    prior
        ``"l_half"``, ``"mgp"`` or ``"csp"``, which are continuous; or ``"spike_slab"``, which has point masses.
    noise_prior
        The shape and rate of the noise variances' inverse-gamma prior: numbers, or one for each feature.
        A dict gives each view's.
    collapsed
        Integrate the scores out, which suits NUTS.
    scale_mixture
        Write the L1/2 prior as a mixture of normals, which suits NUTS too.
    covariates
        Samples by columns. Their effects, like a view's intercept, have a wide normal prior.
    binary
        The views of zeros and ones, for which the sum is the log odds.
    """
    n_factors = factor_count(n_factors, n_components)
    if prior != "l_half" and prior not in _OTHER_PRIORS:
        raise ValueError(f"prior must be 'l_half', 'mgp', 'csp' or 'spike_slab', not {prior!r}.")
    sample_loadings = _OTHER_PRIORS.get(prior, partial(l_half_loadings, scale_mixture=scale_mixture))
    if isinstance(given := shape if X is None else X, Mapping):
        views = {name: (None, each) if X is None else (each, each.shape) for name, each in given.items()}
        return _several_views(views, n_factors, sample_loadings, noise_prior, covariates, binary)
    if binary:
        raise ValueError("binary names views, so X must be a dict of them.")
    n, p = data_shape(X, shape)
    loadings, noise_variance = sample_loadings(p, n_factors), _noise_variance(p, noise_prior)
    mean = jnp.zeros(p) if covariates is None else _linear("covariate_coef", covariates, p)
    with numpyro.plate("observation", n):
        if collapsed:
            likelihood = dist.LowRankMultivariateNormal(mean, loadings, noise_variance)
        else:
            scores = sample_scores(n_factors)
            likelihood = dist.Normal(mean + scores @ loadings.T, jnp.sqrt(noise_variance)).to_event(1)
        sample_by("feature", "X", likelihood, obs=X)


def _several_views(
    views: dict[str, tuple[Any, tuple[int, int]]],
    n_factors: int,
    sample_loadings: Callable,
    noise_prior: Any,
    covariates: Any,
    binary: Collection[str],
) -> None:
    if len(heights := {shape[0] for _, shape in views.values()}) != 1:
        raise ValueError("Every view needs a row for every sample. Fill the rows that it lacks with NaN.")
    if unknown := set(binary) - set(views):
        raise ValueError(f"binary names {sorted(unknown)}, but the views are {list(views)}.")
    observations = numpyro.plate("observation", n := heights.pop())
    with observations:
        scores = sample_scores(n_factors)
    for name, (X, (_, p)) in views.items():
        with numpyro.handlers.scope(prefix=name, divider="_"):
            mean = scores @ sample_loadings(p, n_factors).T + _linear("intercept", jnp.ones((n, 1)), p)
            if covariates is not None:
                mean += _linear("covariate_coef", covariates, p)
            if name in binary:
                likelihood = dist.Bernoulli(logits=mean)
            else:
                own = noise_prior[name] if isinstance(noise_prior, Mapping) else noise_prior
                likelihood = dist.Normal(mean, jnp.sqrt(_noise_variance(p, own)))
        if X is not None:
            likelihood, X = likelihood.mask(~jnp.isnan(X)), jnp.nan_to_num(X)
        with observations:
            sample_by(f"{name}_feature", name, likelihood.to_event(1), obs=X)


def _noise_variance(n_features: int, noise_prior: tuple[Any, Any]) -> jax.Array:
    with numpyro.plate("feature", n_features):
        return numpyro.sample("noise_variance", dist.InverseGamma(*noise_prior))


def _linear(name: str, columns: Any, n_features: int) -> jax.Array:
    with numpyro.plate("feature", n_features):
        coef = numpyro.sample(name, dist.Normal(0.0, _WIDE).expand([columns.shape[1]]).to_event(1))
    return columns @ coef.T


def factor_count(n_factors: int, n_components: int | None) -> int:
    return either_name("n_components", n_components, "n_factors", n_factors, 1)


def _spike_slab_loadings(n_features: int, n_factors: int) -> jax.Array:
    with numpyro.plate("component", n_factors):
        rate = sample_inclusion_rate(n_features)
        slab_variance = numpyro.sample("slab_variance", slab_size_prior())
        with numpyro.plate("feature", n_features, dim=-2):
            return numpyro.sample("loadings", SpikeSlab(rate, 0.0, jnp.sqrt(slab_variance)))


_OTHER_PRIORS: dict[str, Callable] = {"mgp": mgp_loadings, "csp": csp_loadings, "spike_slab": _spike_slab_loadings}
