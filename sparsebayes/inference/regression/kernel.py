"""The Spike-and-Slab LASSO's sampler as a NumPyro kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ...models.regression import slab_rate, spike_slab_lasso
from ..drivers.host_kernel import HostKernel
from . import gibbs
from .target import Target


class SpikeSlabLassoGibbs(HostKernel):
    """Gibbs sampling for :func:`sparsebayes.models.spike_slab_lasso`, from ``start`` or zero, on the CPU.

    ``MCMC(SpikeSlabLassoGibbs(), ...).run(key, X, y, spike=50.0)``, with a new ``MCMC`` for new data.
    The draws include each coefficient's indicator, as ``included``.
    """

    _model = staticmethod(spike_slab_lasso)

    def __init__(self, start: Any = None) -> None:
        self._first_coef = start

    def _prepare(self, X: Any, y: Any, **prior: Any) -> tuple[Any, Callable]:
        prior["slab"] = slab_rate(prior.get("slab", 1.0), prior.pop("slab_precision", None))
        columns = np.array(np.transpose(X), dtype=float, order="C")
        self._target = target = Target(columns, np.array(y, dtype=float), len(y), len(columns), **prior)
        start = np.zeros(len(columns)) if self._first_coef is None else np.asarray(self._first_coef, dtype=float)
        return gibbs.init(target, start), partial(gibbs.step, target=target)

    def _named(self, state: Any) -> dict[str, jax.Array]:
        given = {"inclusion_rate": self._target.inclusion_prior, "noise_variance": self._target.noise_variance}
        return {name: values for name, values in state._asdict().items() if given.get(name) is None}
