"""Truncated normal draws for compiled samplers (Robert 1995, "Simulation of truncated normal variables")."""

import math

import numpy as np
from numba.extending import register_jitable


@register_jitable(error_model="numpy", fastmath={"reassoc", "contract"}, no_cfunc_wrapper=True)
def positive_normal(rng: np.random.Generator, mean: float) -> float:
    """Return a draw of N(mean, 1) given that it is positive.

    Proposals come from the normal itself if ``mean`` is positive, and otherwise from an exponential of optimal rate.
    """
    rate = (math.sqrt(mean * mean + 4) - mean) / 2
    while True:
        value = mean + rng.standard_normal() if mean > 0 else rng.standard_exponential() / rate
        if value > 0 and (mean > 0 or 2 * rng.standard_exponential() > (value - mean - rate) ** 2):
            return value
