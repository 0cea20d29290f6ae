"""The data and priors that the factor model's algorithms take."""

from dataclasses import dataclass

from ...data.matrix.operator import Matrix
from ..latent import target as latent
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
