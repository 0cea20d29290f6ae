"""NumPyro's NUTS within Gibbs on ``models.rayleigh_quotient``."""

from functools import partial

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs
from scipy import sparse

from ...models.rayleigh import rayleigh_quotient
from ..drivers.compiled import raw_key
from ..drivers.numpyro_backend import TracedPartial
from ..drivers.sampling import Schedule
from .pairs import PairDraws
from .rayleigh_start import Starts
from .target import RayleighTarget


def sample_nuts(target: RayleighTarget, start: Starts, schedule: Schedule, rng: np.random.Generator) -> PairDraws:
    """Return the draws of chains that run one after another. The number of features in a draw has no limit."""
    prior = {name: float(value) for name, value in target.prior._asdict().items()}
    model, lengths = TracedPartial(rayleigh_quotient, *target.views.dense(), **prior), schedule[:2]
    with jax.enable_x64(True):
        runs = [
            _nuts_chain(model, {"included": (weights != 0).astype(int), "values": weights}, raw_key(rng), *lengths)
            for weights in start.for_chains(schedule.num_chains, target.prior)
        ]
        weights, quotient = (np.stack([run[name] for run in runs]) for name in ("weights", "quotient"))
    return PairDraws.of_rayleigh(sparse.csr_array(np.concatenate(weights)), quotient, target.prior)


@partial(jax.jit, static_argnums=(3, 4))
def _nuts_chain(model: TracedPartial, initial: dict, key: jax.Array, num_warmup: int, num_samples: int) -> dict:
    kernel = DiscreteHMCGibbs(NUTS(model), modified=True)
    mcmc = MCMC(kernel, num_warmup=num_warmup, num_samples=num_samples, progress_bar=False)
    mcmc.run(key, init_params=initial)
    return mcmc.get_samples()
