"""Running CAVI from a start: its orientations, deletions of components, and large turns."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..drivers.ascent import Control, Run, ascend
from . import cavi
from .cavi import CaviState
from .rotations import varimax
from .target import Target
from .turns import best_turns

PILOT_ITERATIONS, MOST_TURNS = 6, 3
FIRST_AUTO_RANK = 8
# Among more factors, other starts and large turns cost as much as the fit, and hardly change it.
MOST_RESTARTED = 20


class Start(NamedTuple):
    scores: np.ndarray
    noise_variance: Any


def turned_starts(target: Target, start: Start) -> list[CaviState]:
    state = cavi.init(target, *start)
    if (target.prior.support, target.prior.slab) == ("shared", "normal") or state.mean.shape[1] == 1:
        return [state]
    # These priors prefer some axes to others, and steps turn the axes only slowly.
    loadings = state.loadings if target.prior.blocks is None else state.loadings / np.sqrt(state.noise_variance)
    turned = cavi.init(target, start.scores @ varimax(loadings), start.noise_variance)
    return [turned] if has_many_factors(target, state) else [state, turned]


def has_many_factors(target: Target, state: CaviState) -> bool:
    return target.prior.noise_rates is not None and state.mean.shape[1] > MOST_RESTARTED


def climb_from(target: Target, control: Control, expanded: bool, start: Start) -> Run[CaviState]:
    """Try each orientation of ``start`` briefly, and finish the best."""
    states = turned_starts(target, start)
    pilot = control if len(states) == 1 else control._replace(max_iter=min(PILOT_ITERATIONS, control.max_iter))
    runs = [keep_climbing(target, pilot, expanded, Run(state, [], np.inf, False)) for state in states]
    return keep_climbing(target, control, expanded, max(runs, key=lambda run: run.objective))


def keep_climbing(target: Target, control: Control, expanded: bool, run: Run[CaviState]) -> Run[CaviState]:
    if run.converged or len(run.trace) >= control.max_iter:
        return run
    step = partial(cavi.step, target=target, expanded=expanded, watched=not control.objective_scale)
    move = partial(cavi.without_weakest, prior=target.prior)
    if target.prior.noise_rates is not None:  # many factors turn slowly, each at a pace of its own
        return ascend(step, run.state, control, momentum=cavi.coast, move=move, trace=run.trace)
    return ascend(step, run.state, control, extrapolate="mean", move=move, trace=run.trace)


def try_turns(target: Target, control: Control, expanded: bool, run: Run[CaviState]) -> Run[CaviState]:
    """Restart from turned axes for as long as a short run from there beats the fit."""
    for _ in range(MOST_TURNS * (target.prior.support == "per_component")):
        state = run.state
        if (
            not run.converged
            or has_many_factors(target, state)
            or (rotation := best_turns(state, target.prior)) is None
        ):
            break
        start = cavi.init(target, state.scores @ rotation, state.noise_variance, state.sites)
        pilot = control._replace(max_iter=min(2 * PILOT_ITERATIONS, control.max_iter))
        turned = keep_climbing(target, pilot, expanded, Run(start, [], np.inf, False))
        if turned.objective < run.objective + 0.01:
            break
        run = keep_climbing(target, control, expanded, turned)
    return run
