"""The Spike-and-Slab LASSO's sampler as a NumPyro kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.special import xlog1py

from ...models.regression import slab_rate, spike_slab_lasso
from ..drivers.host_kernel import HostKernel
from . import gibbs
from .target import Target


class SpikeSlabLassoGibbs(HostKernel):
    """Gibbs sampling for :func:`sparsebayes.models.spike_slab_lasso`, from ``start`` or zero, on the CPU.

    ``MCMC(SpikeSlabLassoGibbs(), ...).run(key, X, y, spike=50.0)``.
    The draws include each coefficient's indicator, as ``included``.
    """

    _model = staticmethod(spike_slab_lasso)

    def __init__(self, start: Any = None) -> None:
        self._first_coef = start

    def _prepare(
        self,
        X: Any,
        y: Any,
        *,
        spike: float,
        slab: float = 1.0,
        slab_precision: float | None = None,
        inclusion_prior: float | None = None,
        noise_variance: float | None = None,
        noise_prior: tuple[float, float] = (1.0, 1.0),
    ) -> tuple[Any, Callable]:
        given = spike, slab_rate(slab, slab_precision), inclusion_prior, noise_variance, noise_prior
        columns = np.array(np.transpose(X), dtype=float, order="C")
        self._target = target = Target(
            columns, np.array(y, dtype=float), len(y), len(columns), *jax.tree.map(float, given)
        )
        start = np.zeros(len(columns)) if self._first_coef is None else np.asarray(self._first_coef, dtype=float)
        return gibbs.init(target, start), partial(gibbs.step, target=target)

    def _named(self, state: Any) -> tuple[dict[str, Any], float]:
        target, (coef, _, rate, noise), sites = self._target, state, state._asdict()
        parts = ((rate, target.slab), (1 - rate, target.spike))
        with np.errstate(divide="ignore"):
            density = np.logaddexp(*(np.log(weight * own) - own * np.abs(coef) for weight, own in parts)).sum()
        density -= (len(target.y) * np.log(noise) + np.sum((target.y - coef @ target.columns) ** 2) / noise) / 2
        if target.inclusion_prior is None:
            density += xlog1py(len(coef) - 1, -rate)
        else:
            del sites["inclusion_rate"]
        if target.noise_variance is None:
            density -= (target.noise_prior[0] + 1) * np.log(noise) + target.noise_prior[1] / noise
        else:
            del sites["noise_variance"]
        return sites, density
