"""The factor sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from ...models.factor import factor_analysis, factor_count
from ..drivers.kernel import Kernel
from . import gibbs
from .chains import MOST_SHEARED
from .shrinkage import SHRINKAGE


class FactorGibbs(Kernel):
    """Gibbs sampling for :func:`sparsebayes.models.factor_analysis`, from small random loadings.

    ``MCMC(FactorGibbs(), ...).run(key, X, n_factors, prior="l_half")``, with a new ``MCMC`` for new data.
    The draws of ``loadings`` are not aligned. Run it with 64-bit arithmetic enabled.
    """

    _model = staticmethod(factor_analysis)

    def _start(
        self,
        X: Any,
        n_factors: int = 1,
        *,
        n_components: int | None = None,
        prior: str = "l_half",
        noise_prior: tuple = (1.0, 1.0),
        **_: Any,
    ) -> Callable:
        if prior not in SHRINKAGE:
            raise ValueError(f"FactorGibbs takes prior 'l_half', 'mgp' or 'csp', not {prior!r}.")
        X, n_factors = jnp.asarray(X, dtype=float), factor_count(n_factors, n_components)
        shape, rate = map(jnp.asarray, noise_prior)
        self._target = gibbs.Target(X, X * X, shape, rate, prior, False, min(n_factors, MOST_SHEARED))

        def start(key: jax.Array) -> gibbs.GibbsState:
            key, own = jax.random.split(key)
            loadings = 0.1 * X.std(axis=0) * jax.random.normal(own, (n_factors, X.shape[1]))
            return gibbs.init(key, loadings, X.var(axis=0) + self._target.noise_rate, self._target)

        return jax.jit(start)

    def _step(self, key: jax.Array, inner: gibbs.GibbsState) -> gibbs.GibbsState:
        return gibbs.step(key, inner, self._target)[0]

    def _sites(self, inner: gibbs.GibbsState) -> dict[str, jax.Array]:
        return {"loadings": inner.loadings.T, "noise_variance": inner.noise_variance}
