"""The door to sparse CCA: each pair is sought, sampled and tested after deflating those before."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import InputError, Notes, name_some
from ...posterior.draws import BUDGET, Draws, Variable
from ...posterior.result import Convergence, new_seed
from .pairs import Pair, PairDraws, summarise
from .problem import Options, Problem, Scaled, scaled
from .result import CcaResult
from .search import Candidates, find_candidates, likelihood_slope, permutation_p_value, with_fair_scale
from .target import TEMPERATURES, Target, Views

if TYPE_CHECKING:
    from .coupling import MeetingTimes

INTERVAL_CAVEAT = "This is a quasi-posterior: its intervals and inclusion probabilities are not calibrated exactly."
_MOST_NUTS_FEATURES = 500


class _Found(NamedTuple):
    pairs: list[Pair]
    p_values: list[float]
    scales: list[float]


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> CcaResult:
    seed, data = new_seed(rng), scaled(problem, options, notes := Notes())
    found = _find_pairs(data, options, data.n, rng, notes)
    return _result(found, problem, data, options, seed, notes)


def meeting_times(
    problem: Problem, options: Options, rng: np.random.Generator, lag: int | None, max_iter: int | None, **others: Any
) -> "MeetingTimes":
    from . import coupling

    views = scaled(problem, options, Notes()).sampled
    p, start = len(views.rows), _search(views, options, len(problem.values))
    return coupling.meeting_times(*start, rng, lag=lag or p, max_iter=max_iter or 100 * p + 1000, **others)


def _search(views: Views, options: Options, n: int) -> tuple[Target, Candidates]:
    target = options.target(views, n)
    return (target, find_candidates(target)) if options.scale else with_fair_scale(target, n)


def _find_pairs(data: Scaled, options: Options, n: int, rng: np.random.Generator, notes: Notes) -> _Found:
    (views, tested), schedule, found = data[:2], options.schedule, _Found([], [], [])
    if options.method == "nuts" and len(views.rows) > _MOST_NUTS_FEATURES:
        raise InputError(f"method='nuts' takes at most {_MOST_NUTS_FEATURES} features. Use method='tempering'.")
    from . import chains, stock  # applying a saved fit needs no JAX

    for number in range(options.n_components):
        if number:
            views, tested = (each.without(found.pairs[-1].estimate, number - 1) for each in (views, tested))
        target, start = _search(views, options, n)
        if options.method == "nuts":
            pair = summarise(PairDraws.untempered(**stock.sample_nuts(target, start, schedule, rng).values), views)
        else:
            pair = summarise(chains.sample_tempering(target, start, schedule, rng), views)
            if target.n_slots < len(views.rows) and np.mean(np.diff(pair.draws.weights.indptr) == target.n_slots) > 0.2:
                notes.add(f"Pair {number + 1} often reached its limit of {target.n_slots} features (max_selected).")
        found.pairs.append(pair)
        found.scales.append(target.prior.scale)
        found.p_values.append(
            permutation_p_value(options.target(tested, n), options.n_permutations, rng, schedule.progress)
        )
    return found


def _result(found: _Found, problem: Problem, data: Scaled, options: Options, seed: int, notes: Notes) -> CcaResult:
    pairs, scales, n = found.pairs, np.array(found.scales), data.n
    # A pair means nothing if the one before it was chance.
    p_values = np.maximum.accumulate(found.p_values)
    is_found, correlations = p_values <= options.alpha, np.array([pair.correlation for pair in pairs])
    weights, inclusion = np.zeros((2, len(pairs), len(data.mean)))
    weights[:, data.varying], inclusion[:, data.varying] = zip(*(pair[:2] for pair in pairs), strict=True)
    x_weights, y_weights = np.split((weights / data.sd).T, [problem.n_x])
    x_inclusion, y_inclusion = np.split(inclusion.T.copy(), [problem.n_x])
    draws, convergence = _stored_draws(pairs, inclusion, is_found, problem.n_x, data, options)
    if len(constant := problem.features[~data.varying]):
        notes.alert(f"{len(constant)} constant feature(s) were left out and cannot be selected: {name_some(constant)}.")
    if not is_found.all():
        number = int(np.argmin(is_found))
        notes.alert(
            (f"Only {number} of the {len(pairs)} pairs were found" if number else "Nothing was found")
            + f": shuffled samples correlate about as well as pair {number + 1} (p = {p_values[number]:.2f})."
        )
    if is_found.any():
        notes.add(INTERVAL_CAVEAT)
    return CcaResult(
        convergence=convergence,
        x_weights=x_weights,
        y_weights=y_weights,
        x_inclusion_prob=x_inclusion,
        y_inclusion_prob=y_inclusion,
        inclusion_prob=inclusion,
        support=(inclusion > 0.5) & is_found[:, None],
        correlations=correlations,
        p_values=p_values,
        found=is_found,
        mean=data.mean,
        adjustment=data.adjustment,
        feature_types=problem.types,
        quantiles=data.quantiles,
        temperatures=TEMPERATURES.copy(),
        temperature_visits=np.array([pair.draws.visits for pair in pairs]),
        scales=scales,
        widening=np.maximum(scales / likelihood_slope(correlations, n), 1.0),
        scale_error=np.full(len(pairs), 1 / (2 * n)),
        stored_draws=draws,
        seed=seed,
        notes=notes.sentences,
        alerts=notes.alerts,
    )


def _stored_draws(
    pairs: list[Pair], inclusion: np.ndarray, is_found: np.ndarray, n_x: int, data: Scaled, options: Options
) -> tuple[Draws, Convergence]:
    """Keep as many features as the budget holds, the most often selected first."""
    columns, quotient = np.flatnonzero(data.varying), np.stack([pair.draws.quotient for pair in pairs], axis=-1)
    to_units = sparse.csr_array(
        (1 / data.sd[columns], (np.arange(len(columns)), columns)), (len(columns), len(data.sd))
    )
    room = max(BUDGET // quotient.size, 2 * options.max_selected * len(pairs))
    kept = np.sort(np.argsort(-inclusion.max(axis=0), kind="stable")[:room])
    weights = [(pair.draws.weights @ to_units)[:, kept].toarray() for pair in pairs]
    dense = np.stack(weights, axis=-1).reshape(*quotient.shape[:2], len(kept), len(pairs))
    identified = [dense[:, :, (inclusion.T[kept] > 0.3) & is_found], quotient[..., is_found]]
    variables, coords = {"correlation": Variable(("component",), quotient)}, {"component": np.arange(len(pairs))}
    for view, part in (("x", kept < n_x), ("y", kept >= n_x)):
        variables[f"{view}_weights"] = Variable((f"{view}_feature", "component"), dense[:, :, part])
        coords[f"{view}_feature"] = kept[part]
    return Draws("mcmc", variables, coords, {}).thinned(), options.schedule.convergence(identified, {})
