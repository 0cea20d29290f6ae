"""A fitted outcome model in NumPyro's terms: its model function, a guide that replays its draws, and its prior."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro

from ..data.arrays import DenseOrSparse
from ..data.outcomes import OutcomeColumn, check_weights
from ..errors import InputError
from ..inference.outcome.prepare import ModelArguments
from ..inference.outcome.problem import Problem
from ..inference.outcome.result import OutcomeResult
from ..inference.outcome.rows import choose_rows
from ..models.guides.fitted import NumPyroFit
from ..models.guides.replay import ReplayGuide
from ..models.likelihoods import Likelihood
from ..models.outcome import sample_hyperparameters, sparse_outcome
from ..models.prepared import PreparedModel
from ..posterior.draws import BUDGET
from .prior_draws import draw_from_prior, numpy_draw

# From X, the covariates and which features are needed, to both on the fit's scale.
type Reader = Callable[[Any, Any, np.ndarray], tuple[DenseOrSparse, np.ndarray]]

_MIN_PRIOR_REPLICATES, _MAX_PRIOR_REPLICATES = 50, 200


def outcome_fit(result: OutcomeResult, read: Reader) -> NumPyroFit:
    if result.arguments is None or result.complete_draws is None:
        raise InputError("This fit was saved by a release that kept no draws of the background. Fit it again.")
    guide = ReplayGuide(result.complete_draws.by_site(np.random.default_rng([result.seed, 3])))
    return NumPyroFit(PreparedModel(sparse_outcome, partial(_prepare, read, result, result.arguments)), guide, {})


def outcome_prior(likelihood: Likelihood, arguments: ModelArguments) -> Callable[[], None]:
    """Return the model's hyperparameters, and the number of large effects that they imply, as a NumPyro function."""

    n_usable = arguments.n_usable

    def count_effects(rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
        return rng.binomial(n_usable, rate)

    def prior() -> None:
        drawn = sample_hyperparameters(likelihood, arguments.prior(likelihood), n_usable, "background_slab_size")
        numpyro.deterministic("background_size", drawn.background)
        numpyro.deterministic("n_effects", numpy_draw(count_effects, numpyro.prng_key(), (), drawn.inclusion_rate))

    return prior


def prior_replicates(
    result: OutcomeResult, arguments: ModelArguments, X: DenseOrSparse, covariates: np.ndarray
) -> np.ndarray:
    """Return outcomes for these samples that are simulated from the prior, of shape ``(1, draws, n_samples)``."""
    model = partial(sparse_outcome, likelihood=result.likelihood, **arguments.for_samples(X, result.mean, covariates))
    n_coefficients = len(result.mean) * result.likelihood.n_scores
    n_draws = int(np.clip(BUDGET // n_coefficients, _MIN_PRIOR_REPLICATES, _MAX_PRIOR_REPLICATES))
    return draw_from_prior(model, n_draws, result.seed, ["y"])["y"][None]


def _prepare(
    read: Reader,
    result: OutcomeResult,
    arguments: ModelArguments,
    X: Any,
    y: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
) -> dict[str, Any]:
    """Return the arguments of ``sparse_outcome`` for these data, on the scale and under the prior of the fit."""
    if any(isinstance(given, jax.core.Tracer) for given in (X, y, covariates, sample_weight)):
        raise InputError("This model takes its data outside jit. Inside, call model.func with what model.prepare gave.")
    likelihood = result.likelihood
    values, known = read(X, covariates, arguments.feature_scale > 0)
    given = arguments.for_samples(values, result.mean, known) | {"likelihood": likelihood}
    if y is None:
        return given
    y = likelihood.encode(likelihood.check(OutcomeColumn.of(X, y)))
    weight = np.ones(len(y)) if sample_weight is None else check_weights(X, sample_weight)
    used = np.flatnonzero(weight)
    problem = Problem(values[used], y[used], likelihood, known[used], weight[used], np.empty(0), np.empty(0))
    weight = weight * choose_rows(problem).weight_factor
    return given | {"y": y, "sample_weight": None if np.all(weight == 1) else weight}
