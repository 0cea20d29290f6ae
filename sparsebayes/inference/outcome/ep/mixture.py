"""Each coefficient's prior, which is a mixture of centred normals, times its cavity."""

from typing import NamedTuple

import numpy as np


class Mixture(NamedTuple):
    """Both arrays are ``(components, columns)``. The first component has no effect beyond the background."""

    log_weights: np.ndarray
    variances: np.ndarray

    def of(self, columns: np.ndarray | slice) -> "Mixture":
        return Mixture(self.log_weights[:, columns], self.variances[:, columns])


class Cavities(NamedTuple):
    """What the data say of each coefficient b, as the likelihood ``exp(shift · b - precision |b|² / 2)``."""

    precision: np.ndarray  # (columns,)
    shift: np.ndarray  # (columns, n_scores)

    @property
    def squares(self) -> np.ndarray:
        return np.einsum("jd,jd->j", self.shift, self.shift)


class Tilted(NamedTuple):
    """The posterior of each coefficient under its exact prior. Given a component, its mean is variance * shift."""

    probs: np.ndarray  # (components, columns)
    variances: np.ndarray  # (components, columns)
    log_normalizer: np.ndarray

    def moments(self, cavities: Cavities, widest: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean, and the variance averaged over the scores.

        The variance is at most that from a site ``widest`` times as wide as the centred one that gives this mean.
        """
        first = np.sum(weighted := self.probs * self.variances, axis=0)
        between = np.maximum(np.sum(weighted * self.variances, axis=0) - first**2, 0.0)
        variance = first + between * cavities.squares / cavities.shift.shape[1]
        highest = widest * first / (1 + (widest - 1) * first * cavities.precision)
        return first[:, None] * cavities.shift, np.minimum(variance, highest)


def tilt(mixture: Mixture, cavities: Cavities) -> Tilted:
    variances = mixture.variances / (spread := 1 + mixture.variances * cavities.precision)
    logs = mixture.log_weights + (variances * cavities.squares - cavities.shift.shape[1] * np.log(spread)) / 2
    total = np.sum(probs := np.exp(logs - (largest := logs.max(axis=0))), axis=0)
    return Tilted(probs / total, variances, largest + np.log(total))


def variance_slopes(mixture: Mixture, cavities: Cavities, tilted: Tilted) -> np.ndarray:
    """Return the slope of each log normalizer in each component's prior variance."""
    kept = 1 / (1 + mixture.variances * cavities.precision)
    return tilted.probs * kept * (cavities.squares * kept - cavities.shift.shape[1] * cavities.precision) / 2


def determinant_slopes(mixture: Mixture, cavities: Cavities, tilted: Tilted) -> np.ndarray:
    """Return the slope of the response's log determinant in each component's prior variance."""
    return tilted.probs * cavities.precision / (1 + mixture.variances * cavities.precision)
