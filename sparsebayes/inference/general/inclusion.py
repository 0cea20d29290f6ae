"""Variational terms for inclusion indicators γ_j ~ Bernoulli(θ), where the rate θ is fixed or has a Beta(1, b) prior.

Given p inclusion probabilities α_j, the optimal factor of the rate and the expected prior log odds are

    q(θ) = Beta(1 + Σ α_j, b + p - Σ α_j),    E logit θ = ψ(1 + Σ α_j) - ψ(b + p - Σ α_j)

where ψ is the digamma function. ``inclusion`` holds α, with a row for each feature and a column for each rate.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, digamma, logit

type Counts = Any  # a float, or an array with an entry for each rate


class InclusionRate(NamedTuple):
    """The prior on an inclusion rate, which is ``fixed`` or, where that is ``None``, Beta(1, ``excluded``)."""

    fixed: float | None
    excluded: Counts

    def posterior(self, inclusion: np.ndarray) -> tuple[Counts, Counts]:
        """Return the two concentrations of the rate's optimal Beta factor."""
        return self.concentrations(inclusion.sum(axis=0), len(inclusion))

    def concentrations(self, included: Counts, count: Counts) -> tuple[Counts, Counts]:
        """Return the rate's two posterior concentrations when ``included`` of ``count`` indicators are 1."""
        return 1 + included, self.excluded + count - included

    def log_evidence(self, included: Counts, excluded: Counts) -> float:
        """Return the log beta-binomial probability of the indicators that give these posterior concentrations."""
        return float(np.sum(betaln(included, excluded) - betaln(1, self.excluded)))

    def mean(self, inclusion: np.ndarray) -> float:
        """Return the posterior mean of a single rate, or its fixed value."""
        included, excluded = self.posterior(inclusion)
        return float(self.fixed or included / (included + excluded))

    def log_odds(self, inclusion: np.ndarray) -> Counts:
        """Return the expected prior log odds of inclusion, E logit θ, for each rate."""
        if self.fixed is not None:
            return np.full(inclusion.shape[1:], logit(self.fixed))
        return expected_log_odds(*self.posterior(inclusion))

    def kl(self, inclusion: np.ndarray) -> float:
        """Return the KL divergence of the indicators from their prior, plus that of the rate where it is learnt."""
        if self.fixed is None:
            expected = self.log_evidence(*self.posterior(inclusion))
        else:
            expected = inclusion.sum() * logit(self.fixed) + inclusion.size * np.log1p(-self.fixed)
        return float(-entropy(inclusion) - expected)


def expected_log_odds(included: Counts, excluded: Counts) -> Counts:
    """Return E logit θ for θ ~ Beta(``included``, ``excluded``)."""
    return digamma(included) - digamma(excluded)


def entropy(inclusion: np.ndarray) -> float:
    """Return the total entropy of independent Bernoulli variables, several times faster than SciPy's ``entr``."""
    flat = inclusion.ravel(order="K")
    return float(-flat @ np.log(flat + 1e-300) - (1 - flat) @ np.log(1 - flat + 1e-300))
