"""Features of zeros and ones, whose log odds are linear in the scores.

Each stands in the usual updates as a normal working response. That takes damped natural-gradient steps (Khan and Lin
2017), with one precision for a whole feature, so that features still share their Gram matrices.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...data.matrix.operator import Matrix, selection_matrix

STEP_SIZE = 0.5
EFFECT_VARIANCE = 25.0  # of the log odds that a column of the design adds: a batch may have no ones at all
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS /= _WEIGHTS.sum()


class WorkingResponse(NamedTuple):
    response: np.ndarray  # samples by binary features, zero at gaps
    precision: np.ndarray
    effects: np.ndarray  # of the design's columns, on the log odds
    log_likelihood: float = 0.0  # expected, at the state that gave them


class Binary:
    """``design`` has orthonormal columns, of which the first is constant."""

    def __init__(self, mask: np.ndarray, values: np.ndarray, design: np.ndarray) -> None:
        self.mask, self.columns, self.design = mask, np.flatnonzero(mask), design
        self.observed, self.ones = 1.0 * ~np.isnan(values), np.nan_to_num(values)
        self._counts, self._selector = self.observed.sum(axis=0), selection_matrix(self.columns, len(mask))
        self._prevalence, size = self.ones.sum(axis=0) / self._counts, design.shape[1]
        self.variance = self._prevalence * (1 - self._prevalence)
        self._grams = (self.observed.T @ (design[:, :, None] * design[:, None]).reshape(-1, size**2)).reshape(
            -1, size, size
        )
        self._prior_precision = np.diag(np.arange(size) > 0) / (len(design) * EFFECT_VARIANCE)

    def initial_response(self) -> WorkingResponse:
        prevalence, precision = self._prevalence, self.variance
        response = self.observed * (logit(prevalence) + (self.ones - prevalence) / precision)
        return WorkingResponse(response, precision, self._effects(response, precision))

    def working_matrix[M: Matrix](self, matrix: M, working_response: WorkingResponse) -> M:
        """With the working responses in place of the binary columns."""
        response = self.observed * (working_response.response - self.design[:, 1:] @ working_response.effects[1:])
        response -= self.observed * (response.sum(axis=0) / self._counts)
        return matrix.minus(matrix.columns(self.columns) - response, self._selector)

    def with_precisions(self, noise_variance: np.ndarray, working_response: WorkingResponse) -> np.ndarray:
        noise_variance = noise_variance.copy()
        noise_variance[self.columns, 0] = 1 / working_response.precision
        return noise_variance

    def updated(self, working_response: WorkingResponse, mean: np.ndarray, variance: np.ndarray) -> WorkingResponse:
        """From the mean and variance of what the factors add to each cell's log odds."""
        effects = self._effects(working_response.response - self.observed * mean, working_response.precision)
        log_odds, sd = self.design @ effects + mean, np.sqrt(variance)
        prob, prob_squared, normaliser = np.zeros((3, *mean.shape))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            node_log_odds = log_odds + node * sd
            node_prob = expit(node_log_odds)
            prob += weight * node_prob
            prob_squared += weight * node_prob * node_prob
            normaliser += weight * (np.maximum(node_log_odds, 0.0) - np.log(np.maximum(node_prob, 1 - node_prob)))
        curvature = np.vecdot(self.observed.T, (prob - prob_squared).T) / self._counts
        precision = (1 - STEP_SIZE) * working_response.precision + STEP_SIZE * curvature
        natural_mean = (1 - STEP_SIZE) * working_response.precision * working_response.response + STEP_SIZE * (
            curvature * log_odds + self.ones - prob
        )
        log_likelihood = np.sum(self.observed * (self.ones * log_odds - normaliser))
        log_likelihood -= np.sum(effects * (self._prior_precision @ effects)) / 2
        return WorkingResponse(self.observed * natural_mean / precision, precision, effects, float(log_likelihood))

    def _effects(self, response: np.ndarray, precision: np.ndarray) -> np.ndarray:
        grams = self._grams + self._prior_precision / precision[:, None, None]
        return np.linalg.solve(grams, (response.T @ self.design)[..., None])[..., 0].T


def expected_probability(log_odds: np.ndarray, variance: np.ndarray) -> Any:
    return sum(
        weight * expit(log_odds + node * np.sqrt(variance)) for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
