"""The posterior of ``models.sparse_canonical``: chains of the Gibbs sampler, started at the search's optima.

``sparse_gibbs_loops`` has the updates. In a view of over ``search.MAX_CANDIDATES`` features, they run on that many.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, hyp0f1, ive

from ...models.canonical_terms import LARGEST_CORRELATION, SIZE_DECAY
from ..drivers.sampling import Chains, Schedule, sample, warm_up
from .pairs import PairDraws
from .search import GOOD_OPTIMUM, WEIGHT_COST, StepwiseSearch
from .search_loops import Objective
from .sparse_gibbs_loops import TABLE_STEP, GibbsTarget, run_chain
from .subset_loops import ActiveSets
from .target import Views

_SAME_PAIR = 0.5  # the correlation of X's variates above which two optima are versions of one pair
_ROUND_SIZE = 250


class GibbsState(NamedTuple):
    rng: np.random.Generator
    active: ActiveSets
    rho: float


def likelihood_search(views: Views, n: int, max_active: int, size_decay: float, *, by_sample: bool) -> StepwiseSearch:
    """Return the search whose objective approximates the log posterior probability of a pair of subsets."""
    widths = np.array([views.n_x, len(views.rows) - views.n_x])
    costs = np.log(widths) + WEIGHT_COST - np.log(size_decay / SIZE_DECAY)
    return StepwiseSearch(views, Objective(float(n - 1), 0.0, costs), max_active, by_sample=by_sample)


class SparseGibbs:
    """The sampler for ``n`` samples and pairs of at most ``max_active`` features. Making it runs the search."""

    def __init__(self, views: Views, n: int, max_active: int, size_decay: float, *, by_sample: bool) -> None:
        search = likelihood_search(views, n, max_active, size_decay, by_sample=by_sample)
        optima, df = search.screened_optima(), float(n - 1)
        weights = [search.weights(optima, active) for active in optima.active_sets]
        variates = np.array([x_weights @ views.rows[: views.n_x] for x_weights, _ in weights])
        is_good = optima.objective >= optima.objective[0] - GOOD_OPTIMUM
        # Chains start at different optima of one pair, so that R-hat can fail.
        self._starts = [
            (optima.active_sets[at], float(np.clip(search.correlation(weights[at]), 0.01, 0.999)))
            for at in np.flatnonzero(is_good & (np.abs(variates @ variates[0]) > _SAME_PAIR))
        ]
        self._n_features = len(views.rows)
        self._candidates = optima.candidates[0], views.n_x + optima.candidates[1]
        sizes, widths = np.arange(max_active + 1), np.array([[views.n_x], [self._n_features - views.n_x]])
        log_set_prior = sizes * np.log(size_decay) + gammaln(sizes + 1) + gammaln(np.maximum(widths - sizes, 0) + 1)
        grid_length = int((df / (1 - LARGEST_CORRELATION**2)) ** 0.25 / TABLE_STEP) + 2
        self._target = GibbsTarget(optima.blocks, df, _evidence_table(max_active, grid_length), log_set_prior)

    def sample(self, schedule: Schedule, rng: np.random.Generator, n_sweeps: int = 1) -> PairDraws:
        """Return the draws of new chains, with ``n_sweeps`` sweeps for each draw."""
        target = self._target

        def advance(state: GibbsState, n_draws: int) -> tuple[GibbsState, dict[str, np.ndarray]]:
            active = ActiveSets(*(field.copy() for field in state.active))
            draws = run_chain(state.rng, target, active, state.rho, n_draws, n_sweeps)
            return GibbsState(state.rng, active, draws.rho[-1]), draws._asdict()

        states = tuple(
            GibbsState(chain_rng, *self._starts[chain % len(self._starts)])
            for chain, chain_rng in enumerate(rng.spawn(schedule.num_chains))
        )
        chains = sample(Chains(warm_up(states, advance, _ROUND_SIZE, schedule)), advance, _ROUND_SIZE, schedule)
        if chains.interrupted:  # the pairs must have equally many draws
            raise KeyboardInterrupt
        draws = chains.joint_draws()
        features, values = (np.concatenate(draws.pop(name)) for name in ("features", "weights"))
        draw, view, _ = slots = np.nonzero(features >= 0)
        columns = np.concatenate(self._candidates)[features[slots] + view * len(self._candidates[0])]
        weights = sparse.csr_array((values[slots], (draw, columns)), (len(features), self._n_features))
        return PairDraws(weights, visits=None, **draws)


@cache
def _evidence_table(max_active: int, length: int) -> np.ndarray:
    """Return ``GibbsTarget.log_evidence``. Row 0 is a copy of row 1, and is never used."""
    x, half = (TABLE_STEP * np.arange(length)) ** 4, np.maximum(np.arange(max_active + 1), 1)[:, None] / 2
    small, large = np.minimum(x, 50.0), np.clip(x, 50.0, 1e9)
    bessel = gammaln(half) - (half - 1) * np.log(np.maximum(x, 50.0) / 2) + np.log(ive(half - 1, large))
    return np.where(x < 50, np.log(hyp0f1(half, small**2 / 4)) - x, bessel - np.log(np.maximum(x, 1e9) / 1e9) / 2)
