"""Data beside their replicates under each draw, for ArviZ's predictive checks."""

from typing import NamedTuple

import numpy as np

from .draws import BUDGET, Draws, Group, Variable

MOST_REPLICATED = 4 * BUDGET  # values


class Checked(NamedTuple):
    """``draws`` has the log likelihood of these data. Arrays start with chain and draw, but for ``observed``."""

    draws: Draws
    observed: np.ndarray
    replicates: np.ndarray
    features: np.ndarray | None = None  # the positions of their columns, if they have any
    prior_replicates: np.ndarray | None = None  # data simulated from the prior, as one chain

    def data_groups(self, coords: dict[str, np.ndarray], attrs: dict[str, str]) -> dict[str, Group]:
        """Return ArviZ's groups for the data and their replicates. ``coords`` label the axes of ``observed``."""
        name = self.draws.observed
        groups = {"observed_data": Group({name: Variable(tuple(coords), np.asarray(self.observed))}, coords, attrs)}
        for group, values in (("posterior_predictive", self.replicates), ("prior_predictive", self.prior_replicates)):
            if values is not None:
                labels = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])} | coords
                groups[group] = Group({name: Variable(tuple(labels), values)}, labels, attrs)
        return groups


def with_room_for(draws: Draws, values_per_draw: int) -> Draws:
    return draws._replace(log_likelihood=None).thinned(values_per_draw * BUDGET // MOST_REPLICATED)


def normal_checks(draws: Draws, y: np.ndarray, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator) -> Checked:
    pointwise = -(((y - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
    return Checked(draws.with_log_likelihood(pointwise, "y"), y, rng.normal(mean, sd))
