"""R-hat and the effective sample size (ESS) of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

The values are those of ArviZ, whose import would add a second to every sampled fit from the shell. Draws have the shape
(..., chain, draw), and each result has the shape of the leading axes.
"""

import numpy as np
from scipy.special import ndtri

_FEWEST_DRAWS = 4  # each half of a chain needs a variance


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Return the rank-normalised split R-hat: the larger of those of the draws and of their absolute deviations."""
    if draws.shape[-1] < _FEWEST_DRAWS:
        return np.full(draws.shape[:-2], np.nan)
    halves = split_in_half(draws)
    folded = np.abs(halves - np.median(halves, axis=(-2, -1), keepdims=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [pooled / within for within, pooled in (_variances(_normal_scores(x)) for x in (halves, folded))]
    return np.sqrt(np.fmax(*ratios))


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    """Return the effective sample size of the draws' normal scores, with each chain split in half."""
    if draws.shape[-1] < _FEWEST_DRAWS:
        return np.full(draws.shape[:-2], np.nan)
    return effective_size(_normal_scores(split_in_half(draws)))


def effective_size(draws: np.ndarray) -> np.ndarray:
    """Return ``N / (1 + 2 Σ ρ_t)``, or N for a constant, where the autocorrelations ρ_t are pooled over the chains.

    The sum takes pairs of lags while they are positive, and lets no pair exceed an earlier one (Geyer 1992).
    """
    n, size = draws.shape[-1], draws.shape[-2] * draws.shape[-1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=-1, keepdims=True), 2 * n)
    n_lags = 2 * max((n - 1) // 2, 1)
    autocovariance = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=-2))[..., :n_lags] / n
    within, pooled = (each[..., None] for each in _variances(draws))
    correlations = 1 - (within - autocovariance) / np.maximum(pooled, 1e-300)
    correlations[..., 0] = 1.0
    even, pairs = correlations[..., ::2], correlations[..., ::2] + correlations[..., 1::2]
    is_summed = np.logical_and.accumulate(pairs > 0, axis=-1)
    is_summed[..., -1] = False
    # The even lag of the next pair is counted too, which steadies the estimate for antithetic chains.
    last, last_pair = (np.take_along_axis(x, is_summed.sum(axis=-1, keepdims=True), -1)[..., 0] for x in (even, pairs))
    total = np.sum(np.minimum.accumulate(pairs, axis=-1), axis=-1, where=is_summed)
    time = 2 * total - 1 + last * ((last > 0) | (last_pair >= 0))
    spread = np.ptp(draws, axis=(-2, -1))
    return size / np.select([spread > 0, spread == 0], [np.maximum(time, 1 / np.log10(size)), 1.0], np.nan)


def split_in_half(draws: np.ndarray) -> np.ndarray:
    """Return twice as many chains of half the length. The middle draw of an odd number is left out."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., draws.shape[-1] - half :]], axis=-2)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean variance within a chain, and the estimate of the posterior variance from all the chains."""
    n_chains, n = draws.shape[-2:]
    within = draws.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (n - 1) / n + draws.mean(axis=-1).var(axis=-1, ddof=int(n_chains > 1))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Return Blom's scores of each quantity's ranks over all chains. Ties share their mean rank."""
    size = draws.shape[-2] * draws.shape[-1]
    scores = np.empty(draws.shape)
    for values, row in zip(draws.reshape(-1, size), scores.reshape(-1, size), strict=True):
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        row[:] = np.nan if np.isnan(values).any() else ndtri((ranks - 3 / 8) / (size + 1 / 4))[places]
    return scores
