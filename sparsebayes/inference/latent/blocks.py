"""Blocks of features, such as views, in each of which a factor has its own inclusion rate and slab variance.

The rate of factor k in a block of p_b features has the factor Beta(1 + Σ_j γ_jk, b + p_b − Σ_j γ_jk), where γ_jk are
the inclusion probabilities and Beta(1, b) is the prior.
"""

from typing import NamedTuple

import numpy as np

from ..general.inclusion import InclusionRate, entropy, expected_log_odds


class Blocks:
    """A partition of the features, from a label for each."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.labels)
        self._members = 1.0 * (self.labels == np.arange(len(self.sizes))[:, None])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sums of (p, k) values within each block, (blocks, k)."""
        return self._members @ values

    def per_feature(self, per_block: np.ndarray) -> np.ndarray:
        """Return the row of (blocks, k) values that belongs to each feature, (p, k), with contiguous columns."""
        return (per_block.T @ self._members).T


class BlockRates(NamedTuple):
    """An inclusion rate for each block and factor, with the methods of :class:`InclusionRate`."""

    blocks: Blocks
    prior: InclusionRate  # whose second concentration is a number, or (blocks, 1)

    def posterior(self, inclusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the two concentrations of each rate's beta factor, both (blocks, k)."""
        return self.prior.concentrations(self.blocks.sums(inclusion), self.blocks.sizes[:, None])

    def log_odds(self, inclusion: np.ndarray) -> np.ndarray:
        """Return each loading's expected prior log odds of inclusion, (p, k)."""
        return self.blocks.per_feature(expected_log_odds(*self.posterior(inclusion)))

    def kl(self, inclusion: np.ndarray) -> float:
        """Return the KL divergence of the indicators and rates from their prior."""
        return -entropy(inclusion) - self.prior.log_evidence(*self.posterior(inclusion))
