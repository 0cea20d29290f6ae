"""The steps by which a CCA's answers differ from its model's posterior. Only screening affects the draws."""

import numpy as np

from ...posterior.corrections import Correction
from .pairs import likelihood_slope
from .ridge_posterior import RidgePosterior
from .search import MAX_CANDIDATES
from .structure_correlations import NEARLY_ONE
from .target import Views

PERMUTATION_THRESHOLD = Correction(
    "permutation_threshold",
    "A pair selects no feature unless its permutation p-value, and that of every earlier pair, is at most alpha.",
)
SCORE_VARIANCE = Correction(
    "score_variance",
    "The weights' intervals include the sampling error of the scores' variance, which the model takes as known.",
)
QUASI_LIKELIHOOD_WIDTH = Correction(
    "quasi_likelihood_width",
    "The variance behind the weights' intervals is multiplied by the ratio of the quasi-likelihood's scale to the "
    "normal likelihood's slope.",
)
FEATURE_SCREENING = Correction(
    "feature_screening",
    f"In a wider view, only the {MAX_CANDIDATES} features that correlate best with a sparse pair or its residual were "
    "sampled. The others have an inclusion probability of zero.",
)
COMPETING_PAIRS = Correction(
    "competing_pairs",
    "A ridge pair's intervals include the sampling error towards the weaker pairs, which a model of one pair omits.",
)
RELATION_PROBABILITY = Correction(
    "relation_probability",
    "Every feature of a ridge pair has a weight, so its inclusion probability is replaced by the empirical Bayes "
    "probability that it correlates with the other view's held-out score.",
)

_FAINTEST = 2.0  # standard errors, under which a correlation counts as none
_NULL_PSEUDOCOUNT = 10.0  # as if so many more features were known to be unrelated
_N_MEANS, _EM_STEPS = 20, 100


def permutation_threshold(p_values: list[float], alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the p-values made non-decreasing, and which pairs are found. A pair after a spurious one means nothing."""
    monotone = np.maximum.accumulate(p_values)
    return monotone, monotone <= alpha


def score_variance(n: int) -> float:
    """Return 1 / 2n, the relative variance of a normal score's standard deviation, and so of the weights' scale."""
    return 1 / (2 * n)


def quasi_likelihood_width(scale: float, correlation: float, n: int) -> float:
    """Return the factor, of at least 1, by which the quasi-posterior's variance is too small."""
    return max(scale / likelihood_slope(correlation, n), 1.0)


def competing_pairs(posterior: RidgePosterior) -> np.ndarray:
    """Return a matrix E of shape (pairs − 1, p) such that E'E, within each view, is added to the weights' covariance.

    Let d_j be the regularised canonical correlations, a_j = d_j / d_1, and T the posterior's precision. Towards pair j
    the posterior variance is about 1 / (T (1 − a_j²)). The sampling variance is (1 + a_j² − 2 d_j²) / (T (1 − a_j²)²)
    (Anderson 1999, Asymptotic theory for canonical correlation analysis), and E makes up the difference.
    """
    values, precision = posterior.singular_values, posterior.precision
    # A pair that is nearly as strong can take this one's place, but no more than that.
    squared_ratios = np.minimum((values[1:] / max(values[0], 1e-300)) ** 2, 1 - (1 + precision) ** -0.5)
    sd = np.sqrt(2 * squared_ratios * max(1 - values[0] ** 2, 0.0) / precision) / (1 - squared_ratios)
    return sd[:, None] * np.hstack([posterior.singular_weights(view, slice(1, len(values))) for view in range(2)])


def relation_probability(views: Views, held_out_variates: np.ndarray, n: int) -> np.ndarray:
    """Return each feature's probability of correlating with the other view's variate, of shape (p,).

    A feature's Fisher z-score is modelled as N(±μ, 1), with μ zero or on a grid from 2 upwards. The proportions of
    the grid are fitted to each view by EM, and the result is one minus the local false discovery rate.
    """
    probabilities = []
    for part, other_variate in zip(views.split(), held_out_variates[::-1], strict=True):
        z = np.arctanh(np.clip(views.rows[part] @ other_variate, -NEARLY_ONE, NEARLY_ONE)) * np.sqrt(max(n - 3, 1))
        means = np.append(0.0, np.linspace(_FAINTEST, max(np.abs(z).max(), 2 * _FAINTEST), _N_MEANS))
        log_density = np.logaddexp(-((z[:, None] - means) ** 2) / 2, -((z[:, None] + means) ** 2) / 2)
        density, counts = np.exp(log_density - log_density.max(axis=1, keepdims=True)), np.ones(len(means))
        for _ in range(_EM_STEPS):
            counts = counts * ((1 / (density @ counts)) @ density) + _NULL_PSEUDOCOUNT * (means == 0)
        probabilities.append(1 - density[:, 0] * counts[0] / (density @ counts))
    return np.concatenate(probabilities)
