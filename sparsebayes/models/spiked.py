"""The spiked covariance model of sparse PCA (Ning and Ning 2024)."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp

from .priors.norm_laplace import NormLaplace
from .priors.numerics import safe_log
from .sites import data_shape, noise_and_rate, sample_by, sample_scores, slab_size_prior


def spiked_covariance(
    X: Any = None,
    n_components: int = 1,
    *,
    support: str = "shared",
    slab: str = "normal",
    slab_precision: Any = 1.0,
    inclusion_prior: Any = None,
    noise_variance: Any = None,
    noise_prior: tuple[float, float] = (1.0, 2.0),
    rate_prior: tuple[Any, Any] | None = None,
    collapsed: bool = False,
    shape: tuple[int, int] | None = None,
) -> None:
    """``X[i] = loadings @ scores[i] + noise``, where most loadings are exactly zero.

    Parameters
    ----------
    X
        Samples by features, with mean zero. To simulate, leave it out and give ``shape``.
    support
        ``"shared"`` gives each feature one indicator; ``"per_component"`` gives each loading one.
    slab, slab_precision
        λ1, one number or one per component. The ``"normal"`` slab has variance σ² / λ1 and the
        ``"laplace"`` slab has rate λ1. ``None`` gives each component's a LogNormal(0, 3) prior.
    inclusion_prior, rate_prior
        κ, the chance that an indicator is on. ``None`` gives it a beta prior with the two concentrations in
        ``rate_prior``: by default the paper's (1, p + 1), where ``SparsePCA`` takes (1, 1 + √p).
    noise_variance, noise_prior
        σ². ``None`` gives it an inverse-gamma prior with the shape and rate in ``noise_prior``.
    collapsed
        Sum out the indicators and the normal slab. What remains is continuous, so plain ``NUTS`` and
        ``Trace_ELBO`` are right. Otherwise use ``DiscreteHMCGibbs`` or ``TraceGraph_ELBO``.
    """
    if support not in ("shared", "per_component") or slab not in ("normal", "laplace"):
        raise ValueError("support must be 'shared' or 'per_component', and slab 'normal' or 'laplace'.")
    if collapsed and (X is None or slab != "normal"):
        raise ValueError("The collapsed model needs data and the normal slab.")
    n, p = data_shape(X, shape)
    samples, features = numpyro.plate("observation", n), numpyro.plate("feature", p)
    n_indicators = 1 if support == "shared" else n_components

    noise_variance, rate = noise_and_rate(
        noise_variance, noise_prior, inclusion_prior, rate_prior or (1.0, p + 1.0), n_indicators
    )
    if slab_precision is None:
        with numpyro.plate("component", n_components):
            slab_precision = numpyro.sample("slab_precision", slab_size_prior())
    slab_precision = jnp.broadcast_to(slab_precision, (n_components,))
    with samples:
        scores = sample_scores(n_components)

    if collapsed:
        given = loadings_given_scores(X, scores, noise_variance, noise_variance / slab_precision, rate)
        without_loadings = dist.Normal(0.0, jnp.sqrt(noise_variance)).log_prob(X).sum(axis=0)
        with features:
            numpyro.factor("X", without_loadings + logsumexp(given.log_weight, axis=0))
        return

    with features, numpyro.plate("indicator", n_indicators, dim=-2):
        included = numpyro.sample("included", dist.Bernoulli(rate[:, None]))
    with features:
        values = sample_by("component", "slab", slab_prior(slab, slab_precision, noise_variance).to_event(1))
        loadings = numpyro.deterministic("loadings", included.T * values)
    with samples:
        likelihood = dist.Normal(scores @ loadings.T, jnp.sqrt(noise_variance))
        sample_by("feature", "X", likelihood.to_event(1), obs=X)


def continuous_spiked_covariance(
    X: Any = None,
    n_components: int = 1,
    *,
    spike: float,
    slab_precision: float = 1.0,
    penalty: str = "l1",
    inclusion_prior: Any = None,
    noise_variance: Any = None,
    noise_prior: tuple[float, float] = (1.0, 2.0),
    shape: tuple[int, int] | None = None,
) -> None:
    """The model whose mode PX-EM seeks: rows are Laplace with rate ``spike`` (λ0) or ``slab_precision`` (λ1).

    ``penalty`` is the norm, ``"l1"`` or ``"l2"``. The scores are integrated out. Other arguments are
    those of :func:`spiked_covariance`.
    """
    n, p = data_shape(X, shape)
    noise_variance, rate = noise_and_rate(noise_variance, noise_prior, inclusion_prior, (1.0, p + 1.0), 1)
    rows = NormLaplace(jnp.array([spike, slab_precision], dtype=float), n_components, {"l1": 1, "l2": 2}[penalty])
    with numpyro.plate("feature", p):
        prior = dist.MixtureSameFamily(dist.Categorical(jnp.concatenate([1 - rate, rate])), rows)
        loadings = sample_by("component", "loadings", prior)
    with numpyro.plate("observation", n):
        likelihood = dist.LowRankMultivariateNormal(jnp.zeros(p), loadings, jnp.full(p, noise_variance))
        sample_by("feature", "X", likelihood, obs=X)


def slab_prior(slab: str, precision: Any, noise_variance: Any) -> dist.Distribution:
    if slab == "normal":
        return dist.Normal(0.0, jnp.sqrt(noise_variance / precision))
    return dist.Laplace(0.0, 1 / precision)


class LoadingsGivenScores(NamedTuple):
    """A mixture for each row of loadings, with a term for each pattern of indicators."""

    pattern: jax.Array  # (patterns, k)
    log_weight: jax.Array  # (patterns, p): log prior plus log Bayes factor against a zero row
    cholesky: jax.Array  # (patterns, k, k), of the precision
    whitened_mean: jax.Array  # (patterns, k, p): the mean is ``solve(cholesky.T, whitened_mean)``


def loadings_given_scores(
    X: Any, scores: Any, noise_variance: Any, slab_variance: Any, rate: Any
) -> LoadingsGivenScores:
    """The exact conditional under the normal slab. ``rate`` has one entry for each indicator of a row."""
    indicators = jnp.array(list(itertools.product([0.0, 1.0], repeat=len(rate))))
    pattern = jnp.broadcast_to(indicators, (len(indicators), scores.shape[1]))
    gram = scores.T @ scores / noise_variance
    cholesky = jnp.linalg.cholesky(pattern[:, :, None] * gram * pattern[:, None, :] + jnp.diag(1 / slab_variance))
    inverse = solve_triangular(cholesky, jnp.broadcast_to(jnp.eye(len(gram)), cholesky.shape), lower=True)
    whitened = (inverse * pattern[:, None, :]) @ (scores.T @ X / noise_variance)
    log_prior = jnp.where(indicators == 1, safe_log(rate), safe_log(1 - rate)).sum(axis=1)
    log_volume = jnp.log(jnp.diagonal(cholesky, axis1=1, axis2=2) * jnp.sqrt(slab_variance)).sum(axis=1)
    log_weight = (log_prior - log_volume)[:, None] + jnp.sum(whitened**2, axis=1) / 2
    return LoadingsGivenScores(pattern, log_weight, cholesky, whitened)
