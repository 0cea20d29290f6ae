"""Checks of samples against a latent model: their replicates, and how far each lies from the model."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainc, gammaincc, ndtri

from ...data.matrix.incomplete import IncompleteMatrix, dense_with_nan
from ...posterior.predictive import MOST_REPLICATED, Checked, with_room_for
from .result import LatentResult, NewSamples


def check(result: LatentResult, new: NewSamples, draws_features: np.ndarray) -> Checked:
    """Return the samples' log likelihood and replicates under each stored draw.

    A replicate is a new sample with the same covariates. ``draws_features`` are the positions of the features that have
    draws, and the others stay at their estimates.
    """
    (n, p), rng = new.values.shape, np.random.default_rng([result.seed, 2])
    draws = with_room_for(result.draws(), n * p)
    loadings, noise = draws.variables["loadings"].values, draws.variables.get("noise_variance")
    sizes = np.sum((result.loadings / result.scaling.scale[:, None]) ** 2, axis=1)
    max_features = max(1, 2 * MOST_REPLICATED // (n * loadings.shape[0] * loadings.shape[1]))
    replicated = np.sort(np.argsort(-sizes, kind="stable")[:max_features])
    pointwise, replicates = np.empty((*loadings.shape[:2], n)), np.empty((*loadings.shape[:2], n, len(replicated)))
    for index in np.ndindex(loadings.shape[:2]):
        full, variance = result.loadings.copy(), np.array(result.noise_variance)
        full[draws_features] = loadings[index]
        if noise is not None:
            variance[draws_features if noise.dims else ...] = noise.values[index]
        at_draw = replace(result.with_loadings(full), noise_variance=variance)
        pointwise[index], replicates[index] = at_draw.log_densities(new), at_draw.simulated(new, replicated, rng)
    return Checked(
        draws.with_log_likelihood(pointwise), dense_with_nan(new.values[:, replicated]), replicates, replicated
    )


def misfits(result: LatentResult, new: NewSamples) -> np.ndarray:
    """Return each sample's Mahalanobis distance over its observed continuous cells, as a standard normal score.

    A sample with no such cell gets NaN.
    """
    matrix, (loadings, noise_variance) = result.scaling.standardized(new), result.standardized_model()
    has_noise = result.has_noise[result.scaling.varying]
    loadings, precision = loadings * has_noise[:, None], has_noise / np.where(has_noise, noise_variance, 1.0)
    if isinstance(matrix, IncompleteMatrix):
        scores, _, information = matrix.score_posterior(loadings, np.where(has_noise, noise_variance, 1.0))
    else:
        information = matrix.times(weighted := loadings * precision[:, None])
        scores = np.linalg.solve(np.eye(information.shape[1]) + loadings.T @ weighted, information.T).T
    squares = np.concatenate([block**2 @ precision for block in matrix.dense_blocks()]) - np.vecdot(scores, information)
    count = matrix.sum_by_sample(1.0 * has_noise) + np.zeros(len(squares))
    return _normal_score(np.maximum(squares, 1e-300), np.where(count > 0.5, count, np.nan))


def _normal_score(squares: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile of each chi-square value's probability.

    Where the tail underflows, Wilson and Hilferty's cube-root approximation takes over.
    """
    exact = np.where(squares < df, ndtri(gammainc(df / 2, squares / 2)), -ndtri(gammaincc(df / 2, squares / 2)))
    approximate = (np.cbrt(squares / df) - 1 + 2 / (9 * df)) * np.sqrt(4.5 * df)
    return np.where(np.isfinite(exact), exact, np.sign(approximate) * np.maximum(np.abs(approximate), 38.0))
