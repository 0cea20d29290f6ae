"""Draws from a prior that is a NumPyro function, for prior predictive checks."""

from collections.abc import Callable

import jax
import numpy as np
from numpyro.infer import Predictive


def draw_from_prior(prior: Callable[[], object], n_draws: int, seed: int) -> dict[str, np.ndarray]:
    """Return every site of ``prior()`` in double precision, with the draws on the first axis."""
    with jax.enable_x64(True):
        return jax.device_get(Predictive(prior, num_samples=n_draws, parallel=True)(jax.random.key(seed)))
