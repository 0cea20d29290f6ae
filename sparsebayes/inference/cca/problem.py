"""What CCA is asked, and its two views as factors of their correlation matrix."""

from typing import NamedTuple

import numpy as np

from ...data.matrix.adjusting import Covariates, Design
from ...data.matrix.basis import NEGLIGIBLE
from ...data.matrix.operator import column_moments
from ...data.memory import require_memory
from ...errors import InputError, Notes
from ...posterior.adjustment import Adjustment
from ..drivers.sampling import Schedule
from .copula import correlation_factor, latent_correlation, normal_scores, quantile_table
from .filling import Filling
from .target import Prior, Target, Views


class Problem(NamedTuple):
    """Columns are X's and then Y's."""

    values: np.ndarray
    n_x: int
    types: np.ndarray
    features: np.ndarray  # their names, for messages
    covariates: Covariates | None = None


class Options(NamedTuple):
    n_components: int
    covariance: str
    method: str
    scale: float | None
    slab_precision: float
    spike_precision: float | None
    sparsity: float
    max_selected: int
    n_permutations: int
    alpha: float
    schedule: Schedule

    @property
    def is_papers(self) -> bool:
        return self.method in ("tempering", "nuts")

    def room(self, n_features: int, n: int) -> int:
        """The most features in a sparse pair."""
        return min(self.max_selected, n_features, n // 2)

    def target(self, views: Views, n: int) -> Target:
        prior = self.scale or 2 * n, self.slab_precision, self.spike_precision or n / 10, self.sparsity
        return Target(views, Prior(*map(float, prior)), self.room(len(views.rows), n))


class Scaled(NamedTuple):
    sampled: Views
    tested: Views  # with a column for each sample, so that it can be permuted
    varying: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    quantiles: np.ndarray  # empty under Pearson's covariance
    n: int  # the samples, less one for each covariate
    adjustment: Adjustment
    filling: Filling
    is_latent: bool  # whether ``sampled`` has correlations that were estimated pair by pair, and so have no likelihood


def scaled(problem: Problem, options: Options, notes: Notes) -> Scaled:
    values, n_x, types, _, covariates = problem
    _require_memory(*values.shape)
    quantiles, scored = values[:0], values
    if options.covariance == "kendall":
        scored = normal_scores(values, quantiles := quantile_table(values))
    filling, parts = Filling.learnt(np.hsplit(scored, [n_x])), (slice(n_x), slice(n_x, None))
    if n_missing := int(np.isnan(scored).sum()):
        scored = np.hstack([filling.filled(scored[:, part], part) for part in parts])
        notes.add(
            f"{n_missing} cell(s), or {n_missing / scored.size:.1%}, are missing and were filled from their own view."
        )
    mean, squares = column_moments(scored)
    centred, adjustment = scored - mean, Adjustment()
    if covariates is not None:
        design = Design.of(covariates, notes)
        adjustment = Adjustment(
            covariate_coef=design.in_covariates(design.columns.T @ centred)[1], covariate_mean=design.mean
        )
        left = np.sum((centred := design.independent_rows(centred)) ** 2, axis=0)
        squares = np.where(left > NEGLIGIBLE * squares, left, 0.0) * (squares > 0)
    varying, n = squares > 0, len(centred)
    sizes = int(varying[:n_x].sum()), int(varying[n_x:].sum())
    if options.n_components > (most := min(*sizes, n - 2)):
        raise InputError(
            f"{options.n_components} pair(s) were asked for, but {len(values)} samples with {sizes[0]} and {sizes[1]} "
            f"features that are not constant can have at most {most}."
        )
    rows = samples = np.ascontiguousarray((centred[:, varying] / np.sqrt(squares[varying])).T)
    # Normal scores estimate a continuous column's latent correlations best, and alone can be filled or adjusted.
    is_latent = options.is_papers or (options.method == "auto" and bool((types[varying] != "continuous").any()))
    if is_latent := is_latent and options.covariance == "kendall" and covariates is None and not n_missing:
        require_memory(12 * len(types) ** 2, "covariance='kendall'", "Use covariance='pearson', or fewer features.")
        rows = correlation_factor(latent_correlation(values[:, varying], types[varying]))
    elif n > len(rows):
        rows = np.ascontiguousarray(np.linalg.qr(rows.T, mode="r").T)
    sd = np.sqrt(np.where(varying, squares, np.inf) / (n - 1))
    sampled, tested = (Views.from_rows(each, sizes[0], options.n_components) for each in (rows, samples))
    return Scaled(sampled, tested, varying, mean, sd, quantiles, n, adjustment, filling, is_latent)


def _require_memory(n: int, p: int) -> None:
    """The folds and the searches hold several copies of the data, and more when they are tall."""
    copies = 9 + 5.5 * n / (n + p)
    require_memory(copies * n * p + 400 * p + 600 * n, "CCA of these views", "Keep fewer features or samples.")
