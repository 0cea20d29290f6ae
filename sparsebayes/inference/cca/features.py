"""What each feature has to do with a pair, whether or not it has a weight."""

import numpy as np

from .target import Views

NEARLY_ONE = 1 - 1e-12
_FAINTEST = 2.0  # standard errors, under which a correlation counts as none
_NULL_WEIGHT = 10.0  # as if so many more features were known to be unrelated


def correlations(views: Views, weights: np.ndarray, variates: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """With each one's own view's variate; and the standard error of Fisher's z, given draws of both ``variates``."""
    estimates, errors = [], []
    for part, own, drawn in zip(views.split(), views.variates(weights), variates, strict=True):
        both = np.vstack([own, drawn])
        both /= np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-300)
        r = np.clip(both @ views.rows[part].T, -NEARLY_ONE, NEARLY_ONE)
        estimates.append(r[0])
        # Where a draw is one feature alone, z is infinite, so the spread is measured on the correlation.
        spread = np.sqrt(np.mean((r[1:] - r[0]) ** 2, axis=0))
        z_spread = np.arctanh(np.abs(r[0])) - np.arctanh(np.maximum(np.abs(r[0]) - spread, -NEARLY_ONE))
        errors.append(np.sqrt(z_spread**2 + 1 / max(n - 3, 1)))
    return np.concatenate(estimates), np.concatenate(errors)


def chances_of_relation(views: Views, held_out: np.ndarray, n: int) -> np.ndarray:
    """That each feature correlates with the other view's held-out variate, under a mixture learnt from its view."""
    chances = []
    for part, other in zip(views.split(), held_out[::-1], strict=True):
        z = np.arctanh(np.clip(views.rows[part] @ other, -NEARLY_ONE, NEARLY_ONE)) * np.sqrt(max(n - 3, 1))
        means = np.append(0.0, np.linspace(_FAINTEST, max(np.abs(z).max(), 2 * _FAINTEST), 20))
        log_density = np.logaddexp(-((z[:, None] - means) ** 2) / 2, -((z[:, None] + means) ** 2) / 2)
        density, shares = np.exp(log_density - log_density.max(axis=1, keepdims=True)), np.ones(len(means))
        for _ in range(100):
            shares = shares * ((1 / (density @ shares)) @ density) + _NULL_WEIGHT * (means == 0)
        chances.append(1 - density[:, 0] * shares[0] / (density @ shares))
    return np.concatenate(chances)
