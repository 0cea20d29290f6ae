"""NumPyro's SVI and NUTS on the regression model, started at the mode."""

from functools import partial

import numpy as np
from numpyro.infer import Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal

from ...models.regression import spike_slab_lasso
from ..ascent import Control, Run
from ..sampling import Samples, Schedule
from ..stock import Approximation, Bound, run_nuts, run_svi
from .coordinate import slab_probability
from .gibbs import GibbsState, Problem, init, step

SVI_DRAWS, REFINING_SWEEPS = 400, 10


def _approximation(model: Bound, start: dict) -> Approximation:
    guide = AutoNormal(model, init_loc_fn=init_to_value(values=start), init_scale=1 / model.keywords["spike"])
    return Approximation(model, guide, Trace_ELBO(), partial(guide.sample_posterior, sample_shape=(1, SVI_DRAWS)))


def fit_stock(
    problem: Problem, basis: np.ndarray, mode: np.ndarray, plan: Control | Schedule, rng: np.random.Generator
) -> tuple[Samples, Run | None]:
    """SVI for a ``Control`` and NUTS for a ``Schedule``. The draws have the fields of the Gibbs sampler's."""
    # Coordinates orthogonal to the unpenalised columns are independent, as the model assumes.
    complement, unit = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :], np.sqrt(problem.noise_prior[1])
    data, start = (complement.T @ problem.columns.T, problem.y @ complement / unit), init(problem, mode)
    # In units of the noise, one learning rate and one first step suit any data.
    model = Bound(
        spike_slab_lasso,
        *data,
        spike=problem.spike * unit,
        slab=problem.slab * unit,
        inclusion_prior=problem.inclusion_prior,
        noise_variance=problem.noise_variance and problem.noise_variance / unit**2,
    )
    first = {
        "coef": mode / unit,
        "inclusion_rate": start.inclusion_rate,
        "noise_variance": start.noise_variance / unit**2,
    }
    if isinstance(plan, Schedule):
        (draws, stats), run = run_nuts(model, lambda: first, plan, rng), None
    else:
        run = run_svi(Bound(_approximation, model, first), plan, rng, gentle=True)
        draws, stats = run.state, {}
    coef = draws["coef"] * unit
    rate, noise = (
        np.broadcast_to((first | draws)[name], coef.shape[:2]) for name in ("inclusion_rate", "noise_variance")
    )
    inclusion = slab_probability.py_func(coef, problem.spike, problem.slab, rate[..., None])
    values = {"coef": coef, "inclusion": inclusion, "included": rng.random(coef.shape) < inclusion}
    values |= {"inclusion_rate": np.array(rate), "noise_variance": noise * unit**2}
    return Samples(values if run is None else _refined(values, problem, rng), stats), run


def _refined(draws: dict, problem: Problem, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Independent normals stay at one mode and are far too sure, so each draw takes a few Gibbs sweeps."""
    rows = []
    for state in map(GibbsState, *(1.0 * draws[name][0] for name in GibbsState._fields)):
        for _ in range(REFINING_SWEEPS):
            state, info = step(rng, state, problem)
        rows.append(state._asdict() | {"inclusion": info.inclusion})
    return {name: np.array([[row[name] for row in rows]]) for name in rows[0]}
