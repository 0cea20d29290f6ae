"""The kernel for any NumPyro model with several modes."""

from typing import Any

import jax
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

from sparsebayes.inference import SimulatedTempering
from sparsebayes.inference.drivers.compiled import raw_key

from .check import GIBBS, Check


def two_roots(y: Any = None) -> None:
    """Its posterior has two modes of unequal weight."""
    x = numpyro.sample("x", dist.Normal(0.5, 1.5))
    numpyro.sample("y", dist.Normal(x**2, 0.7), obs=y)


@jax.jit
def tempered_chain(y: jax.Array, key: jax.Array) -> dict:
    mcmc = MCMC(
        SimulatedTempering(two_roots), num_warmup=GIBBS.num_warmup, num_samples=GIBBS.num_samples, progress_bar=False
    )
    mcmc.run(key, y)
    return mcmc.get_samples(group_by_chain=True)


def checks() -> dict[str, Check]:
    return {
        "SimulatedTempering": Check(
            two_roots,
            "y",
            lambda y, rng: jax.device_get(tempered_chain(y, raw_key(rng))),
            lambda values, y: {"position": values["x"], "log likelihood": -((y - values["x"] ** 2) ** 2)},
        ),
    }
