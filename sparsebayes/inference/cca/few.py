"""A pair with a few features in each view: finding it, and sampling its posterior."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, hyp0f1, ive

from ...models.canonical_terms import LARGEST_CORRELATION, SIZE_DECAY
from ..drivers.sampling import Chains, Schedule, sample, warm_up
from . import few_loops
from .few_loops import TABLE_STEP, Grams, State
from .pairs import PairDraws
from .seeds import Seeker, strongest
from .target import Views

MOST_SAMPLED = 600  # features of a view, the rest of which have no chance worth the name
_PARTNERS = 15  # of each seed, which a search of a wider view considers
_WEIGHT_COST = 1.5  # in nats, about, of fitting one more weight
_GOOD_CANDIDATE, _SAME_PAIR, _SCREENING_CANDIDATES = 5.0, 0.5, 5
_ROUND_SIZE = 250


class Found(NamedTuple):
    """Local optima among the ``kept`` features, best first."""

    kept: list[np.ndarray]
    grams: Grams
    objective: np.ndarray
    states: list[State]


class Few:
    """``n`` is the number of samples, and ``room`` the most features in a pair."""

    def __init__(self, views: Views, n: int, room: int) -> None:
        self._n_x, self._freedom, self._room = views.n_x, float(n - 1), max(room, 2)
        self._rows, self._deflated = [views.rows[part] for part in views.split()], views.deflated_rows()
        self._sizes = np.array([len(own) for own in self._rows])
        self._whole = [own @ own.T if len(own) <= MOST_SAMPLED else None for own in self._rows]
        self._seeker = Seeker(*self._deflated) if self._sizes.max() > MOST_SAMPLED else None

    def statistic(self, order: np.ndarray) -> float:
        """How well the search does with Y's samples in this order."""
        return float(self._search(order).objective[0])

    def find(self) -> Found:
        found = self._search(order := np.arange(self._rows[0].shape[1]))
        if self._seeker is None:
            return found
        starts = [self._full(found, state) for state in found.states[:_SCREENING_CANDIDATES]]
        kept = [_largest(self._promise(side, starts), MOST_SAMPLED) for side in range(2)]
        grams = self._grams(kept, order)
        states = [
            state._replace(
                slots=np.stack([np.searchsorted(kept[side], found.kept[side][state.slots[side]]) for side in range(2)])
            )
            for state in found.states[: len(starts)]
        ]
        return Found(kept, grams, found.objective[: len(starts)], states)

    def sample(self, found: Found, schedule: Schedule, rng: np.random.Generator, sweeps: int = 1) -> PairDraws:
        """Chains start at different optima of one pair, so that R-hat can fail. A draw takes so many ``sweeps``."""
        variates = np.array([self._full(found, state)[0] @ self._rows[0] for state in found.states])
        good = (found.objective >= found.objective[0] - _GOOD_CANDIDATE) & (np.abs(variates @ variates[0]) > _SAME_PAIR)
        starts, counts = np.flatnonzero(good), np.arange(self._room + 1)
        table = _evidence_table(
            self._room, int((self._freedom / (1 - LARGEST_CORRELATION**2)) ** 0.25 / TABLE_STEP) + 2
        )
        priors = (
            counts * np.log(SIZE_DECAY)
            + gammaln(counts + 1)
            + gammaln(np.maximum(self._sizes[:, None] - counts, 0) + 1)
        )

        def advance(chain: tuple, steps: int) -> tuple[Any, dict[str, np.ndarray]]:
            own, state, rho = chain[0], State(*(each.copy() for each in chain[1])), chain[2]
            drawn = few_loops.sample(own, found.grams, state, rho, self._freedom, table, priors, steps, sweeps)
            return (own, state, drawn[2][-1, 0]), dict(zip(("slots", "weights", "numbers"), drawn, strict=True))

        first = [found.states[starts[number % len(starts)]] for number in range(schedule.num_chains)]
        states = tuple(
            zip(rng.spawn(len(first)), first, [self._correlation(found, state) for state in first], strict=True)
        )
        chains = sample(Chains(warm_up(states, advance, _ROUND_SIZE, schedule)), advance, _ROUND_SIZE, schedule)
        if chains.interrupted:  # the pairs must have equally many draws
            raise KeyboardInterrupt
        draws = chains.joint_draws()
        slots, values = (draws[name].reshape(-1, 2, self._room) for name in ("slots", "weights"))
        draw, side, at = np.nonzero(slots >= 0)
        columns = np.concatenate([found.kept[0], self._n_x + found.kept[1]])[
            slots[draw, side, at] + side * len(found.kept[0])
        ]
        weights = sparse.csr_array((values[draw, side, at], (draw, columns)), (len(slots), self._sizes.sum()))
        return PairDraws.untempered(weights, draws["numbers"][..., 1], draws["numbers"][..., 2])

    def _search(self, order: np.ndarray) -> Found:
        if self._seeker is None:
            grams = self._grams(kept := [np.arange(size) for size in self._sizes], order)
            seeds = strongest(grams.across[0])
        else:
            seeds, (x, y) = self._seeker(order), self._deflated
            partners = y[seeds[1]][:, order] @ x.T, x[seeds[0]][:, np.argsort(order)] @ y.T
            kept = [
                np.union1d(own, _largest(np.abs(pulls), _PARTNERS)) if whole is None else np.arange(len(whole))
                for own, pulls, whole in zip(seeds, partners, self._whole, strict=True)
            ]
            grams, seeds = self._grams(kept, order), np.stack(list(map(np.searchsorted, kept, seeds)))
        costs = np.log(self._sizes) + _WEIGHT_COST
        objective, *parts = few_loops.search(grams, seeds, self._freedom, costs, self._room)
        best = np.argsort(-objective, kind="stable")
        return Found(kept, grams, objective[best], [State(*(part[at] for part in parts)) for at in best])

    def _grams(self, kept: list[np.ndarray], order: np.ndarray) -> Grams:
        x, y = (
            (own := rows[at]) @ own.T if whole is None else whole
            for rows, at, whole in zip(self._rows, kept, self._whole, strict=True)
        )
        across = self._deflated[0][kept[0]] @ self._deflated[1][kept[1]].take(order, axis=1).T
        return Grams((x, y), (across, across.T.copy()))

    def _full(self, found: Found, state: State) -> list[np.ndarray]:
        """Each view's weights, for all its features."""
        return [
            np.bincount(kept[slots[:k]], weights[:k], size)
            for kept, size, k, slots, weights in zip(found.kept, self._sizes, *state, strict=True)
        ]

    def _correlation(self, found: Found, state: State) -> float:
        x, y = (weights @ rows for weights, rows in zip(self._full(found, state), self._deflated, strict=True))
        return float(np.clip(x @ y, 0.01, 0.999))

    def _promise(self, side: int, starts: list[list[np.ndarray]]) -> np.ndarray:
        """How well each feature could stand in for one of a start's, or add to them."""
        rows, promise = self._rows[side], np.zeros(self._sizes[side])
        for weights in starts:
            pulls = self._deflated[side] @ (weights[1 - side] @ self._deflated[1 - side])
            residual = pulls - (r := pulls @ weights[side]) * (rows @ (weights[side] @ rows))
            own = np.maximum(np.abs(pulls), np.abs(residual) / np.sqrt(max(1 - r * r, 1e-6)))
            promise = np.maximum(promise, np.where(weights[side] != 0, np.inf, own))
        return promise


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions that are among a row's ``count`` largest, in order."""
    count = min(count, values.shape[-1])
    return np.unique(np.argpartition(-values, count - 1, axis=-1)[..., :count])


@cache
def _evidence_table(room: int, length: int) -> np.ndarray:
    """For each size of set: the log mean of ``exp(x cos(angle))`` over its directions, less x."""
    x, half = (TABLE_STEP * np.arange(length)) ** 4, np.maximum(np.arange(room + 1), 1)[:, None] / 2
    small, large = np.minimum(x, 50.0), np.clip(x, 50.0, 1e9)
    bessel = gammaln(half) - (half - 1) * np.log(np.maximum(x, 50.0) / 2) + np.log(ive(half - 1, large))
    return np.where(x < 50, np.log(hyp0f1(half, small**2 / 4)) - x, bessel - np.log(np.maximum(x, 1e9) / 1e9) / 2)
