"""Fits of the two regressions as models of the user's own data, with the fits as their guides."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..priors.spike_slab_laplace import SpikeSlabLaplace
from ..summary import summary_regression
from .fitted import normal_parameters, positive, rate_posterior, sample_point, sample_rate, spike_slab

_WIDE = 1e3  # of an unpenalised term's prior, in standard deviations of the noise


class FittedSummary(NamedTuple):
    inclusion: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    slab_variance: float
    given: dict[str, Any]

    def model(self, effects: Any, ld: Any, noise_variance: Any) -> None:
        summary_regression(effects, ld, noise_variance, **self.given)

    def guide(self, effects: Any = None, ld: Any = None, noise_variance: Any = None) -> None:
        p, count = len(self.mean), self.inclusion.sum()
        if self.given["inclusion_prior"] is None:
            sample_rate(*rate_posterior(count, p))
        if self.given["slab_variance"] is None:
            shape = positive("slab_variance_shape", 1 + count / 2)
            rate = positive("slab_variance_rate", (1 + count / 2) * self.slab_variance)
            numpyro.sample("slab_variance", dist.InverseGamma(shape, rate))
        with numpyro.plate("feature", p):
            numpyro.sample("coef", spike_slab("coef", self.inclusion, self.mean, self.sd))


class FittedLasso(NamedTuple):
    """``spike_slab_lasso`` with an intercept. The rates apply to columns of unit variance."""

    coef: np.ndarray
    coef_sd: np.ndarray  # zero where the fit has none
    intercept: float
    is_free: np.ndarray
    spike: float
    slab: float
    inclusion_rate: float
    noise_variance: float
    given: dict[str, float | None]
    read: Callable[[Any, Any, Any], tuple[Any, Any]]  # from X, y and covariates: the columns and the response

    def model(self, X: Any, y: Any = None, covariates: Any = None) -> None:
        columns, y = self.read(X, y, covariates)
        (n, p), sd, wide = columns.shape, _spread(columns), _WIDE * self.noise_variance**0.5
        rate, noise_variance = self.given["inclusion_prior"], self.given["noise_variance"]
        if rate is None:
            rate = numpyro.sample("inclusion_rate", dist.Beta(1.0, float(p)))
        if noise_variance is None:
            noise_variance = numpyro.sample("noise_variance", dist.InverseGamma(1.0, self.noise_variance))
        with numpyro.plate("feature", p):
            rates = (sd * np.where(self.is_free, 1 / wide, own) for own in (self.spike, self.slab))
            coef = numpyro.sample("coef", SpikeSlabLaplace(rate, *rates))
        # Measured at the columns' means, it is independent of the coefficients.
        centre = jnp.mean(columns, axis=0)
        level = numpyro.sample("level", dist.Normal(self.intercept + centre @ self.coef, wide))
        intercept = numpyro.deterministic("intercept", level - centre @ coef)
        with numpyro.plate("observation", n):
            numpyro.sample("y", dist.Normal(intercept + columns @ coef, jnp.sqrt(noise_variance)), obs=y)

    def guide(self, X: Any = None, y: Any = None, covariates: Any = None) -> None:
        columns = jnp.ones((1, len(self.coef))) if X is None else self.read(X, y, covariates)[0]
        p, error = columns.shape[1], (self.noise_variance / len(columns)) ** 0.5
        if self.given["inclusion_prior"] is None:
            sample_rate(2 * p * self.inclusion_rate + 1e-3, 2 * p * (1 - self.inclusion_rate))
        if self.given["noise_variance"] is None:
            sample_point("noise_variance", self.noise_variance)
        guess = np.where(self.coef == 0, min(1 / self.spike, error), error) / _spread(columns)
        with numpyro.plate("feature", p):
            sd = jnp.where(self.coef_sd > 0, self.coef_sd, guess)
            numpyro.sample("coef", dist.Normal(*normal_parameters("coef", self.coef, sd)))
        level = self.intercept + jnp.mean(columns, axis=0) @ self.coef
        numpyro.sample("level", dist.Normal(*normal_parameters("level", level, error)))


def _spread(columns: Any) -> Any:
    return jnp.where((sd := jnp.std(columns, axis=0)) > 0, sd, 1.0)
