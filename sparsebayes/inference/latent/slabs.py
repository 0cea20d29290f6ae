"""Gaussian approximations to one coefficient under a slab, given a quadratic log likelihood.

Both slabs are described by their variance. The log likelihood is ``linear * x - precision * x**2 / 2``.
"""

from typing import Any

import numpy as np
from scipy.special import erf


class NormalSlab:
    power = 2  # of ``|x|`` in the log density

    def posterior(self, linear: np.ndarray, precision: Any, slab_variance: Any) -> tuple[np.ndarray, Any]:
        variance = 1 / (precision + 1 / slab_variance)
        return linear * variance, variance

    def moment(self, mean: np.ndarray, variance: Any) -> np.ndarray:
        """``E |x| ** power``."""
        return mean * mean + variance

    def rate(self, slab_variance: Any) -> Any:
        """The factor of ``-|x| ** power`` in the log density."""
        return 0.5 / slab_variance

    def best_variance(self, moment: np.ndarray) -> np.ndarray:
        return moment

    def log_normaliser(self, slab_variance: Any) -> Any:
        return -0.5 * np.log(2 * np.pi * slab_variance)

    def kl(self, mean: np.ndarray, variance: Any, slab_variance: Any) -> np.ndarray:
        return ((mean * mean + variance) / slab_variance - np.log(variance / slab_variance) - 1) / 2

    def evidence(self, linear: np.ndarray, precision: Any, mean: np.ndarray, variance: Any, slab_variance: Any) -> Any:
        """The log Bayes factor of the slab, at its ``posterior``."""
        return (linear * mean + np.log(variance / slab_variance)) / 2


class LaplaceSlab(NormalSlab):
    power = 1

    def posterior(self, linear: np.ndarray, precision: Any, slab_variance: Any) -> tuple[np.ndarray, Any]:
        """Given ``mean / sd`` the best sd has a closed form, which leaves one monotone equation in that ratio."""
        rate, size = self.rate(slab_variance), np.abs(linear)
        low = np.maximum(size - rate, 0.0) / np.sqrt(precision)
        high = size * (rate + np.sqrt(precision)) / precision
        ratio = low
        for _ in range(100):
            density_term = rate * np.sqrt(2 / np.pi) * np.exp(-0.5 * ratio * ratio)
            root = np.sqrt(density_term * density_term + 4 * precision)
            sd = 2 / (density_term + root)
            excess = size - precision * ratio * sd - rate * erf(ratio / np.sqrt(2))
            step = excess / (density_term + precision * sd * (1 + ratio * ratio * density_term / root))
            if np.all(np.abs(step) <= 1e-9 * (1 + ratio)):
                break
            low, high = np.where(excess > 0, ratio, low), np.where(excess < 0, ratio, high)
            newton = ratio + step
            ratio = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return np.sign(linear) * ratio * sd, sd * sd

    def moment(self, mean: np.ndarray, variance: Any) -> np.ndarray:
        ratio = mean / np.sqrt(2 * variance)
        return np.sqrt(2 * variance / np.pi) * np.exp(-ratio * ratio) + mean * erf(ratio)

    def rate(self, slab_variance: Any) -> Any:
        return np.sqrt(2 / slab_variance)

    def best_variance(self, moment: np.ndarray) -> np.ndarray:
        return 2 * moment**2

    def log_normaliser(self, slab_variance: Any) -> Any:
        return -0.5 * np.log(2 * slab_variance)

    def kl(self, mean: np.ndarray, variance: Any, slab_variance: Any) -> np.ndarray:
        entropy = 0.5 * np.log(2 * np.pi * np.e * variance)
        return self.rate(slab_variance) * self.moment(mean, variance) - (entropy + self.log_normaliser(slab_variance))

    def evidence(self, linear: np.ndarray, precision: Any, mean: np.ndarray, variance: Any, slab_variance: Any) -> Any:
        return linear * mean - precision * (mean * mean + variance) / 2 - self.kl(mean, variance, slab_variance)


SLABS = {"normal": NormalSlab(), "laplace": LaplaceSlab()}
