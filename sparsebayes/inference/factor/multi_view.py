"""What views, binary features and missing blocks add to the result of a spike-and-slab fit."""

from dataclasses import replace

import numpy as np

from ..latent.cavi import CaviState
from ..latent.problem import Problem, ScaledData
from .cross_view_ridge import CROSS_VIEW_RIDGE, fit_cross_view_ridge
from .logistic import Logistic
from .result import FactorResult
from .target import Target

_MIN_NOISE_SHARE = 0.01  # as a share of a binary feature's variance


def in_cell_units(state: CaviState, target: Target, data: ScaledData) -> CaviState:
    """Return the state with each binary feature's loadings as covariances with the scores, like the other features'.

    By Stein's lemma, those are the log-odds loadings times the mean slope of the logistic curve. The feature's noise
    variance becomes what they leave of its variance.
    """
    if target.binary is None or state.working_response is None:
        return state
    columns, slope, noise = target.binary.columns, np.ones((len(state.mean), 1)), state.noise_variance.copy()
    slope[columns, 0] = state.working_response.precision / data.units[columns]
    state, variance = (
        state._replace(mean=state.mean * slope, variance=state.variance * slope**2),
        data.matrix.column_variance[columns],
    )
    noise[columns, 0] = np.maximum(variance - np.sum(state.loadings[columns] ** 2, axis=1), _MIN_NOISE_SHARE * variance)
    return state._replace(noise_variance=noise)


def with_view_results(
    result: FactorResult, state: CaviState, problem: Problem, target: Target, data: ScaledData, rng: np.random.Generator
) -> FactorResult:
    """Return the result with its cross-view regressions, each view's explained variance, and any log odds."""
    (loadings, noise_variance), variance = result.standardized_model(), data.matrix.column_variance
    views, explained = None if problem.views is None else problem.views[data.varying], np.sum(loadings**2, axis=1)
    if result.n_factors and data.matrix.has_samples:
        cross_view_ridge = fit_cross_view_ridge(data.matrix, views, explained / (explained + noise_variance), rng)
        # The regressions take the result's units, which differ from the fit's by one factor.
        if cross_view_ridge.part is not None:
            result = result.with_corrections(CROSS_VIEW_RIDGE)
            cross_view_ridge = replace(cross_view_ridge, bridge_offset=cross_view_ridge.bridge_offset * data.unit)
        result = replace(result, cross_view_ridge=cross_view_ridge)
    if problem.views is not None:
        members = 1.0 * (views == np.arange(problem.views.max() + 1)[:, None])
        ratio = members @ loadings**2 / np.maximum(members @ variance, 1e-300)[:, None]
        result = replace(result, view_variance_ratio=ratio)
    if target.binary is None or state.working_response is None:
        return result
    binary, effects = np.zeros_like(data.varying), state.working_response.effects
    binary[data.varying] = target.binary.mask
    coef = effects * target.binary.design[0, 0] if data.adjusted is None else data.adjusted.design.to_coef @ effects
    logistic = Logistic(
        binary_features=binary,
        log_odds_loadings=result.loadings[binary] / state.working_response.precision[:, None],
        log_odds_intercept=coef[0],
        log_odds_effects=None if data.adjusted is None else coef[1:],
    )
    return replace(result, logistic=logistic)
