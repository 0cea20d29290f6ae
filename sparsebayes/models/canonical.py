"""One canonical pair, by the normal likelihood of its two variates. Each view's own correlations are the sample's."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln, logsumexp

from .canonical_terms import LARGEST_CORRELATION, RIDGE, SIZE_DECAY


def sparse_canonical(X: Any, Y: Any, *, size_decay: float = SIZE_DECAY) -> None:
    """A few features of each table, whose variates have the correlation ``rho``.

    A view has k features with prior ``size_decay ** k``, shared evenly among the sets of that size. Given a set, every
    direction of its variate is equally likely. Sample it with ``DiscreteHMCGibbs``.
    """
    variates = []
    for name, table in (("x", _standardized(X)), ("y", _standardized(Y))):
        p = table.shape[1]
        with numpyro.plate(f"{name}_feature", p):
            included = numpyro.sample(f"{name}_included", dist.Bernoulli(0.5))
            values = numpyro.sample(f"{name}_values", dist.Normal())
        k = included.sum()
        log_prior = k * jnp.log(size_decay) + gammaln(k + 1) + gammaln(p - k + 1)
        log_prior -= logsumexp(jnp.arange(1, p + 1) * jnp.log(size_decay))
        numpyro.factor(f"{name}_size", jnp.where(k > 0, log_prior, -jnp.inf))
        within = table.T @ table * jnp.outer(included, included) + jnp.diag(1.0 - included)
        variates.append(table @ _weights(name, within, values * included, len(table)))
    r = numpyro.deterministic("correlation", variates[0] @ variates[1] / (len(X) - 1))
    rho = numpyro.sample("rho", dist.Uniform(0.0, LARGEST_CORRELATION))
    numpyro.factor("likelihood", (len(X) - 1) * (rho * (r - rho) / (1 - rho**2) - jnp.log1p(-(rho**2)) / 2))


def ridge_canonical(X: Any, Y: Any, scale: float, *, ridge: float = RIDGE) -> None:
    """Every feature of each table. The mode is ridge CCA, and ``scale`` is the likelihood's slope in the correlation.

    ``ridge`` times the number of features is added to each standardised feature's sum of squares, as an inverse-Wishart
    prior would add it. The weights give the variates unit variance under that covariance.
    """
    variates = []
    for name, table in (("x", _standardized(X)), ("y", _standardized(Y))):
        n, p = table.shape
        with numpyro.plate(f"{name}_feature", p):
            values = numpyro.sample(f"{name}_values", dist.Normal())
        variates.append(table @ _weights(name, table.T @ table + ridge * p / (n - 1) * jnp.eye(p), values, n))
    r = numpyro.deterministic("correlation", variates[0] @ variates[1] / (len(X) - 1))
    numpyro.factor("likelihood", scale * r)


def _standardized(table: Any) -> jax.Array:
    centred = jnp.asarray(table) - jnp.mean(jnp.asarray(table), axis=0)
    return centred / jnp.linalg.norm(centred, axis=0)


def _weights(name: str, within: jax.Array, values: jax.Array, n: int) -> jax.Array:
    """The site has those of the features at unit variance. The result suits them at unit length."""
    direction = values / jnp.sqrt(jnp.maximum(values @ values, 1e-300))
    weights = solve_triangular(jnp.linalg.cholesky(within).T, direction, lower=False)
    return numpyro.deterministic(f"{name}_weights", weights) * jnp.sqrt(n - 1)
