"""From a fit's linear functions of one or two tables to a list of features, and the predictor that uses only those."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from ...data.folds import assign_folds
from ...data.matrix.incomplete import IncompleteMatrix, dense_with_nan, observed_moments
from ...data.matrix.operator import Matrix, column_moments, dense
from ...data.memory import require_memory
from ...errors import Notes
from ..record import Kept, Record
from .covariance import Covariances
from .greedy import Search

FOLDS, REPEATS = 4, 5
MOST_SAMPLES = 5000  # that the search uses
MOST_STAND_INS = 5
WEAKEST_STAND_IN, LEAST_TAKEN_OVER = 0.5, 0.7  # its correlation with a feature; the share of that one's part
_PATIENCE, _SMALLEST_RISE = 15, 0.002  # steps without which the share counts as level


class Source(NamedTuple):
    """One table. On complete data, ``outputs`` is ``values @ weights`` and a constant."""

    values: Any
    weights: np.ndarray
    outputs: np.ndarray
    candidates: np.ndarray  # a mask of the features that the fit found
    metric: np.ndarray  # by which errors in the outputs are weighed
    factors: np.ndarray  # scores that explain much of the table


class PanelOptions(NamedTuple):
    length: int | None
    keep: float
    most: int
    include: np.ndarray  # positions
    excluded: np.ndarray  # a mask


class Predictor(Record):
    mean: Annotated[np.ndarray, Kept("listed")]
    covariance: Annotated[np.ndarray, Kept("listed", "other_listed")]
    coef: Annotated[np.ndarray, Kept("listed", "output")]
    offset: Annotated[np.ndarray, Kept("table", "output")]

    def outputs(self, values: np.ndarray, own: np.ndarray, table: int) -> np.ndarray:
        """From the ``own`` listed features. A missing cell gets its expectation given the sample's others."""
        centred, covariance = values - self.mean[own], self.covariance[np.ix_(own, own)]
        gaps = np.isnan(centred)
        for pattern in np.unique(gaps[gaps.any(axis=1)], axis=0):
            rows = (gaps == pattern).all(axis=1)
            regression = _solve(covariance[np.ix_(~pattern, ~pattern)], covariance[np.ix_(~pattern, pattern)])
            centred[np.ix_(rows, pattern)] = centred[np.ix_(rows, ~pattern)] @ regression
        return centred @ self.coef[own] + self.offset[table]


class Panel(Record):
    table: Annotated[np.ndarray, Kept("listed")]  # which of the fit's tables each feature is in
    position: Annotated[np.ndarray, Kept("listed")]
    share_kept: Annotated[np.ndarray, Kept("listed")]
    frequency: Annotated[np.ndarray, Kept("listed")]
    stand_ins: Annotated[np.ndarray, Kept("listed", "stand_in")]  # positions, padded with -1
    predictor: Predictor


def find_panel(
    sources: list[Source], goals: list[PanelOptions], total: int | None, rng: np.random.Generator, notes: Notes
) -> Panel:
    """With a ``total`` length, the tables share it so that the product of their kept shares is largest."""
    searches = [_new_search(source, goal, rng) for source, goal in zip(sources, goals, strict=True)]
    if total is None:
        lengths = [_grow(search, goal, notes) for search, goal in zip(searches, goals, strict=True)]
    else:
        lengths = _shared_lengths(searches, goals, total)
    for search, length in zip(searches, lengths, strict=True):
        search.cut(length)
    lists = [search.chosen[0] for search in searches]
    stability = [_stability(search, goal.excluded) for search, goal in zip(searches, goals, strict=True)]
    return Panel(
        table=np.repeat(np.arange(len(lists)), lengths),
        position=np.concatenate(lists),
        share_kept=np.concatenate([np.array(search.shares, dtype=float) for search in searches]),
        frequency=np.concatenate([frequency for frequency, _ in stability]),
        stand_ins=np.concatenate([stand_ins for _, stand_ins in stability]),
        predictor=join_predictors(
            [fit_predictor(source, listed) for source, listed in zip(sources, lists, strict=True)]
        ),
    )


