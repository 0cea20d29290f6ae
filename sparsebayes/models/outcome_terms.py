"""The constants and the link of :func:`sparsebayes.models.sparse_outcome`, apart so that they need no JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtr

COVARIATE_SIZE = 2.0  # for classes, which a covariate may separate
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


class SizePrior(NamedTuple):
    """A size is log-normal, with a median and the standard deviation of its log."""

    chance: float  # that there is a background
    background: float
    background_spread: float
    effect: float  # against the background and the noise together
    effect_spread: float
    expected_effects: float

    def rate(self, n_features: int) -> tuple[float, float]:
        return 1.0, max(n_features / self.expected_effects, 4.0)


def size_prior(n_classes: int | None) -> SizePrior:
    """Many small sets of features separate a few samples, so for classes only the prior can bound the effects."""
    return SizePrior(0.5, 1.0, 1.5, 0.4, 0.8, 2.0) if n_classes is None else SizePrior(0.5, 3.0, 1.0, 0.3, 0.3, 4.0)


def vertices(n_classes: int) -> np.ndarray:
    """A row for each class: the direction in which it lies, among the ``n_classes - 1`` latent scores."""
    return -helmert(n_classes).T


def chance_of_lead(leads: Any, cdf: Callable = ndtr) -> Any:
    """That a class is still first once each has unit normal noise. The last axis has its leads over the others."""
    if leads.shape[-1] == 1:
        return cdf(leads[..., 0] / np.sqrt(2))
    return cdf(leads[..., None] + _NODES).prod(axis=-2) @ (_NODE_WEIGHTS / _NODE_WEIGHTS.sum())


def rivals(n_classes: int) -> np.ndarray:
    return np.array([np.delete(np.arange(n_classes), own) for own in range(n_classes)])


def class_probabilities(scores: Any, cdf: Callable = ndtr) -> Any:
    """From a score for each class, along the last axis."""
    chances = chance_of_lead(scores[..., None] - scores[..., rivals(scores.shape[-1])], cdf) + 1e-15
    return chances / chances.sum(axis=-1, keepdims=True)
