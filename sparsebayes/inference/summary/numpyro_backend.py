"""NumPyro's SVI on the summary regression model, and a CAVI fit as its guide."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...models.guides.auto import AutoSpikeSlab
from ...models.priors.mixture import SpikeSlab
from ...models.summary import summary_regression
from ..drivers.ascent import Control, Run
from ..drivers.numpyro_backend import Approximation, TracedPartial, run_svi
from ..general.elbo import SpikeSlabELBO
from .cavi import CaviState, slab_posterior, update_hyper
from .target import Target, check_stable


def as_guide(state: CaviState, target: Target) -> Callable:
    sd = np.sqrt(target.noise_variance)

    def guide(*_: Any, **__: Any) -> None:
        if target.inclusion_prior is None:
            numpyro.sample("inclusion_rate", dist.Beta(*target.rate.posterior(state.inclusion)))
        if target.slab_variance is None:
            numpyro.sample("slab_variance", dist.InverseGamma(*slab_posterior(state, target)))
        with numpyro.plate("feature", len(sd)):
            numpyro.sample("coef", SpikeSlab(state.inclusion, state.mean * sd, np.sqrt(state.variance) * sd))

    return guide


def _approximation(model: TracedPartial, start: dict) -> Approximation:
    guide = AutoSpikeSlab(model, init_loc_fn=numpyro.infer.init_to_value(values=start))

    def read(_: Any, params: dict) -> tuple:
        factor = guide.posterior(params)["coef"]
        return factor.inclusion_prob, *factor.pieces[1].moments()

    return Approximation(model, guide, SpikeSlabELBO(), read)


def fit_svi(target: Target, start: CaviState, control: Control, rng: np.random.Generator) -> Run[CaviState]:
    ld, sd = target.ld.to_dense(), np.sqrt(target.noise_variance)
    prior = {name: (given := getattr(target, name)) and float(given) for name in ("inclusion_prior", "slab_variance")}
    model = TracedPartial(summary_regression, target.z * sd, ld, target.noise_variance, normalized=False, **prior)
    first = dict(zip(("inclusion_rate", "slab_variance"), map(float, target.first_guess()), strict=True))
    run = run_svi(TracedPartial(_approximation, model, first), control, rng)
    inclusion, mean, variance = run.state
    coef = inclusion * mean / sd
    check_stable(coef, ld @ coef, target)
    state = CaviState(inclusion, mean / sd, variance / sd**2, ld @ coef, start.hyper)
    return Run(update_hyper(state, target), run.trace, run.change, run.converged)
