"""Factors of one small view, which a start from all the features loses among a large view's chance patterns."""

from functools import partial
from typing import Any

import numpy as np

from ..drivers.ascent import Control, Run
from ..latent import cavi
from ..latent.cavi import CaviState
from ..latent.climbing import keep_climbing
from ..latent.svd import truncated_svd
from .target import Target

_MOST_ROUNDS, _MOST_AT_ONCE = 3, 3
_TRIAL, _CLEAR_GAIN = 21, 1.0  # iterations, and the rise that they must give
_CLEARLY_LARGER = 2.0  # times the smallest factor's variance, for a new one to take its place at the limit


def with_births(
    target: Target, control: Control, limit: int, run: Run[CaviState], rng: np.random.Generator
) -> Run[CaviState]:
    """Add what each block's residuals still share, for as long as that raises the bound."""
    climb = partial(keep_climbing, target, control, True)
    for _ in range(_MOST_ROUNDS * (target.prior.blocks is not None)):
        state = run.state
        least = _CLEARLY_LARGER * _variances(state, target).min() if state.mean.shape[1] >= limit else 0.0
        if not (scores := np.hstack(found := _candidates(state, target, least, rng))).size:
            break
        born = cavi.init(target, scores, state.noise_variance, state.sites)
        # At the limit, a large view that wants more factors would take a new one over.
        barred = np.repeat(~np.eye(len(found), dtype=bool), [each.shape[1] for each in found], axis=1) & bool(least)
        born = born._replace(barred=barred, inclusion=born.inclusion * (1 - target.prior.spread(barred)))
        start = Run(_joined(state, born), [], np.inf, False)
        trial = keep_climbing(target, control._replace(max_iter=min(control.max_iter, _TRIAL)), True, start)
        if trial.state.mean.shape[1] <= state.mean.shape[1] or trial.objective < run.objective + _CLEAR_GAIN:
            break
        run = climb(trial)
        if run.state.mean.shape[1] > limit:  # each view has the same total variance, and so the same claim
            keep = np.sort(np.argsort(-_variances(run.state, target))[:limit])
            run = climb(Run(cavi.with_only(run.state, keep, target.prior), [], np.inf, False))
    return run


def _cell_units(state: CaviState, target: Target) -> np.ndarray:
    """What takes each feature's working response to the matrix's units."""
    units = np.ones(len(state.mean))
    if target.binary is not None and state.sites is not None:
        at = target.binary.columns
        units[at] = state.sites.precision * np.sqrt(target.matrix.column_variance[at] / target.binary.variance)
    return units


def _variances(state: CaviState, target: Target) -> np.ndarray:
    return _cell_units(state, target) ** 2 @ state.loadings**2


def _candidates(state: CaviState, target: Target, least: float, rng: np.random.Generator) -> list[np.ndarray]:
    """For each block, scores that explain more of its residuals than chance would, and a variance over ``least``."""
    blocks = target.prior.blocks
    assert blocks is not None
    residual = cavi.working_matrix(state, target).minus_where_observed(state.scores, state.loadings.T)
    freedom, found = np.broadcast_to(target.matrix.column_df, len(state.mean)), []
    for block, size in enumerate(map(int, blocks.sizes)):
        own, weights = blocks.labels == block, (state.noise_variance[:, 0] * freedom) ** -0.5
        left, values = truncated_svd(residual, min(_MOST_AT_ONCE, size), rng, own * weights)
        variances = (own * _cell_units(state, target) ** 2 / freedom) @ residual.transpose_times(left) ** 2
        found.append(
            left[:, (values > 1 + np.sqrt(size / freedom[own].mean())) & (variances > least)] * np.sqrt(state.freedom)
        )
    return found


def _joined(state: CaviState, born: CaviState) -> CaviState:
    """The scores' covariance is left for the next step to set."""
    fields = "inclusion", "mean", "variance", "scores", "slab_variance", "barred"
    if state.barred is None:
        state = state._replace(barred=np.zeros(state.slab_variance.shape, dtype=bool))
    both: dict[str, Any] = {name: np.hstack([getattr(state, name), getattr(born, name)]) for name in fields}
    return state._replace(**both)
