"""The door to sparse CCA."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import Notes, name_some
from ...posterior.diagnostics import most_probable
from ...posterior.draws import BUDGET, Draws, Kind, Variable
from ...posterior.result import new_seed
from .finding import Finding, find_pairs, identified, papers_start
from .problem import Options, Problem, Scaled, scaled
from .result import CcaResult
from .search import likelihood_slope
from .target import TEMPERATURES

if TYPE_CHECKING:
    from .coupling import MeetingTimes

INTERVAL_CAVEAT = "This is a quasi-posterior: its intervals and inclusion probabilities are not calibrated exactly."
_MOST_IN_SETS, _MOST_NORMAL_DRAWN = 150, 300  # features


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> CcaResult:
    seed, data = new_seed(rng), scaled(problem, options, notes := Notes())
    return _result(find_pairs(data, options, seed, rng, notes), problem, data, options, seed, notes)


def meeting_times(
    problem: Problem, options: Options, rng: np.random.Generator, lag: int | None, max_iter: int | None, **others: Any
) -> "MeetingTimes":
    from . import coupling

    views = scaled(problem, options._replace(method="tempering"), Notes()).sampled
    p, start = len(views.rows), papers_start(views, options, len(problem.values))
    return coupling.meeting_times(*start, rng, lag=lag or p, max_iter=max_iter or 100 * p + 1000, **others)


def _result(
    findings: list[Finding], problem: Problem, data: Scaled, options: Options, seed: int, notes: Notes
) -> CcaResult:
    def by_feature(values: list[Any]) -> np.ndarray:
        full = np.zeros((len(findings), len(data.mean)))
        full[:, data.varying] = [np.broadcast_to(each, data.varying.sum()) for each in values]
        return full

    pairs, scales, n = [each.pair for each in findings], np.array([each.scale for each in findings]), data.n
    # A pair means nothing if the one before it was chance.
    p_values = np.maximum.accumulate([each.p_value for each in findings])
    is_found, correlations = p_values <= options.alpha, np.array([pair.correlation for pair in pairs])
    inclusion, related = (
        by_feature([pair.inclusion for pair in pairs]),
        by_feature([each.feature_correlations for each in findings]),
    )
    x_weights, y_weights = np.split((by_feature([pair.estimate for pair in pairs]) / data.sd).T, [problem.n_x])
    x_inclusion, y_inclusion = np.split(inclusion.T.copy(), [problem.n_x])
    x_correlations, y_correlations = np.split(related.T.copy(), [problem.n_x])
    kinds = np.array(["few" if each.normal is None else "many" for each in findings], dtype=object)
    draws = _stored_draws(
        findings, inclusion + np.abs(related) * (kinds == "many")[:, None], problem.n_x, data, options, seed
    )
    checked = [each for finding, found in zip(findings, is_found, strict=True) if found for each in _checked(finding)]
    convergence = options.schedule.convergence(checked or [np.zeros_like(pairs[0].draws.quotient)], {})
    _note(problem, data, p_values, kinds, options, notes)
    in_sets = np.sort(most_probable((inclusion * (kinds == "few")[:, None]).max(axis=0), _MOST_IN_SETS, 0.0))
    rows = data.sampled.rows[np.cumsum(data.varying)[in_sets] - 1]
    return CcaResult(
        convergence=replace(convergence, kind=draws.kind),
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
        filling=data.filling,
        feature_types=problem.types,
        quantiles=data.quantiles,
        temperatures=TEMPERATURES.copy(),
        temperature_visits=np.array([pair.draws.visits for pair in pairs]),
        scales=scales,
        widening=np.maximum(scales / likelihood_slope(correlations, n), 1.0),
        scale_error=np.full(len(pairs), 1 / (2 * n)),
        pair_kinds=kinds,
        cv_correlations=np.array([each.held_out for each in findings]),
        x_correlations=x_correlations,
        y_correlations=y_correlations,
        correlation_errors=by_feature([each.feature_errors for each in findings]),
        weight_sd=by_feature([0.0 if each.normal is None else each.normal.sd for each in findings]) / data.sd,
        set_features=in_sets,
        set_correlation=rows @ rows.T,
        stored_draws=draws,
        seed=seed,
        notes=notes.sentences,
        alerts=notes.alerts,
    )


def _checked(finding: Finding) -> list[np.ndarray]:
    return identified(finding.pair) if finding.normal is None else [finding.pair.draws.quotient]


def _note(
    problem: Problem, data: Scaled, p_values: np.ndarray, kinds: np.ndarray, options: Options, notes: Notes
) -> None:
    if len(constant := problem.features[~data.varying]):
        notes.alert(f"{len(constant)} constant feature(s) were left out and cannot be selected: {name_some(constant)}.")
    if not (is_found := p_values <= options.alpha).all():
        number = int(np.argmin(is_found))
        notes.alert(
            (f"Only {number} of the {len(kinds)} pairs were found" if number else "Nothing was found")
            + f": shuffled samples correlate about as well as pair {number + 1} (p = {p_values[number]:.2f})."
        )
    if (is_found & (kinds == "few")).any() and (options.is_papers or data.is_latent):
        notes.add(INTERVAL_CAVEAT)
    if len(spread := np.flatnonzero(is_found & (kinds == "many")) + 1):
        notes.add(
            f"Pair {' and '.join(map(str, spread))}: the association is spread over many features that stand in for "
            "each other. All have a weight, and those that correlate with the other view are selected. The shortlist "
            "says which few are enough."
        )


def _stored_draws(
    findings: list[Finding], importance: np.ndarray, n_x: int, data: Scaled, options: Options, seed: int
) -> Draws:
    """Keep as many features as the budget holds, the most important first."""
    quotient, rng = np.stack([each.pair.draws.quotient for each in findings], axis=-1), np.random.default_rng([seed, 1])
    is_sampled = np.array([each.normal is None for each in findings])
    room = BUDGET // quotient.size if is_sampled.all() else min(BUDGET // quotient.size, _MOST_NORMAL_DRAWN)
    # A sampled pair's intervals need the draws of its selected features.
    importance = importance + 2 * ((importance > 0.01) & is_sampled[:, None])
    importance = importance.max(axis=0)
    kept = np.sort(
        np.argsort(-importance, kind="stable")[
            : max(room, 2 * options.max_selected * len(findings), np.sum(importance > 2))
        ]
    )
    own = np.cumsum(data.varying)[kept] - 1  # a constant feature's are zeroed by its infinite sd
    weights = [_weight_draws(each, own, rng) / data.sd[kept] for each in findings]
    dense = np.stack(weights, axis=-1).reshape(*quotient.shape[:2], len(kept), len(findings))
    variables, coords = {"correlation": Variable(("component",), quotient)}, {"component": np.arange(len(findings))}
    for view, part in (("x", kept < n_x), ("y", kept >= n_x)):
        variables[f"{view}_weights"] = Variable((f"{view}_feature", "component"), dense[:, :, part])
        coords[f"{view}_feature"] = kept[part]
    sizes = sum(
        np.diff(each.pair.draws.weights.indptr) if each.normal is None else len(each.normal.own) for each in findings
    )
    stats = {
        "lp": np.sum([each.pair.draws.log_density for each in findings], axis=0),
        "n_weights": np.resize(sizes, quotient.shape[:2]),
    }
    kind: Kind = "mcmc" if is_sampled.any() else "laplace"
    return Draws(kind, variables, coords, stats).thinned()


def _weight_draws(finding: Finding, features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    pair, normal = finding.pair, finding.normal
    if normal is None:
        return pair.draws.weights[:, features].toarray()
    factors = normal.factors[features]
    squares, vectors = np.linalg.eigh(factors @ factors.T + np.diag(normal.own[features] ** 2))
    noise = rng.standard_normal((pair.draws.quotient.size, len(features)))
    return pair.estimate[features] + noise @ (vectors * np.sqrt(np.maximum(squares, 0.0))).T
