"""Regression from marginal effects and their correlations: the LDpred model (Spence 2020, section 2)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from .priors.mixture import SpikeSlab
from .sites import sample_by, sample_inclusion_rate
from .summary_terms import SLAB_CONCENTRATION

_SINGULAR = 1e-3  # of the mean eigenvalue; directions under it hold rounding, which an inverse would magnify


def summary_regression(
    effects: Any,
    ld: Any,
    noise_variance: Any,
    *,
    inclusion_prior: Any = None,
    slab_variance: Any = None,
    normalized: bool = True,
) -> None:
    """``effects ~ Normal(ld @ coef, noise_variance * ld)``, where most of ``coef`` is exactly zero.

    Parameters
    ----------
    effects
        Marginal estimates, or ``None`` to simulate them.
    ld
        The dense correlation matrix R. It may be singular.
    noise_variance
        σe², one number or one per effect. With S the diagonal matrix of its square roots, the mean
        is ``S R inv(S) coef`` and the covariance is ``S R S``.
    inclusion_prior
        1 − p0. ``None`` gives it a Beta(1, 1 + √p) prior.
    slab_variance
        σ1². ``None`` gives it an inverse-gamma prior with shape 1 and the mean noise variance of a
        coefficient as its rate.
    normalized
        ``False`` drops the terms without ``coef``. That saves decomposing ``ld``, and is right only while it and
        ``noise_variance`` are fixed.
    """
    p = ld.shape[0]
    if inclusion_prior is None:
        inclusion_prior = sample_inclusion_rate(p)
    if slab_variance is None:
        rate = 1 / jnp.mean(jnp.diag(ld) / noise_variance)
        slab_variance = numpyro.sample("slab_variance", dist.InverseGamma(1.0, rate))
    with numpyro.plate("feature", p):
        coef = numpyro.sample("coef", SpikeSlab(inclusion_prior, 0.0, jnp.sqrt(slab_variance)))
    likelihood = MarginalEffects(coef, ld, jnp.sqrt(noise_variance), normalized)
    sample_by("feature", "effects", likelihood, obs=effects)


def summary_mixture(
    effects: Any, ld: Any, noise_variance: Any, *, slab_variances: Any, inclusion_prior: Any = None, trust: Any = 1.0
) -> None:
    """The likelihood of :func:`summary_regression`, with effects of several sizes over a background that all share.

    ``slab_variances`` is the ladder of sizes, in units of the mean noise variance; their weights are learnt. With an
    ``inclusion_prior`` there is no background. ``trust``, constant within each block of ``ld``, divides the noise
    variance of the likelihood alone, to allow for errors in the LD.

    ``slab`` is discrete, with 0 for no effect, so use ``DiscreteHMCGibbs`` or ``Predictive``.
    """
    p, unit = ld.shape[0], jnp.mean(jnp.diag(ld) / noise_variance) ** -0.5
    sizes, background = jnp.sqrt(jnp.append(0.0, jnp.asarray(slab_variances))), None
    if inclusion_prior is None:
        inclusion_prior = sample_inclusion_rate(p)
        background = numpyro.sample("background_size", dist.HalfNormal(1.0))
    weights = numpyro.sample("slab_weights", dist.Dirichlet(jnp.full(len(sizes) - 1, SLAB_CONCENTRATION)))
    with numpyro.plate("feature", p):
        slab = numpyro.sample("slab", dist.Categorical(jnp.append(1 - inclusion_prior, inclusion_prior * weights)))
        coef = sizes[slab] * numpyro.sample("large", dist.Normal())
        if background is not None:
            coef += background * numpyro.sample("small", dist.Normal())
        coef = numpyro.deterministic("coef", unit * coef)
    likelihood = MarginalEffects(coef, ld, jnp.sqrt(noise_variance / trust))
    sample_by("feature", "effects", likelihood, obs=effects)


class MarginalEffects(dist.Distribution):
    """The model's normal likelihood, on the range of ``ld``. Unless ``normalized``, it is relative to ``coef = 0``."""

    support = constraints.real_vector
    pytree_data_fields = ("coef", "ld", "noise_sd")
    pytree_aux_fields = ("normalized",)

    def __init__(self, coef: Any, ld: Any, noise_sd: Any, normalized: bool = True) -> None:
        self.coef, self.ld, self.noise_sd, self.normalized = coef, ld, noise_sd, normalized
        super().__init__(jnp.shape(coef)[:-1], jnp.shape(coef)[-1:])

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        values, vectors = jnp.linalg.eigh(self.ld)
        noise = jax.random.normal(key, self.shape(sample_shape)) * jnp.sqrt(jnp.maximum(values, 0.0)) @ vectors.T
        return self.noise_sd * (self.coef / self.noise_sd @ self.ld + noise)

    def log_prob(self, value: Any) -> jax.Array:
        scaled, z = self.coef / self.noise_sd, value / self.noise_sd
        gain = jnp.sum(scaled * (z - scaled @ self.ld / 2), axis=-1)
        if not self.normalized:
            return gain
        whitening, log_det, rank = _whitening(self.ld)
        log_volume = log_det / 2 + rank * jnp.mean(jnp.log(self.noise_sd * (2 * jnp.pi) ** 0.5))
        return gain - jnp.sum((z @ whitening.T) ** 2, axis=-1) / 2 - log_volume


def _whitening(ld: Any) -> tuple[Any, Any, Any]:
    """On its range; with its log determinant there, and its rank."""
    if not isinstance(ld, jax.core.Tracer):  # then it is done once, and not at every step
        values, vectors = np.linalg.eigh(np.asarray(ld, dtype=float))
        real = values > _SINGULAR * values.mean()
        return (vectors[:, real] / np.sqrt(values[real])).T, np.log(values[real]).sum(), real.sum()
    # Eigenvectors have no gradient where eigenvalues tie, so they only fill the null space, for Cholesky.
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(ld))
    real = values > _SINGULAR * values.mean()
    root = jnp.linalg.cholesky(ld + vectors * ~real * (1 - values) @ vectors.T)
    whitening = jax.scipy.linalg.solve_triangular(root, vectors * real @ vectors.T, lower=True)
    return whitening, 2 * jnp.log(jnp.diag(root)).sum(), real.sum()
