"""The result of sparse PCA."""

from typing import Annotated

import numpy as np

from ...posterior.record import Kept, Shown
from ..latent.result import LatentResult


class PcaResult(LatentResult):
    """Principal components, with one noise variance for all features."""

    n_components: Annotated[int, Shown()]
    noise_variance: Annotated[float, Shown()]
    explained_variance: Annotated[np.ndarray, Shown("component")]
    # Of a mode by PX-EM, for the standardised data: the rates of the spike and the slab, and the inclusion rate.
    spike_rate: Annotated[float | None, Kept()] = None
    slab_rate: Annotated[float | None, Kept()] = None
    inclusion_rate: Annotated[float | None, Kept()] = None

    @property
    def standardized_noise(self) -> float:
        return self.noise_variance

    def standardized_weights(self) -> np.ndarray:
        """Return the matrix that gives the coordinates of each sample's projection onto the components."""
        return np.linalg.pinv(self.components[:, self.scaling.varying], rtol=1e-8)

    def score_metric(self, chosen: np.ndarray) -> np.ndarray:
        return self.components[chosen] @ self.components[chosen].T
