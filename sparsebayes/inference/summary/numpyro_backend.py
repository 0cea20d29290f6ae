"""NumPyro's SVI on ``summary_regression``."""

import numpy as np
import numpyro

from ...models.guides.auto import AutoSpikeSlab
from ...models.summary import summary_regression
from ..drivers.ascent import Control, Run
from ..drivers.numpyro_backend import Approximation, TracedPartial, run_svi
from ..general.elbo import SpikeSlabELBO
from .cavi import CaviState, update_hyper
from .target import Target, check_stable


def _approximation(model: TracedPartial, start: dict) -> Approximation:
    guide = AutoSpikeSlab(model, init_loc_fn=numpyro.infer.init_to_value(values=start))

    def read(_: object, params: dict) -> tuple:
        factor = guide.posterior(params)["coef"]
        return factor.inclusion_prob, *factor.pieces[1].moments()

    return Approximation(model, guide, SpikeSlabELBO(), read)


def fit_svi(target: Target, start: CaviState, control: Control, rng: np.random.Generator) -> Run[CaviState]:
    """Return the run of SVI with CAVI's family of factors, as a CAVI state."""
    ld, sd = target.ld.to_dense() * target.ld.unit, np.sqrt(target.noise_variance)
    names = ("inclusion_prior", "slab_variance", "expected_effects", "effect_scale")
    prior = {name: (given := getattr(target.prior, name)) and float(given) for name in names}
    model = TracedPartial(summary_regression, target.z * sd, ld, target.noise_variance, normalized=False, **prior)
    first = dict(zip(("inclusion_rate", "slab_variance"), map(float, target.initial_hyperparameters()), strict=True))
    run = run_svi(TracedPartial(_approximation, model, first), control, rng)
    inclusion, mean, variance = run.state
    coef = inclusion * mean / sd
    check_stable(coef, ld @ coef, target)
    state = CaviState(inclusion, mean / sd, variance / sd**2, ld @ coef, start.hyper)
    return Run(update_hyper(state, target), run.trace, run.change, run.converged)
