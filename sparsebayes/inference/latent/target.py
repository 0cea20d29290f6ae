"""The data and prior that every algorithm for loadings takes."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...data.matrix.adjusting import Adjusted
from ...data.matrix.operator import Matrix
from .binary import Binary
from .blocks import BlockRates, Blocks, sparse_rate

# Inverse-gamma prior of the noise variance, for data of unit median variance. It only keeps it above zero.
NOISE_SHAPE, NOISE_RATE = 1.0, 1e-4


class Prior(NamedTuple):
    """Settings of ``models.spiked_covariance``. ``None`` is learnt."""

    support: str = "shared"
    slab: str = "normal"
    slab_precision: float | None = None
    inclusion_prior: float | None = None
    noise_variance: float | None = None
    slab_variance: float | None = None  # in place of ``slab_precision``, and not relative to the noise
    noise_rates: np.ndarray | None = None  # (p, 1): makes it factor analysis, with a noise variance per feature
    blocks: Blocks | None = None  # with these, slab variances are blocks by components

    @property
    def learns_slab(self) -> bool:
        return self.slab_precision is None and self.slab_variance is None

    def rate(self, n_features: int) -> Any:
        return sparse_rate(self.inclusion_prior, n_features) if self.blocks is None else BlockRates(self.blocks)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over the features that share a slab."""
        return values.sum(axis=0) if self.blocks is None else self.blocks.sums(values)

    def per_feature(self, per_slab: np.ndarray) -> np.ndarray:
        return per_slab if self.blocks is None else self.blocks.per_feature(per_slab)

    def fixed_slab_variance(self, noise_variance: float) -> float | None:
        if self.slab_precision is None:
            return self.slab_variance
        return noise_variance / self.slab_precision if self.slab == "normal" else 2 / self.slab_precision**2

    def noise_log_prior(self, noise_variance: Any, has_noise: Any = 1.0) -> float:
        if self.noise_variance is not None:
            return 0.0
        rate = self.noise_rate
        terms = np.log(rate) - (NOISE_SHAPE + 1) * np.log(noise_variance) - rate / noise_variance
        return float(np.sum(has_noise * terms))

    def best_noise_variance(self, squares: Any, count: Any) -> Any:
        """The posterior mode after ``count`` normal terms with this sum of squares."""
        if self.noise_variance is not None:
            return self.noise_variance
        return (np.maximum(squares, 0.0) + 2 * self.noise_rate) / (count + 2 * NOISE_SHAPE + 2)

    @property
    def noise_rate(self) -> Any:
        return NOISE_RATE if self.noise_rates is None else self.noise_rates


@dataclass(frozen=True)
class Target:
    matrix: Matrix
    prior: Prior
    adjusted: Adjusted | None = field(default=None, kw_only=True)  # where ``matrix`` is what covariates leave
    binary: Binary | None = field(default=None, kw_only=True)

    @property
    def has_noise(self) -> Any:
        """Which features have a noise variance."""
        return 1.0 if self.binary is None else ~self.binary.mask[:, None]
