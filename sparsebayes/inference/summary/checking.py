"""Marginal effects set against draws of the joint ones."""

import numpy as np

from ...data.ld import LD
from ...data.memory import require_memory
from ...posterior.draws import Draws
from ...posterior.predictive import Checked

_LEAST_EIGENVALUE = 1e-3  # a singular matrix would make each effect certain, given the others


def check(draws: Draws, coef: np.ndarray, effects: np.ndarray, ld: LD, sd: np.ndarray, seed: int) -> Checked:
    """All in the order of the LD. Each likelihood is given the other effects, as ``loo`` needs."""
    blocks, rng = np.split(np.arange(len(sd)), np.unique(ld.first)[1:]), np.random.default_rng([seed, 2])
    require_memory(4 * coef.size + 4 * max(map(len, blocks)) ** 2, "Checking these effects", "Check one region.")
    pointwise, replicates = np.empty_like(coef), np.empty_like(coef)
    for own in blocks:
        matrix = ld.correlation_submatrix(own) * np.sqrt(np.outer(ld.diagonal[own], ld.diagonal[own]))
        values, vectors = np.linalg.eigh(matrix)
        precision, mean = vectors / np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T, coef[..., own] / sd[own] @ matrix
        pull, diagonal = (effects[own] / sd[own] - mean) @ precision, np.diag(precision)
        pointwise[..., own] = -(pull**2 / diagonal + np.log(2 * np.pi * sd[own] ** 2 / diagonal)) / 2
        noise = rng.standard_normal(mean.shape) * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
        replicates[..., own] = (mean + noise) * sd[own]
    return Checked(draws.with_log_likelihood(pointwise, "effects"), effects, replicates)
