"""NumPyro's SVI and NUTS on the regression model, started at the mode."""

from functools import partial

import numpy as np
from numpyro.infer import Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal

from ...models.regression import spike_slab_lasso
from ..drivers.ascent import Control, Run
from ..drivers.numpyro_backend import Approximation, TracedPartial, run_nuts, run_svi
from ..drivers.sampling import Samples, Schedule
from .coordinate import slab_probability
from .gibbs import GibbsState, init, step
from .target import Target

SVI_DRAWS, REFINING_SWEEPS = 400, 10


def _approximation(model: TracedPartial, start: dict) -> Approximation:
    guide = AutoNormal(model, init_loc_fn=init_to_value(values=start), init_scale=1 / model.keywords["spike"])
    return Approximation(model, guide, Trace_ELBO(), partial(guide.sample_posterior, sample_shape=(1, SVI_DRAWS)))


def fit_svi(target: Target, start: np.ndarray, control: Control, rng: np.random.Generator) -> Run[dict]:
    """The state of the run is one chain of draws, with the fields of the Gibbs sampler's."""
    model, first = _in_noise_units(target, start)
    run = run_svi(TracedPartial(_approximation, model, first), control, rng, warm_start=True)
    return run._replace(state=_refined(_completed(first | run.state, target, rng), target, rng))


def sample_nuts(target: Target, start: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> Samples:
    """The draws have the fields of the Gibbs sampler's."""
    model, first = _in_noise_units(target, start)
    draws, stats = run_nuts(model, lambda: first, schedule, rng)
    return Samples(_completed(first | draws, target, rng), stats)


def _in_noise_units(target: Target, mode: np.ndarray) -> tuple[TracedPartial, dict]:
    """The model and its first values. In these units, one learning rate and one first step suit any data."""
    # Coordinates orthogonal to the unpenalised columns are independent, as the model assumes.
    complement = np.linalg.qr(target.basis, mode="complete")[0][:, target.basis.shape[1] :]
    unit, start = np.sqrt(target.noise_prior[1]), init(target, mode)
    model = TracedPartial(
        spike_slab_lasso,
        complement.T @ target.columns.T,
        target.y @ complement / unit,
        spike=target.spike * unit,
        slab_precision=target.slab * unit,
        inclusion_prior=target.inclusion_prior,
        noise_variance=target.noise_variance and target.noise_variance / unit**2,
    )
    first = {"coef": mode / unit, "inclusion_rate": start.inclusion_rate}
    return model, first | {"noise_variance": start.noise_variance / unit**2}


def _completed(draws: dict, target: Target, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """In the target's units, with indicators."""
    unit = np.sqrt(target.noise_prior[1])
    coef = draws["coef"] * unit
    rate, noise = (np.broadcast_to(draws[name], coef.shape[:2]) for name in ("inclusion_rate", "noise_variance"))
    inclusion = slab_probability(coef, target.spike, target.slab, rate[..., None])
    values = {"coef": coef, "inclusion": inclusion, "included": rng.random(coef.shape) < inclusion}
    return values | {"inclusion_rate": np.array(rate), "noise_variance": noise * unit**2}


def _refined(draws: dict, target: Target, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Independent normals stay at one mode and are far too sure, so each draw takes a few Gibbs sweeps."""
    rows = []
    for state in map(GibbsState, *(1.0 * draws[name][0] for name in GibbsState._fields)):
        for _ in range(REFINING_SWEEPS):
            state, info = step(rng, state, target)
        rows.append(state._asdict() | {"inclusion": info.inclusion})
    return {name: np.array([[row[name] for row in rows]]) for name in rows[0]}
