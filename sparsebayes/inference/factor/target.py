"""The data and priors that the factor model's algorithms take."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.matrix.operator import Matrix
from ...data.memory import require_memory
from ..latent import target as latent
from ..latent.binary import Binary
from ..latent.blocks import Blocks
from ..latent.problem import Problem, ScaledData
from ..latent.target import Prior

# The noise prior's rate, as a share of each feature's variance.
NOISE_SHARE = 0.1


@dataclass(frozen=True)
class Target(latent.Target):
    """``prior`` is the spike and slab, whose noise prior the others share. Samplers use the last two fields."""

    shrinkage: str = "l_half"
    n_columns: int = 1

    @classmethod
    def of(cls, matrix: Matrix, shrinkage: str = "l_half", n_columns: int = 1) -> "Target":
        prior = Prior(support="per_component", noise_rates=NOISE_SHARE * matrix.column_variance[:, None])
        return cls(matrix, prior, shrinkage, n_columns)

    def with_views_and_covariates(self, problem: Problem, data: ScaledData) -> "Target":
        """Views, binary features and covariates, for the spike and slab."""
        labels, binary = np.zeros(len(data.varying), dtype=int) if problem.views is None else 2 * problem.views, None
        if problem.binary is not None and (mask := problem.binary[data.varying]).any():
            labels, n = labels + problem.binary, data.matrix.shape[0]
            require_memory(16 * n * mask.sum(), "A fit of binary features", "Keep fewer, or set binary=False.")
            design = np.full((n, 1), n**-0.5) if data.adjusted is None else data.adjusted.design.columns
            binary = Binary(mask, data.matrix.cells(np.flatnonzero(mask)), design)
        blocks = Blocks(labels[data.varying]) if binary or problem.views is not None else None
        return replace(self, prior=self.prior._replace(blocks=blocks), adjusted=data.adjusted, binary=binary)
