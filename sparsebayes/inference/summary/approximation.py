"""The variational fits of one slab, as effects in the user's units."""

from typing import Any

import numpy as np

from ...data.memory import require_memory
from ...errors import InputError
from ..drivers.ascent import Run
from . import cavi
from .problem import Options, Problem
from .result import Effects
from .sharing import share_effects
from .target import Target


def approximate(
    target: Target, problem: Problem, options: Options, rng: np.random.Generator
) -> tuple[Effects, Run, Any]:
    """And the variables that could hold each effect."""
    spike_variance = _spike_variance(target, options)
    if options.method == "svi":
        require_memory(8 * len(target.z) ** 2, "method='svi'", "Use method='cavi'.")
        from .numpyro_backend import fit_svi  # only this method pays for importing JAX

        run = fit_svi(target, cavi.init(target), options.control, rng)
    else:
        run = cavi.fit_cavi(target, options.control, spike_variance)
    state, order = run.state, problem.order
    unit = np.sqrt(target.noise_variance) * problem.per_allele
    shared, holders = share_effects(
        state._replace(mean=state.mean if spike_variance is None else state.mean / np.maximum(state.inclusion, 1e-12)),
        target,
    )
    marginal = shared if shares_effects(target, options) else state
    inclusion, slab_mean = marginal.inclusion[order], (marginal.mean * unit)[order]
    normal_prob = inclusion if spike_variance is None else np.ones_like(unit)
    effects = Effects(
        coef=normal_prob * slab_mean,
        inclusion_prob=inclusion,
        inclusion_prior=target.rate.mean(state.inclusion),
        normal_prob=normal_prob,
        slab_mean=slab_mean,
        slab_sd=(np.sqrt(marginal.variance) * unit)[order],
    )
    return effects, run, holders


def shares_effects(target: Target, options: Options) -> bool:
    """With the whole prior given, the fit is the paper's."""
    return target.learns and options.method != "naive_cavi"


def _spike_variance(target: Target, options: Options) -> float | None:
    if options.method != "naive_cavi":
        return None
    slab_variance = options.slab_variance
    spike_variance = options.spike_variance or (slab_variance / 100 if slab_variance else target.slab_rate)
    if spike_variance > (slab_variance or np.inf):
        raise InputError("spike_variance must not exceed slab_variance.")
    return spike_variance
