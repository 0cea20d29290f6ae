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

    def target(self, views: Views, n: int) -> Target:
        prior = self.scale or 2 * n, self.slab_precision, self.spike_precision or n / 10, self.sparsity
        return Target(views, Prior(*map(float, prior)), min(self.max_selected, len(views.rows), n // 2))


class Scaled(NamedTuple):
    sampled: Views
    tested: Views  # with a column for each sample, so that it can be permuted
    varying: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    quantiles: np.ndarray  # empty under Pearson's covariance
    n: int  # the samples, less one for each covariate
    adjustment: Adjustment


def scaled(problem: Problem, options: Options, notes: Notes) -> Scaled:
    values, n_x, types, _, covariates = problem
    quantiles, scored = values[:0], values
    if options.covariance == "kendall":
        require_memory(12 * len(types) ** 2, "covariance='kendall'", "Use covariance='pearson', or fewer features.")
        scored = normal_scores(values, quantiles := quantile_table(values))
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
    # A category's effect is a jump, which no latent normal stands for, so covariates leave the normal scores.
    if options.covariance == "kendall" and covariates is None:
        rows = correlation_factor(latent_correlation(values[:, varying], types[varying]))
    elif n > len(rows):
        rows = np.ascontiguousarray(np.linalg.qr(rows.T, mode="r").T)
    sd = np.sqrt(np.where(varying, squares, np.inf) / (n - 1))
    sampled, tested = (Views.from_rows(each, sizes[0], options.n_components) for each in (rows, samples))
    return Scaled(sampled, tested, varying, mean, sd, quantiles, n, adjustment)
