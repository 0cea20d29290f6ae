"""Variational terms for indicators. ``inclusion`` has a row per feature, and a column for each rate."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, digamma, logit


class InclusionRate(NamedTuple):
    """A rate that is ``fixed`` or, where that is ``None``, has a Beta(1, ``excluded``) prior."""

    fixed: float | None
    excluded: Any

    def posterior(self, inclusion: np.ndarray) -> tuple[Any, Any]:
        """The two concentrations of the rate's best Beta factor."""
        return self.concentrations(inclusion.sum(axis=0), len(inclusion))

    def concentrations(self, included: Any, count: Any) -> tuple[Any, Any]:
        return 1 + included, self.excluded + count - included

    def log_evidence(self, included: Any, excluded: Any) -> float:
        """Of the indicators that lead to these concentrations."""
        return float(np.sum(betaln(included, excluded) - betaln(1, self.excluded)))

    def mean(self, inclusion: np.ndarray) -> float:
        """Of a single rate."""
        included, excluded = self.posterior(inclusion)
        return float(self.fixed or included / (included + excluded))

    def log_odds(self, inclusion: np.ndarray) -> Any:
        if self.fixed is not None:
            return np.full(inclusion.shape[1:], logit(self.fixed))
        return expected_log_odds(*self.posterior(inclusion))

    def kl(self, inclusion: np.ndarray) -> float:
        """The KL divergence of the indicators from their prior, with the rate's own where it is learnt."""
        if self.fixed is None:
            expected = self.log_evidence(*self.posterior(inclusion))
        else:
            expected = inclusion.sum() * logit(self.fixed) + inclusion.size * np.log1p(-self.fixed)
        return float(-entropy(inclusion) - expected)


def expected_log_odds(included: Any, excluded: Any) -> Any:
    return digamma(included) - digamma(excluded)


def entropy(inclusion: np.ndarray) -> float:
    """Several times faster than SciPy's ``entr``, which is not vectorised."""
    flat = inclusion.ravel(order="K")
    return float(-flat @ np.log(flat + 1e-300) - (1 - flat) @ np.log(1 - flat + 1e-300))
