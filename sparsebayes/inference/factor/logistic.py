"""What a fit keeps of its binary features, and Laplace's approximation to the scores of samples that have some.

With P and b the precision and information that the prior and the continuous features give, Newton's method maximises

    b' w − w' P w / 2 + Σ_j (x_j η_j − log(1 + exp η_j)), where η_j = offset_j + loadings_j' w
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy.special import expit

from ...data.matrix.operator import BLOCK_CELLS, Matrix, dense
from ...posterior.record import Kept, Record, Shown
from ..latent.binary import expected_probability
from ..latent.result import NewSamples

_MAX_STEPS, _MAX_HALVINGS, _TOLERANCE = 50, 20, 1e-8


class LaplaceApproximation(NamedTuple):
    """Laplace's approximation to each sample's posterior."""

    scores: np.ndarray  # (n, k)
    probs: np.ndarray  # (n, b): that each binary feature is 1
    log_density_gain: np.ndarray  # the sample's log density, less that of its continuous cells as pure noise


class Logistic(Record):
    """The binary features' coefficients on the scale of log odds. Every field is ``None`` if there are none."""

    binary_features: Annotated[Any, Shown("feature")] = None
    log_odds_loadings: Annotated[Any, Shown("binary_feature", "component")] = None
    log_odds_intercept: Annotated[Any, Shown("binary_feature")] = None  # where the covariates are zero
    log_odds_effects: Annotated[Any, Kept("covariate", "binary_feature")] = None

    def offsets(self, covariates: np.ndarray) -> np.ndarray:
        """Return the log odds at scores of zero: (n, b), or (b,) without covariates."""
        effects = 0.0 if self.log_odds_effects is None else covariates @ self.log_odds_effects
        return self.log_odds_intercept + effects

    def laplace(
        self, new: NewSamples, matrix: Matrix, loadings: np.ndarray, noise_variance: np.ndarray
    ) -> LaplaceApproximation:
        """Return the approximation for each sample.

        ``loadings`` are for ``matrix``, and zero for the binary features.
        """
        precisions, patterns = matrix.score_precisions(loadings, noise_variance)
        information = matrix.times(loadings / noise_variance[:, None])
        offsets = self.offsets(new.covariates) + np.zeros((len(information), 1))
        block_rows, columns = (
            max(1, BLOCK_CELLS // max(self.log_odds_loadings.size, 1)),
            np.flatnonzero(self.binary_features),
        )
        parts = [
            self._newton(
                dense(new.values[rows][:, columns]), offsets[rows], precisions[patterns[rows]], information[rows]
            )
            for rows in (slice(start, start + block_rows) for start in range(0, len(information), block_rows))
        ]
        return LaplaceApproximation(*map(np.concatenate, zip(*parts, strict=True)))

    def _newton(
        self, cells: np.ndarray, offsets: np.ndarray, precision: np.ndarray, information: np.ndarray
    ) -> LaplaceApproximation:
        """Return the approximation for a block of samples, by Newton's method with step halving."""
        loadings, observed, ones = self.log_odds_loadings, ~np.isnan(cells), np.nan_to_num(cells)

        def objective(scores: np.ndarray) -> np.ndarray:
            log_odds = offsets + scores @ loadings.T
            log_likelihood = np.vecdot(observed, ones * log_odds - np.logaddexp(0.0, log_odds))
            return log_likelihood + np.vecdot(scores, information - np.matvec(precision, scores) / 2)

        current = objective(scores := np.zeros_like(information))
        for _ in range(_MAX_STEPS):
            prob = expit(offsets + scores @ loadings.T)
            curvature = precision + (loadings.T * (observed * prob * (1 - prob))[:, None]) @ loadings
            gradient = information - np.matvec(precision, scores) + (observed * (ones - prob)) @ loadings
            move = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            if np.abs(move).max(initial=0.0) < _TOLERANCE:
                break
            for _ in range(_MAX_HALVINGS):
                if not (fell := (proposed := objective(scores + move)) < current - 1e-9 * (1 + np.abs(current))).any():
                    break
                move[fell] /= 2
            scores, current = scores + move, proposed
        variance = np.vecdot(loadings @ (covariance := np.linalg.inv(curvature)), loadings)
        # One more step, on the expected slope, goes from the mode to near the mean.
        skew = prob - expected_probability(offsets + scores @ loadings.T, variance)
        scores = scores + np.matvec(covariance, (observed * skew) @ loadings)
        probs = expected_probability(offsets + scores @ loadings.T, variance)
        return LaplaceApproximation(scores, probs, current - np.linalg.slogdet(curvature)[1] / 2)


def as_probabilities(linear: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return a linear prediction with exponential tails, which keep it between zero and one.

    It is unchanged from halfway to zero until halfway to one, as measured from the feature's ``mean``.
    """
    mean = np.clip(mean, 1e-3, 1 - 1e-3)
    low, high = mean / 2, (1 + mean) / 2
    under = low * np.exp(np.minimum(linear / low - 1, 0.0))
    over = 1 - (1 - high) * np.exp(np.minimum((high - linear) / (1 - high), 0.0))
    return np.where(linear < low, under, np.where(linear > high, over, linear))
