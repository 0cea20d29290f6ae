"""Running the tempered sampler from the search's candidates."""

from typing import Any

import jax
import numpy as np
from scipy import sparse

from ..drivers.compiled import CompiledAdvance, raw_key
from ..drivers.sampling import Chains, Schedule, sample, warm_up
from ..general.tempering import Ladder
from . import tempering
from .pairs import PairDraws
from .search import Candidates
from .target import TEMPERATURES, Prior, Target

GOOD_CANDIDATE = 5.0  # nats below the best
ROUND_SIZE = 100


def batch_size(n_features: int) -> int:
    """The paper's 100, grown so that a few iterations still visit every indicator."""
    return min(n_features, max(100, n_features // 5))


def starting_weights(candidates: Candidates, count: int, prior: Prior) -> np.ndarray:
    """Different good candidates where there are several, so that R-hat can fail, at the prior's usual length."""
    good = candidates.weights[candidates.objective >= candidates.objective[0] - GOOD_CANDIDATE]
    weights = good[np.arange(count) % len(good)]
    return (
        weights
        * np.sqrt(np.count_nonzero(weights, axis=1) / prior.slab_precision / np.sum(weights**2, axis=1))[:, None]
    )


def first_state(target: Target, weights: np.ndarray) -> tempering.CcaState:
    views, prior, n_slots = target
    chosen, variates = np.flatnonzero(weights), views.variates(weights)
    padding, zeros = (0, n_slots - len(chosen)), np.zeros(len(TEMPERATURES))
    # Weights that offset the start's own energy leave Wang-Landau only a little to learn.
    deflated = [v - basis @ (v @ basis) for v, basis in zip(variates, views.bases, strict=True)]
    cost = prior.sparsity * np.log(len(weights)) + np.log(prior.spike_precision / prior.slab_precision) / 2
    energy = prior.scale * 2 * (deflated[0] @ deflated[1]) / np.sum(variates**2) - cost * len(chosen)
    ladder: Any = (
        np.int64(0),
        energy / TEMPERATURES - energy,
        np.log(4 * TEMPERATURES / prior.scale),
        zeros,
        zeros,
        np.float64(1),
    )
    slots: Any = np.pad(chosen, padding, constant_values=-1), np.pad(weights[chosen], padding)
    return tempering.CcaState(slots[0], slots[1], Ladder(*ladder))


def warmed_up(target: Target, starts: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> tuple:
    states = tuple((raw_key(rng), first_state(target, start)) for start in starts)
    return warm_up(states, _advance(target, tuning=True), ROUND_SIZE, schedule)


def sample_tempering(target: Target, start: Candidates, schedule: Schedule, rng: np.random.Generator) -> PairDraws:
    views, prior, n_slots = target
    states = warmed_up(target, starting_weights(start, schedule.num_chains, prior), schedule, rng)
    chains = sample(Chains(states), _advance(target, tuning=False), ROUND_SIZE, schedule)
    if chains.interrupted:  # the pairs must have equally many draws
        raise KeyboardInterrupt
    draws = chains.joint_draws()
    positions, values = (draws[name].reshape(-1, n_slots) for name in ("positions", "weights"))
    draw, slot = np.nonzero(positions >= 0)
    weights = sparse.csr_array(
        (values[draw, slot], (draw, positions[draw, slot])), shape=(len(values), len(views.rows))
    )
    return PairDraws(
        weights, draws["quotient"], chains.totals["visits"], target.log_density(weights, draws["quotient"])
    )


def tempered(target: Target, tuning: bool) -> tempering.Target:
    return tempering.Target(target.views, target.prior, tuning, batch_size(len(target.views.rows)))


def _advance(target: Target, tuning: bool) -> CompiledAdvance:
    return CompiledAdvance(tempering.step, _observe, tempered(target, tuning), ROUND_SIZE)


def _observe(state: tempering.CcaState, info: tempering.CcaInfo) -> dict[str, jax.Array]:
    return {"positions": state.positions, "weights": state.weights, "quotient": info.quotient, "visits": info.visits}
