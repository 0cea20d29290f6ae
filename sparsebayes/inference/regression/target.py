"""The arguments of ``spike_slab_lasso`` for the columns that are sampled, in the samplers' layout."""

from typing import NamedTuple

import numpy as np


class Target(NamedTuple):
    columns: np.ndarray  # (p, n): a row for each
    y: np.ndarray
    degrees_of_freedom: int
    n_features: int  # that are penalised, counting those that were screened out
    rate_prior: tuple[float, float]  # the concentrations of θ's beta prior
    spike: float
    slab: float = 1.0
    inclusion_prior: float | None = None
    noise_variance: float | None = None
    noise_prior: tuple[float, float] = (1.0, 1.0)
    basis: np.ndarray | None = None  # (n, m), orthonormal: what was projected out of the columns and y

    def rate_posterior(self, n_included: float) -> tuple[float, float]:
        """Return the concentrations of θ's beta distribution, given the number of coefficients in the slab."""
        return self.rate_prior[0] + n_included, self.rate_prior[1] + self.n_features - n_included
