"""From samples and their weights to the rows of the design."""

import numpy as np

from ...data.matrix.operator import dense, row_blocks
from ...data.memory import require_memory
from .design import Samples
from .problem import Problem


def choose_samples(problem: Problem) -> tuple[Samples, np.ndarray]:
    """The design's rows and, for classes, their doubt."""
    return (_for_a_number(problem), np.empty(0)) if problem.n_classes is None else _for_classes(problem)


def _for_a_number(problem: Problem) -> Samples:
    """Among few samples, exact copies would say that there is no noise. So they are one sample, of more precision."""
    (n, p), weight = problem.X.shape, problem.sample_weight
    rows = places = np.arange(n)
    if len(np.unique(problem.y)) < min(n, 2 * p + 1):
        keys = _row_keys(problem, np.random.default_rng(0).integers(2**63, size=p, dtype=np.uint64) | np.uint64(1))
        whole = np.column_stack([problem.y, problem.covariates, keys >> np.uint64(12)])
        _, rows, places = np.unique(whole, return_index=True, return_inverse=True, axis=0)
    if len(rows) > 2 * p or len(rows) < 3:
        return Samples(np.arange(n), np.sqrt(weight), np.arange(n))
    merged = np.bincount(places, weight)
    return Samples(rows, np.sqrt(merged / merged.mean()), places)


def _for_classes(problem: Problem) -> tuple[Samples, np.ndarray]:
    """A row for each copy, in an order that the data decide."""
    weight, y = problem.sample_weight, problem.y
    require_memory(20.0 * weight.sum(), "A copy of each sample for each unit of its weight", "Use smaller weights.")
    copies = np.ceil(weight - 1e-9).astype(int).clip(1)
    order = np.lexsort((*problem.covariates.T, _row_keys(problem, np.uint64(1)), y))
    rows, part = np.repeat(order, copies[order]), np.ones(copies.sum())
    part[np.cumsum(copies[order]) - 1] = np.minimum(weight - copies + 1, 1.0)[order]
    # This gives the label just that part of its pull, where its class has its overall chance.
    chance = (np.bincount(y, weight) / weight.sum())[y[rows]] * (1 - part)
    return Samples(rows, np.ones(len(rows)), np.unique(rows, return_index=True)[1]), chance / (chance + part)


def _row_keys(problem: Problem, factors: np.ndarray | np.uint64) -> np.ndarray:
    """Sums of each row's leading bits, which are exact in any order."""
    blocks = (np.ascontiguousarray(dense(problem.X[rows]), dtype=float) + 0.0 for rows in row_blocks(problem.X))
    return np.concatenate([((block.view(np.uint64) >> np.uint64(16)) * factors).sum(axis=1) for block in blocks])
