"""The prediction of a view that a sample lacks from those that it has, by ridge regression.

The factor model takes the features' noise to be independent. It never quite is, and the small loadings of a factor
outside its own view then pass for evidence. A fit even uses such a factor for other patterns in the samples that lack
the view. So the link is learnt apart, from samples that have both views. With S and T the principal components of the
source and target views, and H the hat matrix:

    coef = (S'S + λ I)⁻¹ S'T, where λ minimises the leave-one-out error Σ_i ((T − H T)_i / (1 − H_ii))²
"""

import itertools
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.matrix.operator import Matrix
from ...posterior.corrections import Correction
from ...posterior.record import Kept, Record
from ..latent.svd import truncated_svd

CROSS_VIEW_RIDGE = Correction(
    "cross_view_ridge",
    "In impute and transform, a view or block of features that a sample lacks is predicted by ridge regression on the "
    "sample's other views, and not by the factors.",
)

_MAX_AXES, _MAX_TOTAL_AXES = 60, 300
_MIN_OBSERVED_SHARE = 0.1  # of a view's cells, with which a sample counts as having it
_MIN_SAMPLES, _MIN_FEATURES, _MAX_PARTS, _MAX_PATTERNS = 8, 5, 6, 16
_PENALTIES, _SCALING_POWERS = np.logspace(-2, 3, 16), (0.0, 0.6, 1.5)


class _Ridge(NamedTuple):
    """A fitted regression of one part's components on those of other parts."""

    coef: np.ndarray
    offset: np.ndarray
    error: float  # the leave-one-out error, as a share of that of the mean


class CrossViewRidge(Record):
    """The regressions between parts, over the varying features.

    A part is a view, or a set of columns that samples lack together. The saved format calls each regression a bridge.
    """

    part: Annotated[Any, Kept("varying_feature")] = None
    axes: Annotated[Any, Kept("varying_feature", "axis")] = None  # the features' regression on their part's components
    axis_weights: Annotated[Any, Kept("varying_feature")] = None  # times which the axes give those components
    bridge_sources: Annotated[Any, Kept("bridge", "part")] = None  # the regressions with the least error come first
    bridge_target: Annotated[Any, Kept("bridge")] = None
    bridge_coef: Annotated[Any, Kept("bridge", "source_axis", "axis")] = None
    bridge_offset: Annotated[Any, Kept("bridge", "axis")] = None

    def predict(self, matrix: IncompleteMatrix) -> np.ndarray:
        """Return the matrix's cells as the other parts predict them, where a sample lacks their part.

        The rest are NaN.
        """
        observed, cells = _observed_parts(matrix, self.part), np.full(matrix.shape, np.nan)
        unfilled = ~observed
        components = _components(matrix, self.part, self.axes * self.axis_weights[:, None]) if unfilled.any() else None
        for sources, target, coef, offset in zip(
            self.bridge_sources, self.bridge_target, self.bridge_coef, self.bridge_offset, strict=True
        ):
            if components is not None and (rows := unfilled[:, target] & observed[:, sources].all(axis=1)).any():
                in_part = self.part == target
                cells[np.ix_(rows, in_part)] = (components[rows] @ coef + offset) @ self.axes[in_part].T
                unfilled[rows, target] = False
        return cells