def standardized(values: Any) -> tuple[Matrix, np.ndarray]:
    """With gaps at the mean, so that a feature is worth less for having them. Also each feature's scale."""
    has_gaps = np.isnan(values.sum())
    moments = observed_moments(values := dense_with_nan(values)) if has_gaps else column_moments(values)
    scale = np.where(moments.sum_squares > 0, np.sqrt(moments.sum_squares / values.shape[0]), np.inf)
    return (IncompleteMatrix if has_gaps else Matrix)(values, moments, scale, np.ones(len(scale), dtype=bool)), scale


def _new_search(source: Source, goal: PanelOptions, rng: np.random.Generator) -> Search:
    n, p = source.values.shape
    rows: Any = slice(None) if n <= MOST_SAMPLES else np.sort(rng.choice(n, MOST_SAMPLES, replace=False))
    n, count, longest = min(n, MOST_SAMPLES), 1 + FOLDS * REPEATS, goal.length or goal.most
    needed = count * (12 * p + n * (2 * longest + 3 * len(source.metric))) + 6 * p * longest
    require_memory(needed, "The shortlist", "Ask for a shorter one.")
    matrix, scale = standardized(source.values if n == source.values.shape[0] else source.values[rows])
    folds = [assign_folds(n, FOLDS, rng) for _ in range(REPEATS)]
    taken = np.array([np.ones(n, dtype=bool), *(fold != k for fold in folds for k in range(FOLDS))])
    sizes, axes = np.linalg.eigh(source.metric)
    root = axes * np.sqrt(np.maximum(sizes, 0.0))
    weights = source.weights @ root * np.where(np.isfinite(scale), scale, 0.0)[:, None]
    # What the user rules out may need a substitute that the fit had no use for.
    eligible = (source.candidates | (source.candidates & goal.excluded).any()) & ~goal.excluded
    search = Search(Covariances(matrix, source.factors[rows], taken), weights, source.outputs[rows] @ root, eligible)
    for position in goal.include.tolist() if source.candidates.any() else ():
        search.step(position)
    return search


def _grow(search: Search, goal: PanelOptions, notes: Notes) -> int:
    """The length that the goal asks for. The search may have gone beyond it."""
    shares, least = search.shares, len(search.shares)
    if goal.length is not None:
        while len(shares) < goal.length and search.step():
            pass
        return len(shares)
    while not (shares and shares[-1] >= goal.keep) and len(shares) < goal.most and search.step():
        if len(shares) > least + _PATIENCE and max(shares) < max(shares[:-_PATIENCE]) + _SMALLEST_RISE:
            break
    if not shares or shares[-1] >= min(goal.keep, 1 - 1e-9):
        return len(shares)
    length = max(least, 1 + int(np.argmax(np.array(shares) >= max(shares) - _SMALLEST_RISE)))
    reason = f"is limited to {goal.most} features" if len(shares) == goal.most else "gains nothing from more features"
    notes.add(f"The shortlist keeps {shares[length - 1]:.0%}, not {goal.keep:.0%}, because it {reason}.")
    return length


def _shared_lengths(searches: list[Search], goals: list[PanelOptions], total: int) -> list[int]:
    least = [len(search.shares) for search in searches]
    for search, goal in zip(searches, goals, strict=True):
        _grow(search, goal._replace(length=total), Notes())
    first, second = ([0.0, *np.maximum(search.shares, 1e-6)] for search in searches)
    total = min(total, len(first) + len(second) - 2)
    splits = [(k, total - k) for k in range(least[0], len(first)) if least[1] <= total - k < len(second)]
    return list(max(splits, key=lambda split: first[split[0]] * second[split[1]]))


