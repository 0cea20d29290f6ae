"""Features in blocks, such as views, in each of which a factor has an inclusion rate and a slab of its own."""

from typing import Any, NamedTuple

import numpy as np

from ...models.priors.hyperpriors import rate_concentrations
from ..general.inclusion import InclusionRate, entropy, expected_log_odds


class Blocks:
    def __init__(self, labels: np.ndarray) -> None:
        self.labels = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.labels)
        self._members = 1.0 * (self.labels == np.arange(len(self.sizes))[:, None])

    def sums(self, values: np.ndarray) -> np.ndarray:
        return self._members @ values

    def per_feature(self, per_block: np.ndarray) -> np.ndarray:
        """Each feature's row, with contiguous columns."""
        return (per_block.T @ self._members).T


class BlockRates(NamedTuple):
    """Has the methods of :class:`InclusionRate`, and gives each feature the odds of its block."""

    blocks: Blocks

    def posterior(self, inclusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._rates.concentrations(self.blocks.sums(inclusion), self.blocks.sizes[:, None])

    def log_odds(self, inclusion: np.ndarray) -> np.ndarray:
        return self.blocks.per_feature(expected_log_odds(*self.posterior(inclusion)))

    def kl(self, inclusion: np.ndarray) -> float:
        return -entropy(inclusion) - self._rates.log_evidence(*self.posterior(inclusion))

    @property
    def _rates(self) -> InclusionRate:
        return sparse_rate(None, self.blocks.sizes[:, None])


def sparse_rate(fixed: float | None, n_features: Any) -> InclusionRate:
    # The PCA paper's Beta(1, p + 1) weighs as much as the data, and halves the rate.
    return InclusionRate(fixed, rate_concentrations(n_features)[1])
