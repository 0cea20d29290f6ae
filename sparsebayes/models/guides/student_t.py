"""The variational family of L1/2 factor analysis."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ..factor import factor_count
from ..factor_priors import LHalfPrior


class StudentTGuide:
    """A multivariate t for each row of loadings, as a guide for :func:`factor_analysis` with the L1/2 prior.

    The arguments start its parameters: each row's ``mean``, ``covariance``, ``degrees`` of freedom and
    ``noise_variance``, which is a point estimate. Each λ has a gamma factor whose rate starts at
    ``shrinkage_rate``. If the model is not collapsed, the scores get the best normal factor for all these.
    It takes the model's arguments, and trains under ``Trace_ELBO``.
    """

    def __init__(
        self,
        mean: jax.Array,
        covariance: jax.Array,
        degrees: jax.Array,
        noise_variance: jax.Array,
        shrinkage_rate: jax.Array | None = None,
    ) -> None:
        self.mean, self.covariance, self.degrees, self.noise_variance = mean, covariance, degrees, noise_variance
        self.shrinkage_rate = shrinkage_rate

    def __call__(
        self,
        X: jax.Array,
        n_factors: int = 1,
        *,
        n_components: int | None = None,
        collapsed: bool = True,
        shrinkage_prior: Mapping[str, float] | None = None,
        **others: Any,
    ) -> None:
        if any(others.get(name) is not None for name in ("mean", "scale", "constant", "views")):
            raise ValueError("StudentTGuide takes a standardised table, without mean, scale, constant or views.")
        (n, p), n_factors = X.shape, factor_count(n_factors, n_components)
        positive = constraints.positive
        mean = numpyro.param("mean", jnp.asarray(self.mean))
        root = numpyro.param(
            "root", jnp.linalg.cholesky(self.covariance), constraint=constraints.scaled_unit_lower_cholesky
        )
        degrees = numpyro.param("degrees", self.degrees * jnp.ones(p), constraint=constraints.greater_than(2))
        noise_variance = numpyro.param("noise_variance_mode", self.noise_variance * jnp.ones(p), constraint=positive)
        shape, prior_rate = LHalfPrior(**(shrinkage_prior or {})).gamma_parameters(n_factors)
        guess = prior_rate + jnp.sum((self.mean**2 + jnp.einsum("jkk->jk", self.covariance)) ** 0.25, axis=0)
        rate = numpyro.param(
            "shrinkage_rate", guess if self.shrinkage_rate is None else self.shrinkage_rate, constraint=positive
        )

        with numpyro.plate("component", n_factors):
            numpyro.sample("shrinkage", dist.Gamma(shape + 2 * p, rate))
        with numpyro.plate("feature", p):
            numpyro.sample(
                "loadings", dist.MultivariateStudentT(degrees, mean, root * jnp.sqrt(1 - 2 / degrees)[:, None, None])
            )
            numpyro.sample("noise_variance", dist.Delta(noise_variance))
        if not collapsed:
            weighted = mean / noise_variance[:, None]
            gram = weighted.T @ mean + jnp.tensordot(1 / noise_variance, root @ root.mT, 1)
            covariance = jnp.linalg.inv(gram + jnp.eye(n_factors))
            with numpyro.plate("observation", n):
                numpyro.sample(
                    "scores",
                    dist.MultivariateNormal(X @ weighted @ covariance, scale_tril=jnp.linalg.cholesky(covariance)),
                )
