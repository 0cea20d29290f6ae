"""Predicting a view that a sample lacks from those that it has.

The factor model would take the features' noise for independent. It never quite is, and the faint loadings of a
factor outside its own view then pass for evidence. A fit even uses such a factor for other patterns in the samples
that lack the view. So the link is learnt apart, from samples that have both views: by ridge regression between their
principal components, tuned by its leave-one-out error.
"""

import itertools
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.matrix.operator import Matrix
from ...posterior.record import Kept, Record
from ..latent.svd import truncated_svd

_MOST_AXES, _AXES_OF_ALL = 60, 300
_LEAST_SHARE = 0.1  # of a view's cells, with which a sample counts as having it
_FEWEST_SAMPLES, _FEWEST_FEATURES, _MOST_PARTS, _MOST_PATTERNS = 8, 5, 6, 16
_PENALTIES, _TILTS = np.logspace(-2, 3, 16), (0.0, 0.6, 1.5)


class _Ridge(NamedTuple):
    coef: np.ndarray
    offset: np.ndarray
    error: float  # as a share of that of the mean


class Bridges(Record):
    """Its features are the varying ones. A part is a view, or a set of columns that samples lack together."""

    part: Annotated[Any, Kept("varying_feature")] = None
    axes: Annotated[Any, Kept("varying_feature", "axis")] = None  # the features' regression on their part's components
    axis_weights: Annotated[Any, Kept("varying_feature")] = None  # times which the axes give those components
    bridge_sources: Annotated[Any, Kept("bridge", "part")] = None  # the best bridges come first
    bridge_target: Annotated[Any, Kept("bridge")] = None
    bridge_coef: Annotated[Any, Kept("bridge", "source_axis", "axis")] = None
    bridge_offset: Annotated[Any, Kept("bridge", "axis")] = None

    def crossed(self, matrix: IncompleteMatrix) -> np.ndarray:
        """The matrix's cells as other parts predict them, where a sample lacks their own. The rest are NaN."""
        has, cells = _has_parts(matrix, self.part), np.full(matrix.shape, np.nan)
        wanted = ~has
        components = _components(matrix, self.part, self.axes * self.axis_weights[:, None]) if wanted.any() else None
        for sources, target, coef, offset in zip(
            self.bridge_sources, self.bridge_target, self.bridge_coef, self.bridge_offset, strict=True
        ):
            if components is not None and (rows := wanted[:, target] & has[:, sources].all(axis=1)).any():
                own = self.part == target
                cells[np.ix_(rows, own)] = (components[rows] @ coef + offset) @ self.axes[own].T
                wanted[rows, target] = False
        return cells


