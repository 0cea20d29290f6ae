"""Names for the fitted objects that figures, reports and commands take.

The aliases are lazy, so drawing one kind of fit does not import the estimators of the others.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..estimators.base import Estimator
    from ..estimators.finemapping import FineMap
    from ..estimators.latent import LatentEstimator
    from ..estimators.polygenic import PolygenicScore
    from ..estimators.shortlist import Shortlist

type Fit = Estimator
type LatentFit = LatentEstimator  # a SparsePCA or a SparseFactorAnalysis
type PolygenicFit = PolygenicScore
type FineMapped = FineMap
type FittedShortlist = Shortlist
