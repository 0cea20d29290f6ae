"""A number or a class, from a few large effects over a background of small ones."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr

from . import outcome_terms as terms

_VAGUE = 100.0


def sparse_outcome(
    X: Any,
    y: Any = None,
    *,
    n_classes: int | None = None,
    covariates: Any = None,
    sample_weight: Any = None,
    feature_weights: Any = None,
    noise_variance: Any = None,
    noise_prior: tuple[float, float] = (1.0, 1.0),
) -> None:
    """``coef = small + included * large``, for columns of unit variance (after Zhou, Carbonetto and Stephens 2013).

    ``y`` is a number with normal noise or, given ``n_classes``, the position of the class whose score is highest once
    each has unit normal noise. With two classes that is probit regression. Sizes are in units of the noise.

    ``covariates``, which must not be collinear, and the intercept are first projected out of X, and
    ``baseline`` is the fit's coordinates in their orthonormal basis. ``feature_weights`` multiply the prior odds of a
    large effect, and ``sample_weight`` each sample's log likelihood. A ``noise_variance`` of ``None`` has the
    inverse-gamma ``noise_prior``. For a number, the estimator takes that prior and the baseline's to their flat limits.

    ``has_background`` and ``included`` are discrete, so use ``DiscreteHMCGibbs`` or ``Predictive``.
    """
    (n, p), width = X.shape, 1 if n_classes is None else n_classes - 1
    basis = jnp.linalg.qr(jnp.column_stack([jnp.ones(n), *([] if covariates is None else [covariates])]))[0]
    prior = terms.size_prior(n_classes)
    if n_classes is not None:
        noise_variance = 1.0
    elif noise_variance is None:
        noise_variance = numpyro.sample("noise_variance", dist.InverseGamma(*noise_prior))
    background = numpyro.sample("has_background", dist.Bernoulli(prior.chance)) * numpyro.sample(
        "background_size", dist.LogNormal(jnp.log(prior.background), prior.background_spread)
    )
    relative = numpyro.sample("effect_size", dist.LogNormal(jnp.log(prior.effect), prior.effect_spread))
    effect, noise = relative * jnp.sqrt(1 + background**2), jnp.sqrt(noise_variance)
    rate = numpyro.sample("inclusion_rate", dist.Beta(*prior.rate(p)))
    with numpyro.plate("feature", p):
        included = numpyro.sample("included", dist.Bernoulli(rate))
        if feature_weights is not None:
            numpyro.factor("preference", jnp.where(included, jnp.log(feature_weights / jnp.mean(feature_weights)), 0.0))
        small, large = (numpyro.sample(name, dist.Normal().expand([width]).to_event(1)) for name in ("small", "large"))
    coef = noise * (background / jnp.sqrt(p) * small + effect * included[:, None] * large)
    numpyro.deterministic("coef", coef)
    size = _VAGUE if n_classes is None else terms.COVARIATE_SIZE * jnp.sqrt(1 + background**2 + effect**2)
    baseline = numpyro.sample(
        "baseline", dist.Normal(0.0, noise * size * jnp.sqrt(n)).expand([basis.shape[1], width]).to_event(2)
    )
    fitted = X @ coef
    fitted += basis @ (baseline - basis.T @ fitted)
    with numpyro.plate("observation", n), numpyro.handlers.scale(scale=1.0 if sample_weight is None else sample_weight):
        if n_classes is None:
            numpyro.sample("y", dist.Normal(fitted[:, 0], noise), obs=y)
        else:
            chances = terms.class_probabilities(fitted @ terms.vertices(n_classes).T, ndtr)
            numpyro.sample("y", dist.Categorical(chances), obs=y)
