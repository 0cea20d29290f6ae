"""Finding the pairs one after another, each with a few features or with many."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.threads import one_blas_thread
from ...errors import InputError, Notes
from ..drivers.sampling import Schedule
from .features import chances_of_relation, correlations
from .few import Few
from .judging import Folds, Study, Trial, joint_p_value
from .many import Axes, Many, Normal
from .pairs import Pair, PairDraws, summarise, with_standard_sign
from .problem import Options, Scaled
from .search import Candidates, find_candidates, likelihood_slope, permutation_p_value, with_fair_scale
from .target import Target, Views

_MOST_NUTS_FEATURES = 500
_IN_A_FOLD = Schedule(num_warmup=50, num_samples=200, num_chains=1, n_jobs=1)
_SWEEPS = (1, 4, 16)  # for each draw, in turn, until the chains agree
_CLEAR_SIGNAL = 4.0  # standard errors, that a pair of many features needs on held-out samples
_STAND_IN_WEIGHT = 3.0  # standard errors
_VARIATE_DRAWS, _LARGE_PRODUCT = 200, 2**22


class Finding(NamedTuple):
    """One pair. That of many features has a ``normal``, and its draws have no weights."""

    pair: Pair
    scale: float
    p_value: float
    held_out: float
    feature_correlations: np.ndarray
    feature_errors: np.ndarray
    normal: Normal | None = None


class _Choice(NamedTuple):
    pair: Pair
    scale: float
    trial: Trial
    normal: Normal | None = None


def find_pairs(data: Scaled, options: Options, seed: int, rng: np.random.Generator, notes: Notes) -> list[Finding]:
    (views, tested), n, findings = data[:2], data.n, list[Finding]()
    if options.method == "nuts" and len(views.rows) > _MOST_NUTS_FEATURES:
        raise InputError(f"method='nuts' takes at most {_MOST_NUTS_FEATURES} features. Use method='tempering'.")
    axes = [Axes.of(tested.rows[part], n) for part in tested.split()]
    # A generator of its own leaves the samplers' random numbers as they would be without it.
    folds = Folds(tested, axes, aside := np.random.default_rng(seed))
    for number in range(options.n_components):
        if options.is_papers:
            choice = _Choice(*_papers_pair(views, options, n, rng), folds.trial(partial(_papers_mode, options)))
            p_value = permutation_p_value(
                options.target(tested, n), options.n_permutations, rng, options.schedule.progress
            )
        else:
            # BLAS threads only get in each other's way on small products.
            with one_blas_thread() if tested.rows.size < _LARGE_PRODUCT else nullcontext():
                choice, p_value = _chosen_pair(data._replace(sampled=views, tested=tested), axes, folds, options, rng)
        pair, scale, trial, normal = choice
        room = options.room(len(views.rows), n)
        if normal is None and room < len(views.rows) and np.mean(np.diff(pair.draws.weights.indptr) >= room) > 0.2:
            notes.add(f"Pair {number + 1} often reached its limit of {room} features (max_selected).")
        own = views if normal is None else tested
        related = correlations(own, pair.estimate, _variate_draws(pair, normal, own, aside), n)
        findings.append(Finding(pair, scale, p_value, trial.correlation, *related, normal))
        if number + 1 < options.n_components:
            views, tested = (each.without(pair.estimate, number) for each in (views, tested))
            folds.deflate(trial)
    return findings


def papers_start(views: Views, options: Options, n: int) -> tuple[Target, Candidates]:
    target = options.target(views, n)
    return (target, find_candidates(target)) if options.scale else with_fair_scale(target, n)


def _papers_pair(views: Views, options: Options, n: int, rng: np.random.Generator) -> tuple[Pair, float]:
    from . import chains, numpyro_backend  # only these methods pay for importing JAX

    (target, start), schedule = papers_start(views, options, n), options.schedule
    if options.method == "nuts":
        values = numpyro_backend.sample_nuts(target, start, schedule, rng).values
        weights = sparse.csr_array(values["weights"].reshape(values["quotient"].size, -1))
        draws = PairDraws.untempered(weights, values["quotient"], target.log_density(weights, values["quotient"]))
    else:
        draws = chains.sample_tempering(target, start, schedule, rng)
    return summarise(draws, views), target.prior.scale


def _papers_mode(options: Options, study: Study) -> np.ndarray:
    return papers_start(study.features, options, max(study.n, 4))[1].weights[0]


def _few(views: Views, options: Options, n: int) -> Few:
    return Few(views, n, options.room(len(views.rows), n))


def _quick_few(options: Options, rng: np.random.Generator, study: Study) -> np.ndarray:
    few = _few(study.features, options, study.n)
    return summarise(few.sample(few.find(), _IN_A_FOLD, rng), study.features).estimate


def _chosen_pair(
    data: Scaled, axes: list[Axes], folds: Folds, options: Options, rng: np.random.Generator
) -> tuple[_Choice, float]:
    """And the p-value."""
    tested, n, schedule = data.tested, data.n, options.schedule
    coordinates = Views(np.vstack([own.coordinates for own in axes]), len(axes[0].coordinates), tested.bases)
    many, statistics, trials = Many(axes, coordinates), [], {}
    if options.method != "ridge":
        statistics.append(_few(tested, options, n).statistic)
        trials["few"] = folds.trial(partial(_quick_few, options, rng))
    if options.method != "gibbs":
        statistics.append(many.statistic)
        trials["many"] = folds.trial(Study.ridge_weights)
    p_value = joint_p_value(statistics, n, options.n_permutations, rng, schedule.progress)
    if (lead := _lead_of_many(trials, folds)) <= 0:
        for attempt in _few_attempts(data, options, rng):
            if agreed := p_value > options.alpha or not schedule.convergence(identified(attempt[0]), {}).failures:
                break
        # Where the chains settle on different sets, and many features do nearly as well, the features are not few.
        if agreed or lead < -_STAND_IN_WEIGHT:
            return _Choice(*attempt, trials["few"]), p_value
    return _spread_pair(many, tested, trials["many"], schedule, rng), p_value


def _few_attempts(data: Scaled, options: Options, rng: np.random.Generator) -> Iterator[tuple[Pair, float]]:
    """Ever longer runs, each with its scale."""
    if data.is_latent:
        yield _papers_pair(data.sampled, options, data.n, rng)
        return
    found = (few := _few(data.sampled, options, data.n)).find()
    for sweeps in _SWEEPS:
        pair = summarise(few.sample(found, options.schedule, rng, sweeps), data.sampled)
        yield pair, likelihood_slope(pair.correlation, data.n)


def _spread_pair(many: Many, views: Views, trial: Trial, schedule: Schedule, rng: np.random.Generator) -> _Choice:
    weights, n = with_standard_sign(many.weights(), views), views.rows.shape[1]
    (x, y), noise = views.variates(weights), rng.standard_normal((schedule.num_chains, schedule.num_samples))
    quotient = np.tanh(np.arctanh(np.clip(trial.correlation, -0.9999, 0.9999)) + noise / np.sqrt(n))
    draws = PairDraws.untempered(sparse.csr_array((quotient.size, len(weights))), quotient, -(noise**2) / 2)
    pair = Pair(weights, chances_of_relation(views, trial.variates, n), min(float(x @ y), 1.0), draws)
    return _Choice(pair, slope := likelihood_slope(trial.correlation, n), trial, many.normal(slope))


def identified(pair: Pair) -> list[np.ndarray]:
    """The draws on which a sampled pair's convergence is judged."""
    quotient = pair.draws.quotient
    return [
        pair.draws.weights[:, np.flatnonzero(pair.inclusion > 0.3)].toarray().reshape(*quotient.shape, -1),
        quotient,
    ]


