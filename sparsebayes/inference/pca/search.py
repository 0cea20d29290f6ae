"""Starts, restarts and the choice of rank around PX-CAVI."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..drivers.ascent import Control, Run
from ..latent import cavi
from ..latent.cavi import CaviState
from ..latent.climbing import FIRST_AUTO_RANK, Start, climb_from, try_turns, turned_starts
from ..latent.svd import truncated_svd
from ..latent.target import Target

MAX_AUTO_RANK = 50


def principal_start(target: Target, rank: int, rng: np.random.Generator, columns: np.ndarray | None = None) -> Start:
    """Scores of unit variance from ordinary PCA, and the variance that it leaves."""
    matrix = target.matrix
    n, p = matrix.degrees_of_freedom, matrix.shape[1]
    svd = truncated_svd(matrix, rank, rng, columns)
    used = min(rank, n - 1, p - 1)
    left = matrix.column_squares.sum() - np.sum(svd.values[:used] ** 2)
    return Start(svd.left * np.sqrt(n), target.prior.best_noise_variance(left, (n - used) * (p - used)))


def fit_px_cavi(
    target: Target, rank: int | None, control: Control, rng: np.random.Generator, expanded: bool = True
) -> Run[CaviState]:
    """Fit up to ``rank`` components, or as many as raise the ELBO where it is ``None``."""
    climb = partial(climb_from, target, control, expanded)
    # One dimension must be left over, or noise could not be told from signal.
    n, p = target.matrix.degrees_of_freedom, target.matrix.shape[1]
    limit = max(1, min(p - 1, min(MAX_AUTO_RANK, n // 2) if rank is None else min(rank, n - 1)))
    rank = min(FIRST_AUTO_RANK, limit) if rank is None else limit
    best = run = _fit_up_to(target, rank, climb, rng)
    while run.state.mean.shape[1] == rank < limit:
        rank = min(2 * rank, limit)
        run = _fit_up_to(target, rank, climb, rng)
        best = max(best, run, key=lambda run: run.objective)
    return try_turns(target, control, expanded, best)


def _fit_up_to(target: Target, rank: int, climb: Callable, rng: np.random.Generator) -> Run[CaviState]:
    run = climb(principal_start(target, rank, rng))
    if run.state.mean.shape[1] == rank:
        return run
    # A weak component that ordinary PCA loses in the noise still raises its few features' variances.
    columns = run.state.inclusion.max(axis=1, initial=0.0) > 0.5
    others = np.argsort(np.where(columns, np.inf, -target.matrix.column_squares))
    columns[others[: max(2 * rank, target.matrix.shape[0] // 4)]] = True
    if columns.all():
        return run
    start = principal_start(target, rank, rng, columns)._replace(noise_variance=run.state.noise_variance)
    second = climb(start)
    return second if second.objective > run.objective + 0.01 else run


def first_state(target: Target, rank: int, rng: np.random.Generator) -> CaviState:
    """A start for other algorithms, on the axes that the prior prefers."""
    states = turned_starts(target, principal_start(target, rank, rng))
    return max(states, key=lambda state: cavi.step(state, target)[1].objective)
