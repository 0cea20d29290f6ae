"""The summary regression sampler as a NumPyro kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ...data.ld import check_ld
from ...models.summary import summary_regression
from ..drivers.host_kernel import HostKernel
from . import gibbs
from .target import Target


class SummaryGibbs(HostKernel):
    """Gibbs sampling for :func:`sparsebayes.models.summary_regression`. The sweep runs on the CPU.

    ``MCMC(SummaryGibbs(), ...).run(key, effects, ld, noise_variance)``, with a new ``MCMC`` for new data.
    """

    _model = staticmethod(summary_regression)

    def _prepare(self, effects: Any, ld: Any, noise_variance: Any, **prior: float | None) -> tuple[Any, Callable]:
        effects = np.asarray(effects, dtype=float)
        self._target = target = Target.from_effects(effects, check_ld(ld, len(effects)), noise_variance, **prior)
        return gibbs.init(target), partial(gibbs.step, target=target, partners=gibbs.find_partners(target))

    def _named(self, state: Any) -> dict[str, jax.Array]:
        given = {"inclusion_rate": self._target.inclusion_prior, "slab_variance": self._target.slab_variance}
        learnt = {name: getattr(state, name) for name, value in given.items() if value is None}
        return {"coef": state.coef * np.sqrt(self._target.noise_variance)} | learnt
