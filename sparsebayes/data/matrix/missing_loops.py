"""Compiled loops over the missing cells alone.

A line is a row or a column. The missing cells of line i are at ``indices[starts[i]:starts[i + 1]]``, as in a CSR
matrix.
"""

import numpy as np

from ..compiling import cached_jit

_compiled = cached_jit(fastmath={"reassoc", "contract"})
_unsigned = np.uint64  # spares every look-up the test for a negative


@_compiled
def moments_at_missing(starts: np.ndarray, indices: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's sums of ``inner[index]`` and of its squares over the missing cells, both (lines, k)."""
    sums = np.zeros((len(starts) - 1, inner.shape[1]))
    squares = np.zeros_like(sums)
    for line in range(len(sums)):
        for cell in range(_unsigned(starts[line]), _unsigned(starts[line + 1])):
            index = _unsigned(indices[cell])
            for k in range(inner.shape[1]):
                value = inner[index, k]
                sums[line, k] += value
                squares[line, k] += value * value
    return sums, squares


@_compiled
def deviation_products_at_missing(
    starts: np.ndarray,
    indices: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    inner: np.ndarray,
    extra: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each index, the sum of ``P (vectors[index] − centre)`` over the lines that lack it, and Σ P centre.

    A line's matrix is ``P = weight inner inner' + diag(extra)``, from its entries of those three. Its centre is the
    mean of the ``vectors``, which must sum to zero, over the indices that it has.
    """
    n, width = vectors.shape
    sums, total, centre = np.zeros((n, width)), np.zeros(width), np.empty(width)
    for line in range(len(inner)):
        cells = range(_unsigned(starts[line]), _unsigned(starts[line + 1]))
        centre[:] = 0.0
        for cell in cells:
            index = _unsigned(indices[cell])
            for k in range(width):
                centre[k] += vectors[index, k]
        at_centre, share = 0.0, -1 / (n - len(cells))
        for k in range(width):
            centre[k] *= share
            at_centre += inner[line, k] * centre[k]
        for k in range(width):
            total[k] += weights[line] * at_centre * inner[line, k] + extra[line, k] * centre[k]
        for cell in cells:
            product, index = -at_centre, _unsigned(indices[cell])
            for k in range(width):
                product += inner[line, k] * vectors[index, k]
            product *= weights[line]
            for k in range(width):
                sums[index, k] += product * inner[line, k] + extra[line, k] * (vectors[index, k] - centre[k])
    return sums, total


@_compiled
def quadratic_forms_at_missing(
    starts: np.ndarray,
    indices: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    inner: np.ndarray,
    extra: np.ndarray,
) -> np.ndarray:
    """Return, for each index, the sum of ``v' (weight inner inner' + diag(extra)) v`` over the lines that lack it."""
    sums = np.zeros(len(vectors))
    for line in range(len(inner)):
        for cell in range(_unsigned(starts[line]), _unsigned(starts[line + 1])):
            product, diagonal, index = 0.0, 0.0, _unsigned(indices[cell])
            for k in range(vectors.shape[1]):
                value = vectors[index, k]
                product += inner[line, k] * value
                diagonal += extra[line, k] * value * value
            sums[index] += weights[line] * product * product + diagonal
    return sums


@_compiled
def products_at_missing(starts: np.ndarray, indices: np.ndarray, per_line: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return ``inner[index] @ per_line[line]`` for each missing cell."""
    products = np.empty(len(indices))
    for line in range(len(per_line)):
        for cell in range(_unsigned(starts[line]), _unsigned(starts[line + 1])):
            product, index = 0.0, _unsigned(indices[cell])
            for k in range(per_line.shape[1]):
                product += inner[index, k] * per_line[line, k]
            products[cell] = product
    return products


@_compiled
def exchange_terms(
    starts: np.ndarray,
    indices: np.ndarray,
    products: np.ndarray,
    added: np.ndarray,
    added_inner: np.ndarray,
    taken: np.ndarray,
    taken_inner: np.ndarray,
) -> np.ndarray:
    """Add one rank-one term to ``products`` and subtract another, in place, at the missing cells.

    The terms are ``added[line] * added_inner[index]`` and ``taken[line] * taken_inner[index]``. It returns each line's
    sum of the new products times ``taken_inner``.
    """
    sums = np.empty(len(added))
    for line in range(len(added)):
        total, plus, minus = 0.0, added[line], taken[line]
        for cell in range(_unsigned(starts[line]), _unsigned(starts[line + 1])):
            index = _unsigned(indices[cell])
            inner = taken_inner[index]
            product = products[cell] + plus * added_inner[index] - minus * inner
            products[cell] = product
            total += product * inner
        sums[line] = total
    return sums


@_compiled
def grams_at_missing(starts: np.ndarray, indices: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return, for each line, the Gram matrix of the rows of ``inner`` at its missing cells, (lines, k, k)."""
    grams = np.zeros((len(starts) - 1, inner.shape[1], inner.shape[1]))
    for line in range(len(grams)):
        if starts[line + 1] > starts[line]:
            rows = inner[indices[starts[line] : starts[line + 1]]]
            np.dot(rows.T, rows, grams[line])
    return grams


@_compiled
def solve_by_pattern(matrices: np.ndarray, patterns: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``matrices[patterns[i]] @ x = right[i]`` for each row i, and return the solutions and log determinants.

    Each matrix must be the identity plus a positive semi-definite one, and is overwritten by its Cholesky factor.
    """
    k, factors, log_dets = right.shape[1], matrices, np.zeros(len(matrices))
    for at, factor in enumerate(factors):
        for i in range(k):
            for j in range(i + 1):
                total = factor[i, j]
                for earlier in range(j):
                    total -= factor[i, earlier] * factor[j, earlier]
                factor[i, j] = np.sqrt(max(total, 1.0)) if i == j else total / factor[j, j]
            log_dets[at] += 2 * np.log(factor[i, i])
    solutions = right.copy()
    for row, solution in enumerate(solutions):
        factor = factors[patterns[row]]
        for i in range(k):
            for j in range(i):
                solution[i] -= factor[i, j] * solution[j]
            solution[i] /= factor[i, i]
        for i in range(k - 1, -1, -1):
            solution[i] /= factor[i, i]
            for j in range(i):
                solution[j] -= factor[i, j] * solution[i]
    return solutions, log_dets[patterns]
