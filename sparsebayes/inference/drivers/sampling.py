"""The driver for samplers: chains side by side, bounded memory, progress, and runs that can be continued."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import numpy as np

from ...data.threads import one_blas_thread, worker_count
from ...posterior.diagnostics import Check, chain_checks
from ...posterior.result import Convergence
from .progress import progress_bar

STORED_VALUES = 2**22  # of one variable, over all chains
FEWEST_STORED = 100  # draws over all chains, whatever their size

# Takes a chain's state and a number of steps; returns the new state and arrays with a row per step.
type Advance = Callable[[Any, int], tuple[Any, dict[str, np.ndarray]]]


class Schedule(NamedTuple):
    num_warmup: int = 500
    num_samples: int = 1000
    num_chains: int = 4
    progress: bool = False
    n_jobs: int | None = None

    def convergence(self, identified: list[np.ndarray], stats: dict, n_draws: int | None = None) -> Convergence:
        """Judged on the draws of ``identified`` quantities. Chains with fewer ``n_draws`` than planned were stopped."""
        planned, checks = self.num_warmup + self.num_samples, chain_checks(identified, stats.get("diverging"))
        n_iter = planned if n_draws is None else self.num_warmup + n_draws
        if n_iter < planned:
            checks = [Check("iterations", n_iter, planned, False, "sampling was interrupted"), *checks]
        return Convergence(kind="mcmc", n_iter=n_iter, checks=checks)


class Samples(NamedTuple):
    """Arrays whose first two axes are chain and draw."""

    values: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]


class Stored(NamedTuple):
    """Every ``stride``-th draw. The stride doubles whenever the draws outgrow the budget."""

    rounds: tuple[np.ndarray, ...] = ()  # each (chain, draw, ...)
    stride: int = 1

    def every(self, stride: int) -> np.ndarray:
        draws = np.concatenate(self.rounds, axis=1)
        return draws if stride == self.stride else draws[:, :: stride // self.stride].copy()

    def extended(self, new: list[np.ndarray], n_before: int) -> "Stored":
        added = np.stack([chain[-n_before % self.stride :: self.stride] for chain in new])
        stored, size = Stored((*self.rounds, added), self.stride), len(new) * new[0][0].size
        count = sum(each.shape[1] for each in stored.rounds)
        while count * size > STORED_VALUES and count * len(new) >= 2 * FEWEST_STORED:
            stored, count = Stored((stored.every(2 * stored.stride),), 2 * stored.stride), (count + 1) // 2
        return stored


class Chains(NamedTuple):
    states: tuple
    n_draws: int = 0  # in each chain, after warm-up
    totals: dict[str, np.ndarray] = {}  # noqa: RUF012
    stored: dict[str, Stored] = {}  # noqa: RUF012
    interrupted: bool = False

    def mean(self, name: str) -> np.ndarray:
        """Over every draw of every chain."""
        return self.totals[name] / (self.n_draws * len(self.states))

    def means(self) -> dict[str, np.ndarray]:
        return {name: self.mean(name) for name in self.totals}

    def draws(self, name: str) -> np.ndarray:
        """As many as were stored, by chain and draw."""
        return self.stored[name].every(self.stored[name].stride)

    def joint_draws(self) -> dict[str, np.ndarray]:
        """The iterations at which every variable was stored."""
        stride = max(stored.stride for stored in self.stored.values())
        return {name: stored.every(stride) for name, stored in self.stored.items()}

    def extended(self, states: tuple, results: tuple[dict, ...], averaged_only: Collection[str]) -> "Chains":
        totals: dict[str, Any] = {}
        stored = {}
        for name in results[0]:
            new = [result[name] for result in results]
            totals[name] = self.totals.get(name, 0.0) + sum(chain.sum(axis=0) for chain in new)
            if name not in averaged_only:
                stored[name] = self.stored.get(name, Stored()).extended(new, self.n_draws)
        return Chains(states, self.n_draws + len(new[0]), totals, stored)


def steps_per_round(values_per_step: int) -> int:
    """Enough to hide Python's overhead; few enough to hold in memory, and to answer Ctrl-C at once."""
    return int(np.clip(2**20 // values_per_step, 1, 50))


@contextmanager
def _runner(advance: Advance, n_chains: int, n_jobs: int | None) -> Iterator[Callable[[tuple, int], Any]]:
    """Advances all chains: on threads, or on the joblib back end that the user has chosen."""
    backend = joblib.parallel.get_active_backend(prefer="threads")[0]
    if n_jobs == 1 or getattr(backend, "supports_sharedmem", False):
        # joblib's own threads poll for results, which would cost more than a short round.
        # BLAS's threads would spin on the cores that the chains need.
        with one_blas_thread(), ThreadPoolExecutor(worker_count(n_jobs, n_chains)) as pool:
            yield lambda states, size: pool.map(advance, states, [size] * n_chains)
    else:
        with joblib.Parallel(n_jobs or -1, max_nbytes=None, batch_size=1) as parallel:
            yield lambda states, size: parallel(joblib.delayed(advance)(state, size) for state in states)


def warm_up(states: tuple, advance: Advance, round_size: int, schedule: Schedule) -> tuple:
    n_steps = schedule.num_warmup
    with (
        _runner(advance, len(states), schedule.n_jobs) as run,
        progress_bar("Warming up", schedule.progress, n_steps) as bar,
    ):
        for done in range(0, n_steps, round_size):
            size = min(round_size, n_steps - done)
            states = tuple(state for state, _ in run(states, size))
            bar.update(size)
    return states


def sample(
    chains: Chains, advance: Advance, round_size: int, schedule: Schedule, averaged_only: Collection[str] = ()
) -> Chains:
    """Draw until each chain has ``schedule.num_samples``. Ctrl-C returns the rounds that all chains finished."""
    chains = chains._replace(interrupted=False)
    with (
        _runner(advance, len(chains.states), schedule.n_jobs) as run,
        progress_bar("Sampling", schedule.progress, schedule.num_samples - chains.n_draws) as bar,
    ):
        try:
            while (size := min(round_size, schedule.num_samples - chains.n_draws)) > 0:
                states, results = zip(*run(chains.states, size), strict=True)
                chains = chains.extended(states, results, averaged_only)
                bar.update(size)
        except KeyboardInterrupt:
            if chains.n_draws < 8:
                raise
            return chains._replace(interrupted=True)
    return chains


def advance_from_step(step: Callable) -> Advance:
    """For chains that are a generator and a state. ``step(rng, state)`` returns the next, and what to keep."""

    def advance(chain: tuple, n_steps: int) -> tuple[Any, dict[str, np.ndarray]]:
        (rng, state), rows = chain, []
        for _ in range(n_steps):
            state, row = step(rng, state)
            rows.append(row)
        return (rng, state), {name: np.array([row[name] for row in rows]) for name in rows[0]}

    return advance


def sample_on_host(
    step: Callable,
    first: Any,
    values_per_step: int,
    schedule: Schedule,
    rng: np.random.Generator,
    averaged_only: Collection[str],
) -> Chains:
    """Warm up and sample, with a step as ``advance_from_step`` takes it."""
    advance = advance_from_step(step)
    size, states = steps_per_round(values_per_step), tuple((own, first) for own in rng.spawn(schedule.num_chains))
    return sample(Chains(warm_up(states, advance, size, schedule)), advance, size, schedule, averaged_only)
