"""Equal-tailed credible intervals."""

from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import InputError


def tails(ci_prob: float) -> np.ndarray:
    if not isinstance(ci_prob, Real) or not 0 < ci_prob < 1:
        raise InputError(f"ci_prob must be between 0 and 1, such as 0.95, not {ci_prob!r}.")
    return np.array([1 - ci_prob, 1 + ci_prob]) / 2


def spike_slab_interval(inclusion: np.ndarray, mean: np.ndarray, sd: np.ndarray, ci_prob: float) -> np.ndarray:
    """The lower and upper ends, stacked, for a normal that is replaced by zero with chance ``1 - inclusion``."""
    below_zero = inclusion * ndtr(-mean / sd)
    ends = []
    for tail in tails(ci_prob):
        at_zero = (below_zero <= tail) & (tail <= below_zero + 1 - inclusion)
        of_slab = np.where(tail < below_zero, tail, tail - (1 - inclusion)) / np.maximum(inclusion, 1e-300)
        ends.append(np.where(at_zero, 0.0, mean + sd * ndtri(np.where(at_zero, 0.5, of_slab))))
    return np.stack(ends)


def draws_interval(draws: np.ndarray, ci_prob: float) -> np.ndarray:
    """The lower and upper ends, stacked, from an array that starts with chain and draw."""
    return np.quantile(np.concatenate(list(draws)), tails(ci_prob), axis=0)


def mixture_interval(means: np.ndarray, sd: np.ndarray, ci_prob: float) -> np.ndarray:
    """Each row's lower and upper end, for an even mixture of normals with a column for each, by bisection."""
    means, levels = means[:, None], tails(ci_prob)
    low, high = np.min(means - 9 * sd, axis=2), np.max(means + 9 * sd, axis=2)
    for _ in range(30):
        middle = (low + high) / 2
        under = ndtr((middle[..., None] - means) / sd).mean(axis=2) < levels
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return (low + high) / 2


def widened(ends: np.ndarray, centre: np.ndarray, factor: np.ndarray, added: np.ndarray, ci_prob: float) -> np.ndarray:
    """Intervals whose variance about ``centre`` is multiplied by ``factor``, with ``added`` more. Zero ends stay."""
    reach = np.sqrt(factor * (ends - centre) ** 2 + added * ndtri(tails(ci_prob)[1]) ** 2)
    return np.where(ends == 0, 0.0, centre + [[-1], [1]] * reach)
