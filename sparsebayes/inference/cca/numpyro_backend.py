"""NumPyro's NUTS within Gibbs on the Rayleigh quotient's model function."""

from functools import partial

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

from ...models.rayleigh import rayleigh_quotient
from ..drivers.compiled import raw_key
from ..drivers.numpyro_backend import TracedPartial
from ..drivers.sampling import Samples, Schedule
from .chains import starting_weights
from .search import Candidates
from .target import Target


def sample_nuts(target: Target, start: Candidates, schedule: Schedule, rng: np.random.Generator) -> Samples:
    prior = {name: float(value) for name, value in target.prior._asdict().items()}
    model = TracedPartial(rayleigh_quotient, *target.views.dense(), **prior)
    with jax.enable_x64(True):
        runs = [
            _nuts_chain(model, {"included": (first != 0).astype(int), "values": first}, raw_key(rng), *schedule[:2])
            for first in starting_weights(start, schedule.num_chains, target.prior)
        ]
        return Samples({name: np.stack([run[name] for run in runs]) for name in ("weights", "quotient")}, {})


@partial(jax.jit, static_argnums=(3, 4))
def _nuts_chain(model: TracedPartial, first: dict, key: jax.Array, num_warmup: int, num_samples: int) -> dict:
    kernel = DiscreteHMCGibbs(NUTS(model), modified=True)
    mcmc = MCMC(kernel, num_warmup=num_warmup, num_samples=num_samples, progress_bar=False)
    mcmc.run(key, init_params=first)
    return mcmc.get_samples()
