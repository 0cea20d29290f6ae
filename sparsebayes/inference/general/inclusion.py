"""Variational terms for indicators. ``inclusion`` has a row per feature, and a column for each rate."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, digamma, logit


class InclusionRate(NamedTuple):
    """A rate that is ``fixed`` or, where that is ``None``, has a Beta(1, ``excluded``) prior."""

    fixed: float | None
    excluded: float

    def posterior(self, inclusion: np.ndarray) -> tuple[Any, Any]:
        """The two concentrations of the rate's best Beta factor."""
        included = inclusion.sum(axis=0)
        return 1 + included, self.excluded + len(inclusion) - included

    def mean(self, inclusion: np.ndarray) -> float:
        """Of a single rate."""
        included, excluded = self.posterior(inclusion)
        return float(self.fixed or included / (included + excluded))

    def log_odds(self, inclusion: np.ndarray) -> Any:
        if self.fixed is not None:
            return np.full(inclusion.shape[1:], logit(self.fixed))
        included, excluded = self.posterior(inclusion)
        return digamma(included) - digamma(excluded)

    def kl(self, inclusion: np.ndarray) -> float:
        """The KL divergence of the indicators from their prior, with the rate's own where it is learnt."""
        entropy = _entropy(inclusion) + _entropy(1 - inclusion)
        if self.fixed is None:
            expected = np.sum(betaln(*self.posterior(inclusion)) - betaln(1, self.excluded))
        else:
            expected = inclusion.sum() * logit(self.fixed) + inclusion.size * np.log1p(-self.fixed)
        return float(-entropy - expected)


def _entropy(probability: np.ndarray) -> float:
    """Several times faster than SciPy's ``entr``, which is not vectorised."""
    flat = probability.ravel(order="K")
    return -flat @ np.log(flat + 1e-300)
