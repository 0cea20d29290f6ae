"""Factors, with a noise variance for each feature."""

from typing import Annotated, Any

import numpy as np

from ...posterior.record import Shown
from ..latent.result import LatentResult


class FactorResult(LatentResult):
    prior: Annotated[str, Shown()]
    n_factors: Annotated[int, Shown()]
    noise_variance: Annotated[np.ndarray, Shown("feature")]
    column_norms: Annotated[np.ndarray, Shown("column")]
    # What it takes to resume Gibbs sampling: the chains, and a mark by which to know their data.
    run: Any = None
    data_mark: np.ndarray | None = None

    @property
    def standardized_noise(self) -> np.ndarray:
        return self.noise_variance / self.scaling.scale**2

    def standardized_weights(self) -> np.ndarray:
        """For each sample's expected scores, given the loadings and noise variances."""
        loadings, noise_variance = self.standardized_model()
        weighted = loadings / noise_variance[:, None]
        return weighted @ np.linalg.inv(np.eye(self.n_factors) + loadings.T @ weighted)

    def score_metric(self, chosen: np.ndarray) -> np.ndarray:
        loadings = self.standardized_model()[0][:, chosen]
        return loadings.T @ loadings
