"""The papers' simulation designs."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError


class SpikedData(NamedTuple):
    X: np.ndarray
    loadings: np.ndarray  # features by components, with orthogonal columns
    support: np.ndarray  # one boolean per feature


def make_spiked(
    n_samples: int = 200,
    n_features: int = 1000,
    n_active: int = 40,
    n_components: int = 3,
    *,
    spikes: Any = None,
    noise_variance: float = 0.1,
    random_state: Any = None,
) -> SpikedData:
    """Row-sparse spiked covariance data (Ning and Ning 2024, section 6).

    ``spikes`` are the components' variances above the noise; the default runs evenly from 20 to 10.
    """
    if not n_components <= n_active <= n_features:
        raise InputError("make_spiked needs n_components <= n_active <= n_features.")
    rng = np.random.default_rng(random_state)
    spikes = np.linspace(20, 10, n_components) if spikes is None else spikes
    active = rng.choice(n_features, n_active, replace=False)
    loadings = np.zeros((n_features, n_components))
    loadings[active] = np.linalg.qr(rng.standard_normal((n_active, n_components)))[0] * np.sqrt(spikes)
    X = rng.normal(scale=np.sqrt(noise_variance), size=(n_samples, n_features))
    X[:, active] += rng.standard_normal((n_samples, n_components)) @ loadings[active].T
    return SpikedData(X, loadings, np.isin(np.arange(n_features), active))


def projection_loss(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The Frobenius distance between the projections onto two matrices' column spaces."""
    from scipy.linalg import orth

    first, second = orth(estimate), orth(truth)
    return float(np.sqrt(max(first.shape[1] + second.shape[1] - 2 * np.sum((first.T @ second) ** 2), 0.0)))
