"""Loops over the missing cells alone. ``starts`` and ``others`` list each line's gaps, as in a CSR matrix."""

from typing import Any

import numba
import numpy as np

_compiled = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})


@_compiled
def weighted_sums_at_missing(starts: Any, others: Any, own: Any, inner: Any, outer: Any) -> np.ndarray:
    """For each line, the sum over its gaps of ``outer[other] * (inner[other] @ own[line])``."""
    sums = np.zeros_like(own)
    for line in range(len(own)):
        for other in others[starts[line] : starts[line + 1]]:
            product = 0.0
            for k in range(own.shape[1]):
                product += inner[other, k] * own[line, k]
            for k in range(own.shape[1]):
                sums[line, k] += product * outer[other, k]
    return sums


@_compiled
def products_at_missing(starts: Any, others: Any, own: Any, inner: Any) -> np.ndarray:
    """For each gap, ``inner[other] @ own[line]``."""
    products = np.empty(len(others))
    for line in range(len(own)):
        for gap in range(starts[line], starts[line + 1]):
            product, other = 0.0, others[gap]
            for k in range(own.shape[1]):
                product += inner[other, k] * own[line, k]
            products[gap] = product
    return products


@_compiled
def exchange_terms(
    starts: Any, others: Any, products: Any, added: Any, added_inner: Any, taken: Any, taken_inner: Any
) -> np.ndarray:
    """Add one term to ``products`` and take out another. Returns each line's sum of them times ``taken_inner``."""
    sums = np.empty(len(added))
    for line in range(len(added)):
        total, plus, minus = 0.0, added[line], taken[line]
        for gap in range(np.uint64(starts[line]), np.uint64(starts[line + 1])):
            other = np.uint64(others[gap])
            products[gap] += plus * added_inner[other] - minus * taken_inner[other]
            total += products[gap] * taken_inner[other]
        sums[line] = total
    return sums


@_compiled
def grams_at_missing(starts: Any, others: Any, inner: Any) -> np.ndarray:
    """For each line, the Gram matrix of the rows of ``inner`` at its gaps."""
    grams = np.zeros((len(starts) - 1, inner.shape[1], inner.shape[1]))
    for line in range(len(grams)):
        if starts[line + 1] > starts[line]:
            rows = inner[others[starts[line] : starts[line + 1]]]
            np.dot(rows.T, rows, grams[line])
    return grams


@_compiled
def solve_by_pattern(matrices: Any, patterns: Any, right: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's solution with its pattern's matrix, which is at least the identity, and that one's log determinant."""
    k, roots, log_dets = right.shape[1], matrices, np.zeros(len(matrices))
    for at, root in enumerate(roots):
        for i in range(k):
            for j in range(i + 1):
                total = root[i, j]
                for earlier in range(j):
                    total -= root[i, earlier] * root[j, earlier]
                root[i, j] = np.sqrt(max(total, 1.0)) if i == j else total / root[j, j]
            log_dets[at] += 2 * np.log(root[i, i])
    solutions = right.copy()
    for row, solution in enumerate(solutions):
        root = roots[patterns[row]]
        for i in range(k):
            for j in range(i):
                solution[i] -= root[i, j] * solution[j]
            solution[i] /= root[i, i]
        for i in range(k - 1, -1, -1):
            solution[i] /= root[i, i]
            for j in range(i):
                solution[j] -= root[i, j] * solution[i]
    return solutions, log_dets[patterns]
