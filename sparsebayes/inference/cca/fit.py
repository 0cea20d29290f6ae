"""The entry point of sparse CCA: prepare the views, fit each pair's model, and summarise the posteriors."""

from typing import TYPE_CHECKING

import numpy as np

from ...errors import Notes
from ...posterior.result import new_seed
from .model_selection import fit_pairs
from .prepare import prepare
from .problem import Options, Problem
from .rayleigh_start import target_and_starts
from .result import CcaResult
from .summary import summarise

if TYPE_CHECKING:
    from .coupling import MeetingTimes


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> CcaResult:
    """Return the canonical pairs of the two tables."""
    seed, notes = new_seed(rng), Notes()
    data = prepare(problem, options, notes)
    pairs = fit_pairs(data, options, seed, rng)
    return summarise(pairs, problem, data, options, seed, notes)


def meeting_times(
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    *,
    n_pairs: int,
    lag: int | None,
    max_iter: int | None,
    random_start: bool,
) -> "MeetingTimes":
    """Return when each of ``n_pairs`` couples of tempered chains met, on the first canonical pair."""
    from . import coupling

    views = prepare(problem, options._replace(method="tempering"), Notes()).compact
    p, (target, starts) = len(views.rows), target_and_starts(views, options, len(problem.values))
    lag, max_iter = lag or p, max_iter or 100 * p + 1000
    return coupling.meeting_times(
        target, starts, rng, n_pairs=n_pairs, lag=lag, max_iter=max_iter, random_start=random_start
    )
