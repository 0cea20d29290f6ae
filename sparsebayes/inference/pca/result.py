"""Principal components."""

from typing import Annotated

import numpy as np

from ...data.matrix.operator import Matrix
from ...posterior.record import Shown
from ..latent.result import LatentResult


class PcaResult(LatentResult):
    n_components: Annotated[int, Shown()]
    noise_variance: Annotated[float, Shown()]
    explained_variance: Annotated[np.ndarray, Shown("component")]

    @property
    def standardized_noise(self) -> float:
        return self.noise_variance

    def scores_of(self, matrix: Matrix) -> np.ndarray:
        """The coordinates of each sample's projection onto the components."""
        return matrix.times(np.linalg.pinv(self.components[:, self.scaling.varying], rtol=1e-8))
