"""NumPyro's SVI on the summary regression model, and a CAVI fit as its guide."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...models.guides.auto import AutoSpikeSlab
from ...models.priors.mixture import SpikeSlab
from ...models.summary import summary_regression
from ..ascent import Control, Run
from ..elbo import SpikeSlabELBO
from ..stock import Approximation, Bound, run_svi
from .cavi import CaviState, init, slab_posterior, update_hyper
from .problem import Problem, check_stable


def as_guide(state: CaviState, problem: Problem) -> Callable:
    sd = np.sqrt(problem.noise_variance)

    def guide(*_: Any, **__: Any) -> None:
        if problem.inclusion_prior is None:
            numpyro.sample("inclusion_rate", dist.Beta(*problem.rate.posterior(state.inclusion)))
        if problem.slab_variance is None:
            numpyro.sample("slab_variance", dist.InverseGamma(*slab_posterior(state, problem)))
        with numpyro.plate("feature", len(sd)):
            numpyro.sample("coef", SpikeSlab(state.inclusion, state.mean * sd, np.sqrt(state.variance) * sd))

    return guide


def _approximation(model: Bound, start: dict) -> Approximation:
    guide = AutoSpikeSlab(model, init_loc_fn=numpyro.infer.init_to_value(values=start))

    def read(_: Any, params: dict) -> tuple:
        factor = guide.posterior(params)["coef"]
        return factor.inclusion_prob, *factor.pieces[1].moments()

    return Approximation(model, guide, SpikeSlabELBO(), read)


def fit_svi(problem: Problem, control: Control, rng: np.random.Generator) -> Run[CaviState]:
    ld, sd = problem.ld.to_dense(), np.sqrt(problem.noise_variance)
    prior = {name: (given := getattr(problem, name)) and float(given) for name in ("inclusion_prior", "slab_variance")}
    model = Bound(summary_regression, problem.z * sd, ld, problem.noise_variance, **prior)
    start = dict(zip(("inclusion_rate", "slab_variance"), map(float, problem.first_guess()), strict=True))
    run = run_svi(Bound(_approximation, model, start), control, rng)
    inclusion, mean, variance = run.state
    coef = inclusion * mean / sd
    check_stable(coef, ld @ coef, problem)
    state = CaviState(inclusion, mean / sd, variance / sd**2, ld @ coef, init(problem).hyper)
    return Run(update_hyper(state, problem), run.trace, run.change, run.converged)