def _stability(search: Search, excluded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often each listed feature or a stand-in is chosen, and its best stand-ins. One feature stands in for one."""
    listed, others = search.chosen[0], search.chosen[1:]
    stand_ins = np.full((len(listed), MOST_STAND_INS), -1)
    if not len(listed):
        return np.empty(0), stand_ins
    correlation, share = search.replacements()
    worth = np.where(
        (np.abs(correlation) >= WEAKEST_STAND_IN) & (share >= LEAST_TAKEN_OVER) & ~excluded, np.abs(correlation), 0.0
    )
    hits, uses = np.zeros(len(listed)), worth.copy()
    worth[np.arange(len(listed)), listed] = 2.0 * len(listed)
    for other in (chosen[chosen >= 0] for chosen in others):
        rows, columns = linear_sum_assignment(worth[:, other], maximize=True)
        hits[rows] += worth[rows, other[columns]] > 0
        uses[rows, other[columns]] += uses[rows, other[columns]] > 0
    for row, own in enumerate(uses):
        best = np.flatnonzero(own)[np.argsort(-own[own > 0], kind="stable")[:MOST_STAND_INS]]
        stand_ins[row, : len(best)] = best
    return hits / len(others), stand_ins


def fit_predictor(source: Source, listed: np.ndarray) -> Predictor:
    """On every sample. Gaps are filled from the factors, so that the coefficients suit complete samples."""
    values, n = np.array(dense(source.values[:, listed]), dtype=float), len(source.outputs)
    basis, unseen = np.column_stack([np.ones(n), source.factors[:, : n // 4]]), np.zeros(len(listed))
    for at in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = ~np.isnan(values[:, at])
        fitted = basis @ np.linalg.lstsq(basis[seen], values[seen, at])[0]
        unseen[at] = np.mean(~seen) * np.mean((values[:, at] - fitted)[seen] ** 2)
        values[~seen, at] = fitted[~seen]
    mean, offset = values.mean(axis=0), source.outputs.mean(axis=0)
    if not len(listed):
        return Predictor(mean=mean, covariance=np.empty((0, 0)), coef=source.weights[:0], offset=offset[None])
    covariances = Covariances(Matrix.centred(values), source.factors, np.ones((1, n), dtype=bool))
    products = covariances.with_features(np.hstack([values - mean, source.outputs - offset]).T[None])[0]
    noise = covariances.noise[0] + unseen
    covariance = products[: len(listed)] + np.diag(noise)
    coef = _solve(covariance, products[len(listed) :].T + noise[:, None] * source.weights[listed])
    return Predictor(mean=mean, covariance=covariance, coef=coef, offset=offset[None])


def held_out_r2(source: Source) -> float:
    """Of the predictor that uses all of a narrow table's features."""
    n, listed = len(source.outputs), np.arange(source.values.shape[1])
    errors, spread = np.empty((2, *source.outputs.shape))
    for held in (np.arange(n) % FOLDS == k for k in range(FOLDS)):
        rest = source._replace(
            values=source.values[~held], outputs=source.outputs[~held], factors=source.factors[~held]
        )
        predictor = fit_predictor(rest, listed)
        errors[held] = source.outputs[held] - predictor.outputs(source.values[held], listed, 0)
        spread[held] = source.outputs[held] - predictor.offset
    return float(1 - np.sum(errors @ source.metric * errors) / max(np.sum(spread @ source.metric * spread), 1e-300))


def join_predictors(parts: list[Predictor]) -> Predictor:
    stacked = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ("mean", "coef", "offset")}
    return Predictor(covariance=block_diag(*(part.covariance for part in parts)), **stacked)


def _solve(covariance: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Whatever the features' units, and though some be constant or collinear."""
    inverse_sd = np.where((variance := np.diag(covariance)) > 0, np.maximum(variance, 1e-300) ** -0.5, 0.0)[:, None]
    return inverse_sd * (
        np.linalg.pinv(inverse_sd * covariance * inverse_sd.T, rtol=1e-10, hermitian=True) @ (inverse_sd * right)
    )
