"""Each feature's correlation with its own view's variate, whether or not it has a weight.

The variance of Fisher's z is the sampling variance 1 / (n − 3), plus what the posterior of the variate adds.
"""

import numpy as np

from .target import Views

NEARLY_ONE = 1 - 1e-12


def structure_correlations(views: Views, weights: np.ndarray) -> np.ndarray:
    """Return the (p,) correlations for the variates of ``weights``."""
    return _correlations(views, views.variates(weights)[:, None])[0]


def fisher_z_errors(views: Views, correlations: np.ndarray, variate_draws: np.ndarray, n: int) -> np.ndarray:
    """Return the (p,) standard errors of Fisher's z. ``variate_draws`` has the shape (2, draws, m)."""
    # Where a draw is one feature alone, z is infinite, so the spread is measured on the correlation.
    spread = np.sqrt(np.mean((_correlations(views, variate_draws) - correlations) ** 2, axis=0))
    z_spread = np.arctanh(np.abs(correlations)) - np.arctanh(np.maximum(np.abs(correlations) - spread, -NEARLY_ONE))
    return np.sqrt(z_spread**2 + 1 / max(n - 3, 1))


def _correlations(views: Views, variates: np.ndarray) -> np.ndarray:
    """Return an array of shape (draws, p), from variates of any length."""
    unit = variates / np.maximum(np.linalg.norm(variates, axis=2, keepdims=True), 1e-300)
    by_view = [variate @ views.rows[part].T for variate, part in zip(unit, views.split(), strict=True)]
    return np.clip(np.hstack(by_view), -NEARLY_ONE, NEARLY_ONE)
