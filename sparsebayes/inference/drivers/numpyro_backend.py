"""Drivers for NumPyro's own SVI and NUTS, which compile once for all problems of one shape.

NumPyro's ``SVI.run`` and ``MCMC.run`` compile at every call. Here the model is an argument of long-lived functions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import SVI, init_to_uniform
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, constrain_fn, initialize_model, potential_energy
from numpyro.optim import Adam

from .ascent import Control, Run
from .compiled import TRACING, CompiledAdvance, raw_key
from .progress import progress_bar
from .sampling import Chains, Samples, Schedule, sample, steps_per_round, warm_up

STEPS_PER_ITERATION = 100
LEARNING_RATES = (0.05, 0.015, 0.005, 0.0015, 0.0005)
NUTS_STATS = ("diverging", "energy", "lp")


@jax.tree_util.register_pytree_node_class
class TracedPartial:
    """Like ``partial``, but JAX traces the arguments that are floats or arrays, and compares the rest by value."""

    def __init__(self, function: Callable, *args: Any, **keywords: Any) -> None:
        self.function, self.args, self.keywords = function, args, keywords

    def __call__(self, *args: Any) -> Any:
        return self.function(*self.args, *args, **self.keywords)

    def on(self, *args: Any) -> "TracedPartial":
        return TracedPartial(self.function, *self.args, *args, **self.keywords)

    def tree_flatten(self) -> tuple:
        fixed = {name: value for name, value in self.keywords.items() if isinstance(value, str | int)}
        traced = {name: value for name, value in self.keywords.items() if name not in fixed}
        return (self.args, traced), (self.function, tuple(fixed.items()))

    @classmethod
    def tree_unflatten(cls, fixed: tuple, traced: tuple) -> "TracedPartial":
        return cls(fixed[0], *traced[0], **traced[1], **dict(fixed[1]))


class Approximation(NamedTuple):
    """What to give ``SVI``. ``read(key, params)`` turns the guide's fitted parameters into the result."""

    model: Callable
    guide: Callable
    loss: Any
    read: Callable[[jax.Array, dict], Any] = lambda _, params: params


class _Block(NamedTuple):
    loss: float
    error: float


def run_svi(build: TracedPartial, control: Control, rng: np.random.Generator, *, warm_start: bool = False) -> Run[Any]:
    """Run Adam on ``build()``, an :class:`Approximation`, lowering its rate when a block of steps gains nothing.

    The fit has converged when that happens at the lowest rate. ``warm_start`` skips the two highest rates, which would
    throw a good start out of a narrow optimum.
    """
    trace: list[float] = []
    stage, previous, gain = 2 * warm_start, _Block(np.inf, 0.0), np.inf
    with jax.enable_x64(True), progress_bar("SVI", control.progress) as bar:
        build, key = jax.device_put(build), raw_key(rng)
        state = _in_turn(_first_svi_state, build, key)
        while stage < len(LEARNING_RATES) and len(trace) < control.max_iter:
            state, losses = _in_turn(_svi_block, build, state, LEARNING_RATES[stage])
            finite = np.asarray(losses)[np.isfinite(losses)]
            if len(finite) < STEPS_PER_ITERATION / 2:
                raise FloatingPointError("The SVI loss is not finite.")
            block = _Block(finite.mean(), np.diff(finite).std() / np.sqrt(len(finite)))
            gain = previous.loss - block.loss
            stage += gain < max(block.error, control.tol)
            trace.append(float(-block.loss))
            previous = block
            bar.update()
        result = jax.device_get(_in_turn(_read_svi, build, state))
    return Run(result, trace, float(gain), bool(stage == len(LEARNING_RATES)))


def _in_turn(compiled: Callable, *arguments: Any) -> Any:
    """Any call may have to trace the model. Its arithmetic goes on after the lock is let go."""
    with TRACING:
        return compiled(*arguments)


def _prepared(build: TracedPartial, key: jax.Array, learning_rate: Any = 0.0) -> tuple[SVI, Any, Callable]:
    """``init`` also sets up the guide. Where its state goes unused, the compiler drops the work."""
    model, guide, loss, read = build()
    svi = SVI(model, guide, Adam(learning_rate), loss)
    return svi, svi.init(key), read


@jax.jit
def _first_svi_state(build: TracedPartial, key: jax.Array) -> Any:
    return _strongly_typed(_prepared(build, key)[1])


@jax.jit
def _svi_block(build: TracedPartial, state: Any, learning_rate: float) -> tuple[Any, jax.Array]:
    svi = _prepared(build, state.rng_key, learning_rate)[0]
    return jax.lax.scan(lambda state, _: svi.stable_update(state), state, length=STEPS_PER_ITERATION)


@jax.jit
def _read_svi(build: TracedPartial, state: Any) -> Any:
    svi, _, read = _prepared(build, state.rng_key)
    return read(state.rng_key, svi.get_params(state))


def _strongly_typed(tree: Any) -> Any:
    """A first state with weak types would compile once more than the states after it."""
    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf, np.result_type(leaf)), tree)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _NutsTarget:
    model: TracedPartial
    num_warmup: int = field(metadata={"static": True})


def run_nuts(model: TracedPartial, start: Callable[[], dict], schedule: Schedule, rng: np.random.Generator) -> Samples:
    """Sample ``model()``. ``start()`` gives a chain's first values; sites that it lacks start at random."""
    with jax.enable_x64(True), TRACING:
        firsts = [
            _first_nuts_state(model, start(), raw_key(rng), schedule.num_warmup) for _ in range(schedule.num_chains)
        ]
        states = tuple((raw_key(rng), state) for state in jax.device_get(firsts))
    size = min(10, steps_per_round(sum(values.size for values in states[0][1].z.values())))
    advance = CompiledAdvance(_nuts_step, _observe_nuts, _NutsTarget(model, schedule.num_warmup), size)
    chains = sample(Chains(warm_up(states, advance, size, schedule)), advance, size, schedule)
    if chains.interrupted:
        raise KeyboardInterrupt
    draws = chains.joint_draws()
    stats = {name: draws.pop(name) for name in NUTS_STATS}
    return Samples(draws, stats)


def _nuts(model: TracedPartial, point: ParamInfo, key: jax.Array, num_warmup: int) -> tuple[Any, Callable]:
    first, step = hmc(partial(potential_energy, model, (), {}), algo="NUTS")
    return first(point, num_warmup, target_accept_prob=0.9, trajectory_length=None, rng_key=key), step


@partial(jax.jit, static_argnums=3)
def _first_nuts_state(model: TracedPartial, values: dict, key: jax.Array, num_warmup: int) -> Any:
    def start(site: dict | None = None) -> Any:
        return partial(start) if site is None else values[site["name"]] if site["name"] in values else anywhere(site)

    # Starting from draws of the prior would take several times as long to compile.
    anywhere, (key, own) = init_to_uniform(radius=1), jax.random.split(key)
    return _nuts(model, initialize_model(own, model, init_strategy=start).param_info, key, num_warmup)[0]


def _nuts_step(key: jax.Array, state: Any, target: _NutsTarget) -> tuple[Any, dict]:
    model, num_warmup = target.model, target.num_warmup
    state = _nuts(model, ParamInfo(state.z, state.potential_energy, state.z_grad), key, num_warmup)[1](state)
    return state, constrain_fn(model, (), {}, state.z, return_deterministic=True)


def _observe_nuts(state: Any, sites: dict) -> dict[str, jax.Array]:
    return sites | dict(zip(NUTS_STATS, (state.diverging, state.energy, -state.potential_energy), strict=True))
