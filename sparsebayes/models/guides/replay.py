"""A sampled fit as a guide."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist


@dataclass(frozen=True, eq=False)
class ReplayGuide:
    """Sets the model's latent sites to one stored posterior draw, chosen at random. It has no parameters.

    ``draws`` has an array for every latent site, whose first axis runs over the same joint draws. A site that it
    lacked would be drawn from its prior by ``Predictive``, with no warning.
    """

    draws: dict[str, np.ndarray]

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        index = jax.random.randint(numpyro.prng_key(), (), 0, len(next(iter(self.draws.values()))))
        for name, values in self.draws.items():
            value = jnp.asarray(values)[index]
            numpyro.sample(name, dist.Delta(value, event_dim=value.ndim))
