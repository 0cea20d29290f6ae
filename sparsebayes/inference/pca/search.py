"""Starts, restarts and the choice of rank around PX-CAVI."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...data.linalg import truncated_svd, varimax
from ...data.matrix import Matrix
from ..ascent import Control, Run, ascend
from . import px_cavi
from .prior import Prior
from .px_cavi import CaviState
from .turns import best_turns

PILOT_ITERATIONS, MOST_TURNS = 6, 3
FIRST_AUTO_RANK, MAX_AUTO_RANK = 8, 50


class Start(NamedTuple):
    scores: np.ndarray
    noise_variance: Any


def principal_start(
    matrix: Matrix, rank: int, prior: Prior, rng: np.random.Generator, columns: np.ndarray | None = None
) -> Start:
    """Scores of unit variance from ordinary PCA, and the variance that it leaves."""
    n, p = matrix.degrees_of_freedom, matrix.shape[1]
    svd = truncated_svd(matrix, rank, rng, columns)
    used = min(rank, n - 1, p - 1)
    left = matrix.column_squares.sum() - np.sum(svd.values[:used] ** 2)
    return Start(svd.left * np.sqrt(n), prior.best_noise_variance(left, (n - used) * (p - used)))


def fit_px_cavi(
    matrix: Matrix, rank: int | None, prior: Prior, control: Control, rng: np.random.Generator, expanded: bool = True
) -> Run[CaviState]:
    """Fit up to ``rank`` components, or as many as raise the ELBO where it is ``None``."""
    climb = partial(climb_from, matrix, prior, control, expanded)
    # One dimension must be left over, or noise could not be told from signal.
    n, p = matrix.degrees_of_freedom, matrix.shape[1]
    limit = max(1, min(p - 1, min(MAX_AUTO_RANK, n // 2) if rank is None else min(rank, n - 1)))
    rank = min(FIRST_AUTO_RANK, limit) if rank is None else limit
    best = run = _fit_up_to(matrix, rank, prior, climb, rng)
    while run.state.mean.shape[1] == rank < limit:
        rank = min(2 * rank, limit)
        run = _fit_up_to(matrix, rank, prior, climb, rng)
        best = max(best, run, key=lambda run: run.objective)
    return try_turns(matrix, prior, control, expanded, best)


def _fit_up_to(matrix: Matrix, rank: int, prior: Prior, climb: Callable, rng: np.random.Generator) -> Run[CaviState]:
    run = climb(principal_start(matrix, rank, prior, rng))
    if run.state.mean.shape[1] == rank:
        return run
    # A weak component that ordinary PCA loses in the noise still raises its few features' variances.
    columns = run.state.inclusion.max(axis=1, initial=0.0) > 0.5
    others = np.argsort(np.where(columns, np.inf, -matrix.column_squares))
    columns[others[: max(2 * rank, matrix.shape[0] // 4)]] = True
    if columns.all():
        return run
    start = principal_start(matrix, rank, prior, rng, columns)._replace(noise_variance=run.state.noise_variance)
    second = climb(start)
    return second if second.objective > run.objective + 0.01 else run


def first_state(matrix: Matrix, rank: int, prior: Prior, rng: np.random.Generator) -> CaviState:
    """A start for other algorithms, on the axes that the prior prefers."""
    states = _turned_starts(matrix, principal_start(matrix, rank, prior, rng), prior)
    return max(states, key=lambda state: px_cavi.step(state, matrix, prior)[1].objective)


def _turned_starts(matrix: Matrix, start: Start, prior: Prior) -> list[CaviState]:
    state = px_cavi.init(matrix, prior, *start)
    if (prior.support, prior.slab) == ("shared", "normal") or state.mean.shape[1] == 1:
        return [state]
    # These priors prefer some axes to others, and steps turn the axes only slowly.
    return [state, px_cavi.init(matrix, prior, start.scores @ varimax(state.loadings), start.noise_variance)]


def climb_from(matrix: Matrix, prior: Prior, control: Control, expanded: bool, start: Start) -> Run[CaviState]:
    """Try each orientation of ``start`` briefly, and finish the best."""
    states = _turned_starts(matrix, start, prior)
    pilot = control if len(states) == 1 else control._replace(max_iter=min(PILOT_ITERATIONS, control.max_iter))
    runs = [keep_climbing(matrix, prior, pilot, expanded, Run(state, [], np.inf, False)) for state in states]
    return keep_climbing(matrix, prior, control, expanded, max(runs, key=lambda run: run.objective))


def keep_climbing(
    matrix: Matrix, prior: Prior, control: Control, expanded: bool, run: Run[CaviState]
) -> Run[CaviState]:
    if run.converged or len(run.trace) >= control.max_iter:
        return run
    step = partial(px_cavi.step, matrix=matrix, prior=prior, expanded=expanded)
    move = partial(px_cavi.without_weakest, prior=prior)
    return ascend(step, run.state, control, extrapolate="mean", move=move, trace=run.trace)


def try_turns(matrix: Matrix, prior: Prior, control: Control, expanded: bool, run: Run[CaviState]) -> Run[CaviState]:
    """Restart from turned axes for as long as a short run from there beats the fit."""
    for _ in range(MOST_TURNS * (prior.support == "per_component")):
        state = run.state
        if not run.converged or (rotation := best_turns(state, prior)) is None:
            break
        start = px_cavi.init(matrix, prior, state.scores @ rotation, state.noise_variance)
        pilot = control._replace(max_iter=min(2 * PILOT_ITERATIONS, control.max_iter))
        turned = keep_climbing(matrix, prior, pilot, expanded, Run(start, [], np.inf, False))
        if turned.objective < run.objective + 0.01:
            break
        run = keep_climbing(matrix, prior, control, expanded, turned)
    return run
