"""The entry point of the outcome models: prepare the model, sample its posterior, and summarise the draws."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...data.threads import one_blas_thread
from ...errors import Notes
from ...posterior.result import new_seed
from .chains import sample_posterior
from .prepare import prepare
from .problem import Options, Problem
from .result import OutcomeResult, fingerprint
from .summarise import summarise
from .target import make_target

_SMALL_WORK = 1e9  # multiplications, under which BLAS loses more by its threads than it gains


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> OutcomeResult:
    (n, p), seed, notes = problem.X.shape, new_seed(rng), Notes()
    with one_blas_thread() if n * p * min(n, p) < _SMALL_WORK else nullcontext():
        prepared = prepare(problem, options, notes)
        target = make_target(prepared)
        posterior = sample_posterior(target, options.schedule, options.max_samples, rng)
        result = summarise(posterior, prepared, target, seed, rng)
        data_mark = fingerprint(result.outputs(problem.X, problem.covariates), problem.y)
    if not result.found:
        notes.alert("Nothing was found: the features explain no more of y than chance would, and are not used.")
    arguments = prepared.arguments
    if posterior.draws.n_active.max() == arguments.max_effects < np.count_nonzero(arguments.prior_odds):
        notes.add(
            f"The fit reached its limit of {arguments.max_effects} large effects. The rest are in the background."
        )
    return replace(result, data_mark=data_mark, notes=notes.sentences, alerts=notes.alerts)