def fit_cross_view_ridge(
    matrix: Matrix, views: np.ndarray | None, communality: np.ndarray, rng: np.random.Generator
) -> CrossViewRidge:
    """Return a regression of each part on each useful set of the others, or an empty record if there is none.

    ``communality`` is the share of each feature's variance that the factors explain.
    """
    part = _jointly_missing_parts(matrix) if views is None else np.unique(views, return_inverse=True)[1]
    if not (n_parts := int(part.max()) + 1) > 1:
        return CrossViewRidge()
    weights, observed = np.sqrt(communality) / matrix.column_variance, _observed_parts(matrix, part)
    axes = np.zeros((len(part), size := max(1, min(_MAX_AXES, _MAX_TOTAL_AXES // n_parts))))
    for in_part in (part == each for each in range(n_parts)):
        left, values = truncated_svd(matrix, min(size, int(in_part.sum())), rng, np.sqrt(weights) * in_part)
        nonzero = values > 1e-6 * values[0]
        axes[in_part, : nonzero.sum()] = matrix.transpose_times(left[:, nonzero] / values[nonzero])[in_part]
    components, of_part = _components(matrix, part, axes * weights[:, None]), np.repeat(np.arange(n_parts), size)
    regressions = []
    for sources, target in itertools.product(_source_sets(observed), range(n_parts)):
        if (
            not sources[target]
            and (rows := observed[:, target] & observed[:, sources].all(axis=1)).sum() >= _MIN_SAMPLES
        ):
            ridge, coef = (
                _best_ridge(*(components[rows][:, at] for at in (sources[of_part], of_part == target))),
                np.zeros((len(of_part), size)),
            )
            coef[sources[of_part]] = ridge.coef
            regressions.append((ridge.error, sources, target, coef, ridge.offset))
    if not regressions:
        return CrossViewRidge()
    _, sources, targets, coef, offset = map(np.array, zip(*sorted(regressions, key=lambda each: each[0]), strict=True))
    return CrossViewRidge(
        part=part,
        axes=axes,
        axis_weights=weights,
        bridge_sources=sources,
        bridge_target=targets,
        bridge_coef=coef,
        bridge_offset=offset,
    )


def _observed_parts(matrix: Matrix, part: np.ndarray) -> np.ndarray:
    """Return whether each sample has enough cells of each part, (n, parts)."""
    members = part[:, None] == np.arange(part.max() + 1)
    observed = matrix.sum_by_sample(1.0 * members) > _MIN_OBSERVED_SHARE * members.sum(axis=0)
    return np.array(np.broadcast_to(observed, (matrix.shape[0], members.shape[1])))


def _components(matrix: Matrix, part: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the principal components of every part side by side, (n, parts x axes)."""
    return np.hstack([matrix.times(weights * (part == each)[:, None]) for each in range(part.max() + 1)])


def _jointly_missing_parts(matrix: Matrix) -> np.ndarray:
    """Return each column's part, for views that were joined into one table.

    Columns of no large part join the largest.
    """
    signatures = np.zeros((matrix.shape[1], 1), dtype=bool)
    if isinstance(matrix, IncompleteMatrix):
        missing, sizes = matrix.missing_cells, np.bincount(matrix.missing_cells.groups)
        signatures = np.zeros((matrix.shape[1], 1 + np.sum(sizes > 2)), dtype=bool)
        signatures[missing.columns, 1:] = (missing.group_counts == sizes)[:, sizes > 2]
    _, part, counts = np.unique(signatures, axis=0, return_inverse=True, return_counts=True)
    places = np.argsort(np.argsort(-counts, kind="stable"))
    return np.where((places < _MAX_PARTS) & (counts >= _MIN_FEATURES), places, 0)[part]


def _source_sets(observed: np.ndarray) -> np.ndarray:
    """Return the sets of parts from which to predict, as rows of a mask.

    Up to three parts get every set. More get each part alone, all but one, and the sets that samples most often have.
    """
    if (n_parts := observed.shape[1]) <= 3:
        return np.array(list(itertools.product([False, True], repeat=n_parts)))[1:]
    patterns, counts = np.unique(observed[observed.any(axis=1)], axis=0, return_counts=True)
    alone = np.eye(n_parts, dtype=bool)
    return np.unique(np.vstack([alone, ~alone, patterns[np.argsort(-counts)[:_MAX_PATTERNS]]]), axis=0)


def _best_ridge(sources: np.ndarray, targets: np.ndarray) -> _Ridge:
    """Return the best ridge regression over several scalings of the sources by powers of their standard deviations.

    A higher power favours the large components, as suits data whose small ones are mere noise.
    """
    mean, offset = sources.mean(axis=0), targets.mean(axis=0)
    scales = [sources.std(axis=0) ** power for power in _SCALING_POWERS]
    fits = [_ridge((sources - mean) * scale, targets - offset) for scale in scales]
    (coef, error), scale = min(zip(fits, scales, strict=True), key=lambda each: each[0][1])
    coef = coef * scale[:, None]
    return _Ridge(coef, offset - mean @ coef, error)


def _ridge(sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the coefficients for centred data, and their leave-one-out error as a share of that of the mean.

    Each target's penalty minimises its own relative error plus twice that of all targets together.
    """
    squared, right = np.linalg.eigh(sources.T @ sources)
    nonzero = squared > 1e-10 * squared[-1]
    values, right = np.sqrt(squared[nonzero]), right[:, nonzero]
    left = sources @ right / values
    penalties, projected, squares = (squared.mean() + 1e-300) * _PENALTIES, left.T @ targets, left**2
    errors = np.empty((len(penalties), targets.shape[1]))
    for at, shrinkage in enumerate(values**2 / (values**2 + penalties[:, None])):
        loo_residuals = (targets - left @ (shrinkage[:, None] * projected)) / (1 - squares @ shrinkage - 1 / len(left))[
            :, None
        ]
        errors[at] = np.vecdot(loo_residuals.T, loo_residuals.T) + 1e-300
    pooled = errors.sum(axis=1) / errors[-1].sum()
    chosen = np.argmin(errors / errors[-1] + 2 * pooled[:, None], axis=0)
    return right @ (values[:, None] / (values[:, None] ** 2 + penalties[chosen]) * projected), float(pooled.min())
