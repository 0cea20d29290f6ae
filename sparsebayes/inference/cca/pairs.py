"""From draws of one pair to its estimate."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .target import TEMPERATURES, Views


class PairDraws(NamedTuple):
    weights: sparse.csr_array  # a row for each draw, chain after chain
    quotient: np.ndarray  # (chain, draw)
    visits: np.ndarray  # to each temperature
    log_density: np.ndarray  # (chain, draw), up to a constant

    @classmethod
    def untempered(cls, weights: Any, quotient: np.ndarray, log_density: np.ndarray) -> "PairDraws":
        visits = np.eye(len(TEMPERATURES))[0] * quotient.size
        return cls(sparse.csr_array(weights), quotient, visits, log_density)


class Pair(NamedTuple):
    """Weights are scaled so that each view's variate has unit variance."""

    estimate: np.ndarray
    inclusion: np.ndarray
    correlation: float
    draws: PairDraws  # with signs aligned to the estimate


def summarise(draws: PairDraws, views: Views) -> Pair:
    """Each view's estimate is the leading eigenvector of its draws' mean projector, which ignores their signs."""
    estimate, scaled = np.zeros(len(views.rows)), []
    for part in views.split():
        own = draws.weights[:, part]
        seen = np.unique(own.indices)
        compact, rows = own[:, seen], views.rows[part][seen]
        directions = _scale_rows(compact, (compact * compact).sum(axis=1))
        if len(seen):
            leading = np.linalg.eigh((directions.T @ directions).toarray())[1][:, -1]
            estimate[part][seen] = leading / np.linalg.norm(leading @ rows)
        scaled.append(_scale_rows(own, np.sum((compact @ rows) ** 2, axis=1)))
    y, variates = views.split()[1], views.variates(estimate)
    estimate[y] *= -1 if variates[0] @ variates[1] < 0 else 1
    estimate = with_standard_sign(estimate, views)
    weights = sparse.hstack(scaled, format="csr")
    weights = sparse.diags_array(np.where(weights @ estimate < 0, -1.0, 1.0)) @ weights
    inclusion = np.bincount(draws.weights.indices, minlength=len(estimate)) / weights.shape[0]
    return Pair(estimate, inclusion, min(abs(variates[0] @ variates[1]), 1.0), draws._replace(weights=weights))


def with_standard_sign(weights: np.ndarray, views: Views) -> np.ndarray:
    """X's largest weight is positive."""
    return -weights if weights[np.argmax(np.abs(weights[: views.n_x]))] < 0 else weights


def _scale_rows(matrix: sparse.csr_array, squares: np.ndarray) -> sparse.csr_array:
    return sparse.diags_array(np.maximum(squares, 1e-300) ** -0.5) @ matrix
