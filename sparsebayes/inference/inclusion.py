"""Variational terms for indicators whose rate is fixed or has a Beta(1, p + 1) prior.

``inclusion`` has a row per feature, and a column for each rate.
"""

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, entr, logit


def rate_posterior(inclusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two concentrations of the rate's best Beta factor."""
    included = inclusion.sum(axis=0)
    return 1 + included, 2 * len(inclusion) + 1 - included


def prior_log_odds(inclusion: np.ndarray, rate: float | None) -> Any:
    if rate is not None:
        return np.full(inclusion.shape[1:], logit(rate))
    included, excluded = rate_posterior(inclusion)
    return digamma(included) - digamma(excluded)


def indicator_kl(inclusion: np.ndarray, rate: float | None) -> float:
    """The KL divergence of the indicators from their prior, with the rate's own where it is learnt."""
    entropy = np.sum(entr(inclusion) + entr(1 - inclusion))
    if rate is None:
        expected = np.sum(betaln(*rate_posterior(inclusion)) - betaln(1, len(inclusion) + 1))
    else:
        expected = inclusion.sum() * logit(rate) + inclusion.size * np.log1p(-rate)
    return float(-entropy - expected)
