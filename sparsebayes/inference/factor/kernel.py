"""The factor sampler as a NumPyro kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.infer.util import log_density

from ...models.factor import factor_analysis, factor_count
from ...models.factor_priors import make_shrinkage_prior
from ..drivers.kernel import Call, Kernel
from . import gibbs
from .chains import MAX_SHEARED
from .shrinkage import SHRINKAGE


class FactorGibbs(Kernel):
    """Gibbs sampling for :func:`sparsebayes.models.factor_analysis`, from near the principal components.

    ``MCMC(FactorGibbs(), ...).run(key, X, n_factors, prior="l_half")``.
    ``noise_prior`` and ``shrinkage_prior`` are as in the model. ``X`` is complete and has mean zero.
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
        collapsed: bool = True,
        scale_mixture: bool = False,
        shape: tuple[int, int] | None = None,
        shrinkage_prior: Mapping[str, float] | None = None,
    ) -> Callable:
        if prior not in SHRINKAGE:
            raise ValueError(f"FactorGibbs takes prior 'l_half', 'mgp' or 'csp', not {prior!r}.")
        if isinstance(X, Mapping):
            raise ValueError("FactorGibbs takes one table, not a dict of views.")
        given = make_shrinkage_prior(prior, shrinkage_prior)
        # The sampler is compiled for these values, so they must be plain numbers.
        self._prior = make_shrinkage_prior(prior, {name: float(value) for name, value in vars(given).items()})
        self._collapsed, n_factors = collapsed, int(factor_count(n_factors, n_components))
        target = self._target(Call((X,), {"noise_prior": noise_prior}), n_factors)

        def start(key: jax.Array) -> gibbs.GibbsState:
            key, jitter_key = jax.random.split(key)
            # From loadings near zero, the prior would close on a strong factor before the chain found it.
            _, sizes, axes = (part[:n_factors] for part in jnp.linalg.svd(target.X, full_matrices=False))
            loadings = 0.1 * target.X.std(axis=0) * jax.random.normal(jitter_key, (n_factors, target.X.shape[1]))
            loadings = loadings.at[: len(axes)].add(sizes[:, None] * axes / len(target.X) ** 0.5)
            return gibbs.init(key, loadings, target.X.var(axis=0) / 2 + target.noise_rate, target)

        return jax.jit(start)

    def _target(self, call: Call, n_factors: int) -> gibbs.Target:
        """Return the sampler's target for the arguments of this call."""
        X = jnp.asarray(call.args[0] if call.args else call.kwargs["X"], dtype=float)
        shape, rate = map(jnp.asarray, call.kwargs.get("noise_prior", (1.0, 1.0)))
        return gibbs.Target(X, X * X, shape, rate, self._prior, False, min(n_factors, MAX_SHEARED))

    def _step(self, key: jax.Array, inner: gibbs.GibbsState, call: Call) -> gibbs.GibbsState:
        return gibbs.step(key, inner, self._target(call, len(inner.hyperparameters)))[0]

    def _observed(self, inner: gibbs.GibbsState, call: Call) -> tuple[dict[str, jax.Array], jax.Array]:
        """Return the state under the model's site names, and its log density with the scores integrated out."""
        target = self._target(call, n_factors := len(inner.hyperparameters))
        sites = {
            "loadings": inner.loadings.T,
            "noise_variance": inner.noise_variance,
            self._prior.site: inner.hyperparameters,
        }
        sites |= {"columns": inner.loadings} if self._prior.name == "csp" else {}
        settings = {
            "prior": self._prior.name,
            "shrinkage_prior": vars(self._prior),
            "noise_prior": (target.noise_shape, target.noise_rate),
        }
        density = log_density(factor_analysis, (target.X, n_factors), settings, sites)[0]
        return sites | ({} if self._collapsed else {"scores": inner.scores}), density
