"""Data beside their replicates under each draw, for ArviZ's predictive checks."""

from typing import NamedTuple

import numpy as np

from .draws import BUDGET, Draws

MOST_REPLICATED = 4 * BUDGET  # values


class Checked(NamedTuple):
    """``draws`` has the log likelihood of these data. Arrays start with chain and draw, but for ``observed``."""

    draws: Draws
    observed: np.ndarray
    replicates: np.ndarray
    features: np.ndarray | None = None  # the positions of their columns, if they have any


def with_room_for(draws: Draws, values_per_draw: int) -> Draws:
    return draws._replace(log_likelihood=None).thinned(values_per_draw * BUDGET // MOST_REPLICATED)


def normal_checks(draws: Draws, y: np.ndarray, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator) -> Checked:
    pointwise = -(((y - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
    return Checked(draws.with_log_likelihood(pointwise, "y"), y, rng.normal(mean, sd))
