"""The summary regression sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...data.ld import check_ld
from ...models.summary import summary_regression
from ..kernel import Kernel
from . import gibbs
from .problem import Problem


class SummaryGibbs(Kernel):
    """Gibbs sampling for :func:`sparsebayes.models.summary_regression`. The sweep runs on the CPU.

    ``MCMC(SummaryGibbs(), ...).run(key, effects, ld, noise_variance)``, with a new ``MCMC`` for new data.
    """

    _model = staticmethod(summary_regression)

    def _start(self, effects: Any, ld: Any, noise_variance: Any, **prior: float | None) -> Callable:
        effects = np.asarray(effects, dtype=float)
        self._problem = Problem.from_effects(effects, check_ld(ld, len(effects)), np.asarray(noise_variance), **prior)
        self._partners = gibbs.find_partners(self._problem)
        return lambda _: jax.tree.map(_as_bits, gibbs.init(self._problem))

    def _step(self, key: jax.Array, inner: gibbs.GibbsState) -> gibbs.GibbsState:
        problem, partners = self._problem, self._partners

        def on_host(seed: Any, inner: gibbs.GibbsState) -> gibbs.GibbsState:
            coef, fitted, rate, slab_variance = (np.array(bits).view(np.float64) for bits in inner)
            state = gibbs.GibbsState(coef, fitted, rate.item(), slab_variance.item())
            return jax.tree.map(
                _as_bits, gibbs.step(np.random.default_rng(np.asarray(seed)), state, problem, partners)[0]
            )

        shapes = jax.tree.map(lambda bits: jax.ShapeDtypeStruct(bits.shape, bits.dtype), inner)
        return jax.pure_callback(
            on_host, shapes, jax.random.bits(key, (4,), jnp.uint32), inner, vmap_method="sequential"
        )

    def _sites(self, inner: Any) -> dict[str, jax.Array]:
        sites = {"coef": _from_bits(inner.coef) * jnp.sqrt(self._problem.noise_variance)}
        if self._problem.inclusion_prior is None:
            sites["inclusion_rate"] = _from_bits(inner.inclusion_rate)[0]
        if self._problem.slab_variance is None:
            sites["slab_variance"] = _from_bits(inner.slab_variance)[0]
        return sites


def _as_bits(values: Any) -> np.ndarray:
    """Callbacks run on a thread that may lack 64-bit mode, so doubles cross as pairs of words."""
    return np.atleast_1d(np.asarray(values, dtype=np.float64)).view(np.uint32)


def _from_bits(bits: jax.Array) -> jax.Array:
    dtype = jnp.result_type(float)
    with jax.enable_x64(True):
        return jax.lax.bitcast_convert_type(jnp.asarray(bits).reshape(-1, 2), jnp.float64).astype(dtype)
