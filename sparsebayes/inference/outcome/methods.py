"""The steps that the sampler and expectation propagation both have, and the choice between the two."""

import numpy as np

from . import pilots
from . import prepare as sampler
from .ep import columns
from .ep import summarise as ep
from .ep.run import PropagatedRun, propagate
from .problem import Options, Problem
from .result import OutcomeResult
from .summarise import summarise

type Prepared = sampler.Prepared | columns.Prepared
type Run = pilots.Run | PropagatedRun

_MOST_SAMPLED_WORK = 2e10  # multiplications, for the eigendecomposition that the sampler starts with
_MOST_SAMPLED_ROWS = 10_000


def chosen_method(kind: str, n: int, p: int) -> str:
    """Classes need a prior that the sampler cannot take. Otherwise the sampler is used unless the data are large."""
    is_large = n * p * min(n, p) > _MOST_SAMPLED_WORK or (n > _MOST_SAMPLED_ROWS and n * p > 2**24)
    return "ep" if kind == "class" or is_large else "gibbs"


def prepare(problem: Problem, options: Options) -> Prepared:
    return columns.prepare(problem, options) if options.method == "ep" else sampler.prepare(problem, options)


def with_view_shares(problem: Problem, options: Options) -> Problem:
    """The sampler needs the views' shares in advance, where expectation propagation learns them on its way."""
    return problem if options.method == "ep" else pilots.with_view_shares(problem, options)


def with_group_scale(prepared: Prepared, problem: Problem, options: Options, rng: np.random.Generator) -> Prepared:
    """The same holds for the scale of the random intercepts."""
    if isinstance(prepared, columns.Prepared):
        return prepared
    return pilots.with_group_scale(prepared, problem, options, rng)


def run_method(prepared: Prepared, options: Options, rng: np.random.Generator, briefly: bool = False) -> Run:
    if isinstance(prepared, columns.Prepared):
        return propagate(prepared, options)
    return (pilots.sample_briefly if briefly else pilots.sample)(prepared, options, rng)


def result_of(run: Run, seed: int, rng: np.random.Generator) -> OutcomeResult:
    if isinstance(run, PropagatedRun):
        return ep.summarise(run, seed)
    return summarise(run.posterior, run.prepared, run.target, seed, rng)
