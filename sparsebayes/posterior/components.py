"""Putting components in a standard order, and the variance that each explains."""

from collections.abc import Callable

import numpy as np

from .loadings import Loadings

# A function that returns the data's variance along each column of a matrix of unit directions.
type VarianceAlong = Callable[[np.ndarray], np.ndarray]


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix with each column scaled to unit length. A column of zeros stays zero."""
    return matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)


def in_standard_order(loadings: Loadings, variance_along: VarianceAlong, rank: int | None, shared: bool) -> Loadings:
    """Sort the components by variance, make each one's largest loading positive, and pad with zeros to ``rank``.

    If the components have a ``shared`` support, they are first rotated to their principal axes. If ``rank`` is None,
    empty components are dropped.
    """
    if shared:
        loadings = loadings.on_principal_axes()
        sizes = np.linalg.norm(loadings.estimate, axis=0)
        # Fewer selected features than components leave columns of rounding error.
        loadings = loadings._replace(mean=loadings.mean * (sizes > 1e-6 * sizes.max(initial=0.0)))
    estimate = loadings.estimate
    sizes = variance_along(unit_columns(estimate))
    order = standard_order(estimate, sizes, estimate.any(axis=0) | (rank is not None))
    return loadings.mapped(np.pad(order, [(0, 0), (0, (rank or order.shape[1]) - order.shape[1])]))


def standard_order(loadings: np.ndarray, sizes: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Return the signed permutation that sorts the columns in ``keep`` by descending size, largest entry positive."""
    order = np.argsort(-sizes, kind="stable")
    largest = loadings[np.argmax(np.abs(loadings), axis=0), np.arange(len(sizes))]
    return np.diag(np.where(largest < 0, -1.0, 1.0))[:, order[keep[order]]]


def added_variance(estimate: np.ndarray, variance_along: VarianceAlong) -> np.ndarray:
    """Return the data's variance along the part of each column that is orthogonal to the columns before it."""
    basis, triangle = np.linalg.qr(unit_columns(estimate))
    return variance_along(basis) * (np.abs(np.diag(triangle)) > 1e-8)