def _lead_of_many(trials: dict[str, Trial], folds: Folds) -> float:
    """On held-out samples, in standard errors of the difference.

    That is often too close to call, so it also counts whether the many still correlate without the few.
    """
    if len(trials) == 1:
        return np.inf if "many" in trials else -np.inf
    few, many = trials.values()
    if many.correlation * np.sqrt(many.variates.shape[1]) < _CLEAR_SIGNAL * np.sqrt(max(1 - many.correlation**2, 0.0)):
        return -np.inf
    error = max(float(np.linalg.norm(many.influence - few.influence)), 1e-12)
    others = [
        own * (np.abs(lead) < 0.1 * np.abs(lead).max()) for own, lead in zip(many.weights, few.weights, strict=True)
    ]
    kept = np.clip(folds.judged(others).correlation / many.correlation, 0.0, 1.0)
    lead = (many.correlation - few.correlation) / error
    if kept < 0.5 and lead < _STAND_IN_WEIGHT:  # the many owe most of their correlation to the few
        return -np.inf
    return lead + _STAND_IN_WEIGHT * (2 * kept - 1)


def _variate_draws(pair: Pair, normal: Normal | None, views: Views, rng: np.random.Generator) -> np.ndarray:
    """Of both views, by draw and sample."""
    if normal is None:
        weights = pair.draws.weights[:: pair.draws.quotient.size // _VARIATE_DRAWS + 1]
    else:
        weights = pair.estimate + rng.standard_normal((_VARIATE_DRAWS, normal.factors.shape[1])) @ normal.factors.T
    return np.stack([weights[:, part] @ views.rows[part] for part in views.split()])
