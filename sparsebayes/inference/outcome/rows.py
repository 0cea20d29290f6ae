"""From samples and their weights to the rows of the design."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import DenseOrSparse
from ...data.matrix.operator import dense, row_blocks
from ...data.memory import require_memory
from ...errors import InputError
from .problem import Problem


class Rows(NamedTuple):
    """A row's weight multiplies the precision of its noise. Its fraction is passed to the likelihood."""

    sample: np.ndarray  # the position of each row's sample
    root_weight: np.ndarray
    fraction: np.ndarray
    of_sample: np.ndarray  # the position of each sample's first row
    weight_factor: float = 1.0  # by which the model function's ``sample_weight`` differs from the user's

    @property
    def total_weight(self) -> float:
        return float(self.root_weight @ self.root_weight)


def choose_rows(problem: Problem) -> Rows:
    """Return one row for each copy of a sample if the sampler draws a latent response, and weighted rows otherwise."""
    is_augmented = problem.likelihood.augmentation(problem.y, np.ones(len(problem.y))) is not None
    return _copied_rows(problem) if is_augmented else _weighted_rows(problem)


def _weighted_rows(problem: Problem) -> Rows:
    """Among few samples, exact copies would imply that there is no noise.

    So with at most twice as many distinct samples as features, the weights are scaled to sum to the number of distinct
    samples. Equal samples then give the same likelihood as one row with the sum of their weights.
    """
    (n, p), weight = problem.X.shape, problem.sample_weight
    distinct = row_of = np.arange(n)
    if len(np.unique(problem.y)) < min(n, 2 * p + 1):
        multipliers = np.random.default_rng(0).integers(2**63, size=p, dtype=np.uint64) | np.uint64(1)
        keys = np.column_stack([problem.y, problem.covariates, _row_hashes(problem.X, multipliers) >> np.uint64(12)])
        _, distinct, row_of = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    if len(distinct) > 2 * p or len(distinct) < 3:
        return Rows(np.arange(n), np.sqrt(weight), np.ones(n), np.arange(n))
    merged = np.bincount(row_of, weight)
    return Rows(distinct, np.sqrt(merged / merged.mean()), np.ones(len(distinct)), row_of, 1 / float(merged.mean()))


def _copied_rows(problem: Problem) -> Rows:
    """The rows are sorted by their values, so that weights and repeated samples give the same draws."""
    weight = problem.sample_weight
    require_memory(20.0 * weight.sum(), "A copy of each sample for each unit of its weight", "Use smaller weights.")
    copies = np.ceil(weight - 1e-9).astype(int).clip(1)
    order = np.lexsort((*problem.covariates.T, _row_hashes(problem.X, np.uint64(1)), problem.y))
    sample, fraction = np.repeat(order, copies[order]), np.ones(copies.sum())
    fraction[np.cumsum(copies[order]) - 1] = np.minimum(weight - copies + 1, 1.0)[order]
    if fraction.min() < 1 and not problem.likelihood.takes_fractions:
        raise InputError("For this likelihood, sample_weight must be whole numbers.")
    return Rows(sample, np.ones(len(sample)), fraction, np.unique(sample, return_index=True)[1])


def _row_hashes(X: DenseOrSparse, multipliers: np.ndarray | np.uint64) -> np.ndarray:
    """Return a weighted sum of the leading bits of each row's values. Integer sums are exact in any order."""
    blocks = (np.ascontiguousarray(dense(X[rows]), dtype=float) + 0.0 for rows in row_blocks(X))
    return np.concatenate([((block.view(np.uint64) >> np.uint64(16)) * multipliers).sum(axis=1) for block in blocks])
