"""Chains of the tempered sampler, started at the search's optima. ``tempering`` has the updates."""

import jax
import numpy as np
from scipy import sparse

from ..drivers.compiled import CompiledAdvance, raw_key
from ..drivers.sampling import Chains, Schedule, sample, warm_up
from ..general.tempering import Ladder
from . import tempering
from .pairs import PairDraws
from .rayleigh_start import Starts
from .target import TEMPERATURES, RayleighTarget
from .tempering import TemperedTarget, TemperingInfo, TemperingState

ROUND_SIZE = 100


def batch_size(n_features: int) -> int:
    """Return the number of indicators to update in an iteration: the paper's 100, or more if the views are wide."""
    return min(n_features, max(100, n_features // 5))


def initial_state(target: RayleighTarget, weights: np.ndarray) -> TemperingState:
    """Return a chain's state at these (p,) weights, at temperature 1."""
    views, prior, max_active = target
    selected, variates = np.flatnonzero(weights), views.variates(weights)
    padding, zeros = (0, max_active - len(selected)), np.zeros(len(TEMPERATURES))
    # Weights on the temperatures that offset the start's own energy leave Wang-Landau only a little to learn.
    deflated = [variate - basis @ (variate @ basis) for variate, basis in zip(variates, views.bases, strict=True)]
    cost = prior.sparsity * np.log(len(weights)) + np.log(prior.spike_precision / prior.slab_precision) / 2
    energy = prior.scale * 2 * (deflated[0] @ deflated[1]) / np.sum(variates**2) - cost * len(selected)
    log_weights, log_steps = energy / TEMPERATURES - energy, np.log(4 * TEMPERATURES / prior.scale)
    # These stay NumPy arrays, since JAX's would be single precision outside the driver.
    ladder: tuple = np.int64(0), log_weights, log_steps, zeros, zeros, np.float64(1)
    slots: tuple = np.pad(selected, padding, constant_values=-1), np.pad(weights[selected], padding)
    return TemperingState(slots[0], slots[1], Ladder(*ladder))


def warmed_up(target: RayleighTarget, weights: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> tuple:
    """Return a key and a tuned state for each row of starting ``weights``."""
    states = tuple((raw_key(rng), initial_state(target, start)) for start in weights)
    return warm_up(states, _advance(target, tuning=True), ROUND_SIZE, schedule)


def sample_tempering(target: RayleighTarget, start: Starts, schedule: Schedule, rng: np.random.Generator) -> PairDraws:
    """Return the draws at temperature 1."""
    states = warmed_up(target, start.for_chains(schedule.num_chains, target.prior), schedule, rng)
    chains = sample(Chains(states), _advance(target, tuning=False), ROUND_SIZE, schedule)
    if chains.interrupted:  # the pairs must have equally many draws
        raise KeyboardInterrupt
    draws = chains.joint_draws()
    positions, values = (draws[name].reshape(-1, target.max_active) for name in ("positions", "weights"))
    slots = np.nonzero(positions >= 0)
    weights = sparse.csr_array((values[slots], (slots[0], positions[slots])), (len(values), len(target.views.rows)))
    return PairDraws.of_rayleigh(weights, draws["quotient"], target.prior, chains.totals["visits"])


def tempered(target: RayleighTarget, tuning: bool) -> TemperedTarget:
    """Return the target in the form that the compiled step takes."""
    return TemperedTarget(target.views, target.prior, tuning, batch_size(len(target.views.rows)))


def _advance(target: RayleighTarget, tuning: bool) -> CompiledAdvance:
    return CompiledAdvance(tempering.step, _observe, tempered(target, tuning), ROUND_SIZE)


def _observe(state: TemperingState, info: TemperingInfo) -> dict[str, jax.Array]:
    return {"positions": state.positions, "weights": state.weights, "quotient": info.quotient, "visits": info.visits}
