"""NumPyro's SVI and NUTS on ``spike_slab_lasso``, started at the mode."""

from functools import partial

import numpy as np
from numpyro.infer import Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal

from ...models.regression import spike_slab_lasso
from ..drivers.ascent import Control, Run
from ..drivers.numpyro_backend import Approximation, TracedPartial, run_nuts, run_svi
from ..drivers.sampling import Samples, Schedule
from .coordinate import slab_probability
from .gibbs import init
from .target import Target

SVI_DRAWS = 400


def _approximation(model: TracedPartial, start: dict) -> Approximation:
    guide = AutoNormal(model, init_loc_fn=init_to_value(values=start), init_scale=1 / model.keywords["spike"])
    return Approximation(model, guide, Trace_ELBO(), partial(guide.sample_posterior, sample_shape=(1, SVI_DRAWS)))


def fit_svi(target: Target, start: np.ndarray, control: Control, rng: np.random.Generator) -> Run[dict]:
    """Return a run whose state is one chain of draws from independent normals, with the Gibbs sampler's fields."""
    model, first = _in_noise_units(target, start)
    run = run_svi(TracedPartial(_approximation, model, first), control, rng, warm_start=True)
    return run._replace(state=_with_indicators(first | run.state, target, rng))


def sample_nuts(target: Target, start: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> Samples:
    """Return NUTS's draws, with the Gibbs sampler's fields."""
    model, first = _in_noise_units(target, start)
    draws, stats = run_nuts(model, lambda: first, schedule, rng)
    return Samples(_with_indicators(first | draws, target, rng), stats)


def _in_noise_units(target: Target, mode: np.ndarray) -> tuple[TracedPartial, dict]:
    """Return the model and its first values in units where one learning rate and first step suit any data."""
    assert target.basis is not None
    # Coordinates orthogonal to the unpenalised columns are independent, as the model assumes.
    complement = np.linalg.qr(target.basis, mode="complete")[0][:, target.basis.shape[1] :]
    unit, start = _noise_unit(target), init(target, mode)
    # The features that were screened out count as excluded, which gives θ the prior Beta(1, b + their number).
    n_sampled, concentration = len(mode), sum(target.rate_prior) + target.n_features - len(mode)
    model = TracedPartial(
        spike_slab_lasso,
        complement.T @ target.columns.T,
        target.y @ complement / unit,
        spike=target.spike * unit,
        slab_precision=target.slab * unit,
        inclusion_prior=target.inclusion_prior,
        noise_variance=target.noise_variance and target.noise_variance / unit**2,
        noise_prior=(target.noise_prior[0], target.noise_prior[1] / unit**2),
        expected_effects=n_sampled / concentration,
    )
    first = {"coef": mode / unit, "inclusion_rate": start.inclusion_rate}
    return model, first | {"noise_variance": start.noise_variance / unit**2}


def _with_indicators(draws: dict, target: Target, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return the draws in the target's units, with each indicator and its conditional probability."""
    unit = _noise_unit(target)
    coef = draws["coef"] * unit
    rate, noise = (np.broadcast_to(draws[name], coef.shape[:2]) for name in ("inclusion_rate", "noise_variance"))
    inclusion = slab_probability(coef, target.spike, target.slab, rate[..., None])
    values = {"coef": coef, "inclusion": inclusion, "included": rng.random(coef.shape) < inclusion}
    return values | {"inclusion_rate": np.array(rate), "noise_variance": noise * unit**2}


def _noise_unit(target: Target) -> float:
    """Return the prior's guess of the noise's standard deviation."""
    shape, rate = target.noise_prior
    return float(np.sqrt(rate / shape))
