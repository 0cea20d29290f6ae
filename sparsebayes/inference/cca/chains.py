"""Running the tempered sampler from the search's candidates, or NUTS in its place."""

from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs
from scipy import sparse

from ...models.rayleigh import rayleigh_quotient
from ..compiled import CompiledAdvance, raw_key
from ..sampling import Chains, Schedule, sample, warm_up
from ..stock import Bound
from ..tempering import Ladder
from . import tempering
from .pairs import PairDraws
from .problem import TEMPERATURES, Prior, Views
from .search import Candidates

GOOD_CANDIDATE = 5.0  # nats below the best
ROUND_SIZE = 100


def settings_for(n_features: int) -> tempering.Settings:
    """The paper's batch of 100, grown so that a few iterations still visit every indicator."""
    return tempering.Settings(batch=min(n_features, max(100, n_features // 5)))


def starting_weights(candidates: Candidates, count: int, prior: Prior) -> np.ndarray:
    """Different good candidates where there are several, so that R-hat can fail, at the prior's usual length."""
    good = candidates.weights[candidates.objective >= candidates.objective[0] - GOOD_CANDIDATE]
    weights = good[np.arange(count) % len(good)]
    return (
        weights
        * np.sqrt(np.count_nonzero(weights, axis=1) / prior.slab_precision / np.sum(weights**2, axis=1))[:, None]
    )


def first_state(weights: np.ndarray, views: Views, prior: Prior, n_slots: int) -> tempering.CcaState:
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


def warmed_up(
    views: Views, starts: np.ndarray, prior: Prior, n_slots: int, schedule: Schedule, rng: np.random.Generator
) -> tuple:
    states = tuple((raw_key(rng), first_state(start, views, prior, n_slots)) for start in starts)
    return warm_up(states, _advance(views, prior, tuning=True), ROUND_SIZE, schedule)


def sample_tempering(
    views: Views, candidates: Candidates, prior: Prior, n_slots: int, schedule: Schedule, rng: np.random.Generator
) -> PairDraws:
    states = warmed_up(views, starting_weights(candidates, schedule.num_chains, prior), prior, n_slots, schedule, rng)
    chains = sample(Chains(states), _advance(views, prior, tuning=False), ROUND_SIZE, schedule)
    if chains.interrupted:  # the pairs must have equally many draws
        raise KeyboardInterrupt
    draws = chains.joint_draws()
    positions, values = (draws[name].reshape(-1, n_slots) for name in ("positions", "weights"))
    draw, slot = np.nonzero(positions >= 0)
    weights = sparse.csr_array(
        (values[draw, slot], (draw, positions[draw, slot])), shape=(len(values), len(views.rows))
    )
    return PairDraws(weights, draws["quotient"], chains.totals["visits"])


def sample_nuts(
    views: Views, candidates: Candidates, prior: Prior, schedule: Schedule, rng: np.random.Generator
) -> PairDraws:
    starts = starting_weights(candidates, schedule.num_chains, prior)
    model = Bound(rayleigh_quotient, *views.dense(), **{name: float(value) for name, value in prior._asdict().items()})
    with jax.enable_x64(True):
        runs = [
            _nuts_chain(model, {"included": (start != 0).astype(int), "values": start}, raw_key(rng), *schedule[:2])
            for start in starts
        ]
        draws = {name: np.stack([run[name] for run in runs]) for name in ("weights", "quotient")}
    visits = np.eye(len(TEMPERATURES))[0] * draws["quotient"].size
    return PairDraws(sparse.csr_array(draws["weights"].reshape(-1, len(views.rows))), draws["quotient"], visits)


@partial(jax.jit, static_argnums=(3, 4))
def _nuts_chain(model: Bound, first: dict, key: jax.Array, num_warmup: int, num_samples: int) -> dict:
    kernel = DiscreteHMCGibbs(NUTS(model), modified=True)
    mcmc = MCMC(kernel, num_warmup=num_warmup, num_samples=num_samples, progress_bar=False)
    mcmc.run(key, init_params=first)
    return mcmc.get_samples()


def _advance(views: Views, prior: Prior, tuning: Any) -> Any:
    data = tempering.Data(views, prior, tuning)
    return CompiledAdvance(tempering.step, _observe, data, settings_for(len(views.rows)), ROUND_SIZE)


def _observe(state: tempering.CcaState, info: tempering.CcaInfo) -> dict[str, jax.Array]:
    return {"positions": state.positions, "weights": state.weights, "quotient": info.quotient, "visits": info.visits}
