"""Finding the pairs one after another, each with a few features or with many."""

from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import InputError, Notes
from ..drivers.sampling import Schedule, one_blas_thread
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


def find_pairs(data: Scaled, options: Options, seed: int, rng: np.random.Generator, notes: Notes) -> list[Finding]:
    (views, tested), n, findings = data[:2], data.n, list[Finding]()
    if options.method == "nuts" and len(views.rows) > _MOST_NUTS_FEATURES:
        raise InputError(f"method='nuts' takes at most {_MOST_NUTS_FEATURES} features. Use method='tempering'.")
    axes = [Axes.of(tested.rows[part], n) for part in tested.split()]
    # A generator of its own leaves the samplers' random numbers as they would be without it.
    folds = Folds(tested, axes, aside := np.random.default_rng(seed))
    for number in range(options.n_components):
        if options.is_papers:
            pair, scale, p_value = _papers_pair(views, tested, options, n, rng)
            trial, normal = folds.trial(partial(_papers_mode, options)), None
        else:
            # BLAS threads only get in each other's way on small products.
            with one_blas_thread() if tested.rows.size < _LARGE_PRODUCT else nullcontext():
                pair, p_value, trial, normal = _chosen_pair(views, tested, axes, folds, options, rng)
            scale = likelihood_slope(pair.correlation if normal is None else trial.correlation, n)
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


def _papers_pair(
    views: Views, tested: Views, options: Options, n: int, rng: np.random.Generator
) -> tuple[Pair, float, float]:
    from . import chains, stock  # only these methods pay for importing JAX

    (target, start), schedule = papers_start(views, options, n), options.schedule
    if options.method == "nuts":
        values = stock.sample_nuts(target, start, schedule, rng).values
        weights = sparse.csr_array(values["weights"].reshape(values["quotient"].size, -1))
        draws = PairDraws.untempered(weights, values["quotient"], target.log_density(weights, values["quotient"]))
    else:
        draws = chains.sample_tempering(target, start, schedule, rng)
    p_value = permutation_p_value(options.target(tested, n), options.n_permutations, rng, schedule.progress)
    return summarise(draws, views), target.prior.scale, p_value


def _papers_mode(options: Options, study: Study) -> np.ndarray:
    return papers_start(study.features, options, max(study.n, 4))[1].weights[0]


def _few(views: Views, options: Options, n: int) -> Few:
    return Few(views, n, options.room(len(views.rows), n))


def _quick_few(options: Options, rng: np.random.Generator, study: Study) -> np.ndarray:
    few = _few(study.features, options, study.n)
    return summarise(few.sample(few.find(), _IN_A_FOLD, rng), study.features).estimate


def _chosen_pair(
    views: Views, tested: Views, axes: list[Axes], folds: Folds, options: Options, rng: np.random.Generator
) -> tuple[Pair, float, Trial, Normal | None]:
    n, schedule = tested.rows.shape[1], options.schedule
    coordinates = Views(np.vstack([own.coordinates for own in axes]), len(axes[0].coordinates), tested.bases)
    many, statistics, trials = Many(axes, coordinates), [], {}
    if options.method != "ridge":
        statistics.append((few := _few(tested, options, n)).statistic)
        trials["few"] = folds.trial(partial(_quick_few, options, rng))
    if options.method != "gibbs":
        statistics.append(many.statistic)
        trials["many"] = folds.trial(Study.ridge_weights)
    p_value = joint_p_value(statistics, n, options.n_permutations, rng, schedule.progress)
    lead = _lead_of_many(trials, folds)
    if lead <= 0:
        few = few if views.rows is tested.rows else _few(views, options, n)
        found = few.find()
        for sweeps in _SWEEPS:
            pair = summarise(few.sample(found, schedule, rng, sweeps), views)
            agreed = p_value > options.alpha or not schedule.convergence(identified(pair), {}).failures
            if agreed:
                break
        # Where the chains settle on different sets, and many features do nearly as well, the features are not few.
        if agreed or lead < -_STAND_IN_WEIGHT:
            return pair, p_value, trials["few"], None
    weights, trial = with_standard_sign(many.weights(), tested), trials["many"]
    (x, y), shape = tested.variates(weights), (schedule.num_chains, schedule.num_samples)
    quotient = np.tanh(
        np.arctanh(np.clip(trial.correlation, -0.9999, 0.9999)) + (noise := rng.standard_normal(shape)) / np.sqrt(n)
    )
    draws = PairDraws.untempered(sparse.csr_array((quotient.size, len(weights))), quotient, -(noise**2) / 2)
    pair = Pair(weights, chances_of_relation(tested, trial.variates, n), min(float(x @ y), 1.0), draws)
    return pair, p_value, trial, many.normal(likelihood_slope(trial.correlation, n))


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
    return (many.correlation - few.correlation) / error + _STAND_IN_WEIGHT * (2 * kept - 1)


def _variate_draws(pair: Pair, normal: Normal | None, views: Views, rng: np.random.Generator) -> np.ndarray:
    """Of both views, by draw and sample."""
    if normal is None:
        weights = pair.draws.weights[:: pair.draws.quotient.size // _VARIATE_DRAWS + 1]
    else:
        weights = pair.estimate + rng.standard_normal((_VARIATE_DRAWS, normal.factors.shape[1])) @ normal.factors.T
    return np.stack([weights[:, part] @ views.rows[part] for part in views.split()])
