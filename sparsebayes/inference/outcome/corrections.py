"""The steps after inference that change an outcome model's answers. ``reports/corrections.md`` measures each."""

from typing import NamedTuple

import numpy as np

from ...posterior.corrections import Correction
from .chains import Posterior
from .gibbs import RotatedDraws
from .leave_one_out import LeftOut
from .prepare import Prepared
from .target import Target

EVIDENCE_THRESHOLD = Correction(
    "evidence_threshold",
    "The Bayes factor for any effect of the features was under 3, so their coefficients are set to zero.",
)
NORMALIZED_DRAWS = Correction(
    "normalized_draws",
    "Classes say little about the overall size of the coefficients. For predictions, each draw is therefore scaled so "
    "that its latent response has unit variance, and the draws are averaged on that scale.",
)
RECALIBRATION = Correction(
    "recalibration",
    "The class scores are multiplied by a factor that is learnt from leave-one-out predictions, because real classes "
    "are often further apart than the prior allows for.",
)

MIN_BAYES_FACTOR = 3.0
_FACTORS = np.exp(np.linspace(-1.5, 3.0, 61))
_FACTOR_LOG_SD = 1.0  # of the factor's log-normal prior, whose median is one
_N_QUANTILES = 7


def passes_evidence_threshold(posterior: Posterior, target: Target, n_usable: int) -> bool:
    """Return whether the Bayes factor against no signal at all is high enough, or some feature is probable."""
    regression, draws = target.regression, posterior.draws
    no_effect = (regression.rate_total - n_usable) / regression.rate_total if regression.max_active else 1.0
    null_prior = (1 - regression.prior.background_prob) * no_effect
    null_posterior = np.mean((draws.background == 0) & (draws.n_active == 0))
    is_favoured = (1 - null_posterior) * null_prior > MIN_BAYES_FACTOR * null_posterior * (1 - null_prior)
    return bool(n_usable and is_favoured) or bool(posterior.means.inclusion.max() > 0.5)


class Recalibration(NamedTuple):
    factors: np.ndarray  # equally likely quantiles of the factor's posterior
    typical_variance: float  # the median variance of a left-out sample's normalised latent response


def recalibrate(
    draws: RotatedDraws, left_out: LeftOut, pointwise: np.ndarray, prepared: Prepared, target: Target
) -> Recalibration:
    """Return the posterior of a factor on the scores, given how well each sample is predicted from the others.

    Those predictions come from truncated importance sampling (Ionides 2008), whose weights are the inverse of the
    ``pointwise`` likelihood.
    """
    weights = np.exp(-pointwise)
    weights = np.minimum(weights, weights.mean(axis=0) * np.sqrt(len(weights)))
    weights /= weights.sum(axis=0)
    means, sds = left_out.mean * draws.normalizer[:, None, None], left_out.sd * draws.normalizer[:, None]
    mean = np.einsum("tn,tnd->nd", weights, means)
    between_draws = np.sum((means - mean) ** 2, axis=2) / prepared.likelihood.n_scores
    variance = np.sum(weights * (sds**2 + between_draws), axis=0)

    sd = np.sqrt(variance) / _FACTORS[:, None]
    log_likelihood = prepared.likelihood.log_density(prepared.y, mean, sd) @ prepared.rows.fraction
    # The copies of a sample count together as one.
    log_posterior = log_likelihood * np.mean(target.rows.n_copies > 0) - (np.log(_FACTORS) / _FACTOR_LOG_SD) ** 2 / 2
    mass = np.exp(log_posterior - log_posterior.max())
    levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    factors = np.interp(levels, (np.cumsum(mass) - mass / 2) / mass.sum(), _FACTORS)
    return Recalibration(factors, float(np.median(variance)))
