"""From the user's tables to the standardised views that the model functions see.

Under Kendall's covariance the columns first become normal scores. Missing cells are then imputed, covariates are
regressed out, constant columns are dropped, and the rest are scaled to unit length.
"""

from typing import NamedTuple

import numpy as np

from ...data.matrix.adjusting import Design
from ...data.matrix.basis import NEGLIGIBLE
from ...data.matrix.operator import column_moments
from ...data.memory import require_memory
from ...errors import InputError, Notes
from ...posterior.adjustment import Adjustment
from .copula import correlation_factor, latent_correlation, normal_scores, quantile_table
from .imputation import Imputation
from .problem import Options, Problem
from .target import Views


class Prepared(NamedTuple):
    """Two factors of the correlation matrix of the features that vary, and the transformations that led to them."""

    compact: Views  # what the samplers use, with no more columns than features
    by_sample: Views  # with a column for each sample, so that it can be permuted and split into folds
    varying: np.ndarray  # (p,) mask of the features that are not constant
    mean: np.ndarray  # (p,)
    sd: np.ndarray  # (p,), infinite for a constant feature
    quantiles: np.ndarray  # (levels, p), with no levels under Pearson's covariance
    n: int  # the number of samples, less one for each covariate
    adjustment: Adjustment
    imputation: Imputation
    is_latent: bool  # whether ``compact`` has latent correlations, which are estimated pairwise and have no likelihood

    def deflated(self, weights: np.ndarray, pair: int) -> "Prepared":
        """Return the data for the next pair, once pair number ``pair`` has these ``weights``."""
        compact, by_sample = (views.deflated(weights, pair) for views in (self.compact, self.by_sample))
        return self._replace(compact=compact, by_sample=by_sample)


def prepare(problem: Problem, options: Options, notes: Notes) -> Prepared:
    """Return the standardised views, or raise ``InputError`` if they cannot have as many pairs as were asked for."""
    values, n_x, types, _, covariates = problem
    _require_memory(*values.shape)
    quantiles, scored = values[:0], values
    if options.covariance == "kendall":
        scored = normal_scores(values, quantiles := quantile_table(values))
    imputation, parts = Imputation.fitted(np.hsplit(scored, [n_x])), (slice(n_x), slice(n_x, None))
    if n_missing := int(np.isnan(scored).sum()):
        scored = np.hstack([imputation.imputed(scored[:, part], part) for part in parts])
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
        residual_squares = np.sum((centred := design.independent_rows(centred)) ** 2, axis=0)
        squares = np.where(residual_squares > NEGLIGIBLE * squares, residual_squares, 0.0) * (squares > 0)
    varying, n = squares > 0, len(centred)
    widths = int(varying[:n_x].sum()), int(varying[n_x:].sum())
    if options.n_components > (max_pairs := min(*widths, n - 2)):
        raise InputError(
            f"{options.n_components} pair(s) were asked for, but {len(values)} samples with {widths[0]} and "
            f"{widths[1]} features that are not constant can have at most {max_pairs}."
        )
    factor = columns = np.ascontiguousarray((centred[:, varying] / np.sqrt(squares[varying])).T)
    # Normal scores estimate a continuous column's latent correlations best, and alone can be imputed or adjusted.
    is_latent = options.is_rayleigh or (options.method == "auto" and bool((types[varying] != "continuous").any()))
    if is_latent := is_latent and options.covariance == "kendall" and covariates is None and not n_missing:
        require_memory(12 * len(types) ** 2, "covariance='kendall'", "Use covariance='pearson', or fewer features.")
        factor = correlation_factor(latent_correlation(values[:, varying], types[varying]))
    elif n > len(factor):
        factor = np.ascontiguousarray(np.linalg.qr(factor.T, mode="r").T)
    sd = np.sqrt(np.where(varying, squares, np.inf) / (n - 1))
    compact, by_sample = (Views.from_rows(rows, widths[0], options.n_components) for rows in (factor, columns))
    return Prepared(compact, by_sample, varying, mean, sd, quantiles, n, adjustment, imputation, is_latent)


def _require_memory(n: int, p: int) -> None:
    """The folds and the searches hold several copies of the data, and more when they are tall."""
    copies = 9 + 5.5 * n / (n + p)
    require_memory(copies * n * p + 400 * p + 600 * n, "CCA of these views", "Keep fewer features or samples.")