def learn_bridges(matrix: Matrix, views: np.ndarray | None, shared: np.ndarray, rng: np.random.Generator) -> Bridges:
    """``shared`` is the share of each feature's variance that the factors explain."""
    part = _parts_lacked_together(matrix) if views is None else np.unique(views, return_inverse=True)[1]
    if not (n_parts := int(part.max()) + 1) > 1:
        return Bridges()
    weights, has = np.sqrt(shared) / matrix.column_variance, _has_parts(matrix, part)
    axes = np.zeros((len(part), size := max(1, min(_MOST_AXES, _AXES_OF_ALL // n_parts))))
    for own in (part == each for each in range(n_parts)):
        left, values = truncated_svd(matrix, min(size, int(own.sum())), rng, np.sqrt(weights) * own)
        real = values > 1e-6 * values[0]
        axes[own, : real.sum()] = matrix.transpose_times(left[:, real] / values[real])[own]
    components, of_part = _components(matrix, part, axes * weights[:, None]), np.repeat(np.arange(n_parts), size)
    found = []
    for sources, target in itertools.product(_source_sets(has), range(n_parts)):
        if not sources[target] and (rows := has[:, target] & has[:, sources].all(axis=1)).sum() >= _FEWEST_SAMPLES:
            ridge, coef = (
                _best_ridge(*(components[rows][:, at] for at in (sources[of_part], of_part == target))),
                np.zeros((len(of_part), size)),
            )
            coef[sources[of_part]] = ridge.coef
            found.append((ridge.error, sources, target, coef, ridge.offset))
    if not found:
        return Bridges()
    _, sources, targets, coef, offset = map(np.array, zip(*sorted(found, key=lambda each: each[0]), strict=True))
    return Bridges(
        part=part,
        axes=axes,
        axis_weights=weights,
        bridge_sources=sources,
        bridge_target=targets,
        bridge_coef=coef,
        bridge_offset=offset,
    )


def _has_parts(matrix: Matrix, part: np.ndarray) -> np.ndarray:
    members = part[:, None] == np.arange(part.max() + 1)
    has = matrix.sum_by_sample(1.0 * members) > _LEAST_SHARE * members.sum(axis=0)
    return np.array(np.broadcast_to(has, (matrix.shape[0], members.shape[1])))


def _components(matrix: Matrix, part: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.hstack([matrix.times(weights * (part == each)[:, None]) for each in range(part.max() + 1)])


def _parts_lacked_together(matrix: Matrix) -> np.ndarray:
    """Views that were joined into one table. Columns of no large part go with the largest."""
    signatures = np.zeros((matrix.shape[1], 1), dtype=bool)
    if isinstance(matrix, IncompleteMatrix):
        gaps, sizes = matrix.missing_cells, np.bincount(matrix.missing_cells.groups)
        signatures = np.zeros((matrix.shape[1], 1 + np.sum(sizes > 2)), dtype=bool)
        signatures[gaps.columns, 1:] = (gaps.group_counts == sizes)[:, sizes > 2]
    _, part, counts = np.unique(signatures, axis=0, return_inverse=True, return_counts=True)
    places = np.argsort(np.argsort(-counts, kind="stable"))
    return np.where((places < _MOST_PARTS) & (counts >= _FEWEST_FEATURES), places, 0)[part]


def _source_sets(has: np.ndarray) -> np.ndarray:
    """Every set of a few parts. Of many: each alone, all but one, and what the samples most often have."""
    if (n_parts := has.shape[1]) <= 3:
        return np.array(list(itertools.product([False, True], repeat=n_parts)))[1:]
    patterns, counts = np.unique(has[has.any(axis=1)], axis=0, return_counts=True)
    alone = np.eye(n_parts, dtype=bool)
    return np.unique(np.vstack([alone, ~alone, patterns[np.argsort(-counts)[:_MOST_PATTERNS]]]), axis=0)


def _best_ridge(sources: np.ndarray, targets: np.ndarray) -> _Ridge:
    """A tilt favours the large components, as suits data whose small ones are mere noise."""
    mean, offset = sources.mean(axis=0), targets.mean(axis=0)
    stretches = [sources.std(axis=0) ** tilt for tilt in _TILTS]
    fits = [_ridge((sources - mean) * stretch, targets - offset) for stretch in stretches]
    (coef, error), stretch = min(zip(fits, stretches, strict=True), key=lambda each: each[0][1])
    coef = coef * stretch[:, None]
    return _Ridge(coef, offset - mean @ coef, error)


def _ridge(sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, float]:
    """Each target's penalty heeds its own error, and twice as much that of all."""
    squared, right = np.linalg.eigh(sources.T @ sources)
    real = squared > 1e-10 * squared[-1]
    values, right = np.sqrt(squared[real]), right[:, real]
    left = sources @ right / values
    penalties, turned, squares = (squared.mean() + 1e-300) * _PENALTIES, left.T @ targets, left**2
    errors = np.empty((len(penalties), targets.shape[1]))
    for at, kept in enumerate(values**2 / (values**2 + penalties[:, None])):
        misses = (targets - left @ (kept[:, None] * turned)) / (1 - squares @ kept - 1 / len(left))[:, None]
        errors[at] = np.vecdot(misses.T, misses.T) + 1e-300
    together = errors.sum(axis=1) / errors[-1].sum()
    chosen = np.argmin(errors / errors[-1] + 2 * together[:, None], axis=0)
    return right @ (values[:, None] / (values[:, None] ** 2 + penalties[chosen]) * turned), float(together.min())
