"""Birth moves, which add factors of one small view that a start from all features loses in a large view's noise.

A candidate is a singular vector of a block's whitened residuals whose singular value exceeds the Marchenko-Pastur edge,
``1 + √(p_b / n)``. It is kept if a short run with it raises the ELBO.
"""

from functools import partial
from typing import Any

import numpy as np

from ..drivers.ascent import Control, Run
from ..latent import cavi
from ..latent.cavi import CaviState
from ..latent.restarts import continue_ascent
from ..latent.svd import truncated_svd
from .target import Target

_MAX_ROUNDS, _MAX_PER_BLOCK = 3, 3
_TRIAL_ITERATIONS, _MIN_GAIN = 21, 1.0  # a trial's length, and the rise in the ELBO that it must give
_REPLACEMENT_RATIO = 2.0  # times the smallest factor's variance, for a new one to take its place at the limit


def with_birth_moves(
    target: Target, control: Control, limit: int, run: Run[CaviState], rng: np.random.Generator
) -> Run[CaviState]:
    """Return the fit with factors added from each block's residuals, for as long as that raises the ELBO."""
    optimise = partial(continue_ascent, target, control, True)
    for _ in range(_MAX_ROUNDS * (target.prior.blocks is not None)):
        state = run.state
        min_variance = _REPLACEMENT_RATIO * _variances(state, target).min() if state.mean.shape[1] >= limit else 0.0
        if not (scores := np.hstack(found := _candidates(state, target, min_variance, rng))).size:
            break
        born = cavi.init(target, scores, state.noise_variance, state.working_response)
        # At the limit, a large view that wants more factors would take a new one over.
        held_at_zero = np.repeat(~np.eye(len(found), dtype=bool), [each.shape[1] for each in found], axis=1) & bool(
            min_variance
        )
        born = born._replace(
            held_at_zero=held_at_zero, inclusion=born.inclusion * (1 - target.prior.per_feature(held_at_zero))
        )
        start = Run(_joined(state, born), [], np.inf, False)
        trial = continue_ascent(
            target, control._replace(max_iter=min(control.max_iter, _TRIAL_ITERATIONS)), True, start
        )
        if trial.state.mean.shape[1] <= state.mean.shape[1] or trial.objective < run.objective + _MIN_GAIN:
            break
        run = optimise(trial)
        if run.state.mean.shape[1] > limit:  # each view has the same total variance, and so the same claim
            keep = np.sort(np.argsort(-_variances(run.state, target))[:limit])
            run = optimise(Run(cavi.select_components(run.state, keep, target.prior), [], np.inf, False))
    return run


def _cell_units(state: CaviState, target: Target) -> np.ndarray:
    """Return what takes each feature's working response to the matrix's units, (p,)."""
    units = np.ones(len(state.mean))
    if target.binary is not None and state.working_response is not None:
        at = target.binary.columns
        units[at] = state.working_response.precision * np.sqrt(
            target.matrix.column_variance[at] / target.binary.variance
        )
    return units


def _variances(state: CaviState, target: Target) -> np.ndarray:
    """Return the variance of the standardised data that each factor explains, (k,)."""
    return _cell_units(state, target) ** 2 @ state.loadings**2


def _candidates(state: CaviState, target: Target, min_variance: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Return each block's candidate scores, (n, candidates), which each explain a variance over ``min_variance``."""
    blocks = target.prior.blocks
    assert blocks is not None
    residual = cavi.working_matrix(state, target).minus_where_observed(state.scores, state.loadings.T)
    df, found = np.broadcast_to(target.matrix.column_df, len(state.mean)), []
    for block, size in enumerate(map(int, blocks.sizes)):
        in_block, weights = blocks.labels == block, (state.noise_variance[:, 0] * df) ** -0.5
        left, values = truncated_svd(residual, min(_MAX_PER_BLOCK, size), rng, in_block * weights)
        variances = (in_block * _cell_units(state, target) ** 2 / df) @ residual.transpose_times(left) ** 2
        found.append(
            left[:, (values > 1 + np.sqrt(size / df[in_block].mean())) & (variances > min_variance)] * np.sqrt(state.df)
        )
    return found


def _joined(state: CaviState, born: CaviState) -> CaviState:
    """Return a state with the factors of both. The scores' covariance is left for the next step to set."""
    fields = "inclusion", "mean", "variance", "scores", "slab_variance", "held_at_zero"
    if state.held_at_zero is None:
        state = state._replace(held_at_zero=np.zeros(state.slab_variance.shape, dtype=bool))
    both: dict[str, Any] = {name: np.hstack([getattr(state, name), getattr(born, name)]) for name in fields}
    return state._replace(**both)
