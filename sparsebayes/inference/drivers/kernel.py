"""The adapter from a pure ``init`` and ``step`` to NumPyro's ``MCMC``."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.infer
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

# If ArviZ is imported first, its lazy import of NumPyro can leave this unset, and its own from_numpyro needs it.
numpyro.infer.initialization = import_module("numpyro.infer.initialization")


class Call(NamedTuple):
    """The model's arguments."""

    args: tuple
    kwargs: dict


class KernelState(NamedTuple):
    """Any field can be asked for with ``extra_fields``."""

    z: dict[str, jax.Array]
    inner: Any
    rng_key: jax.Array
    i: jax.Array
    potential_energy: jax.Array  # minus the model's log density at ``z``, up to a constant


class Kernel(MCMCKernel):
    """A subclass gives ``_start``, ``_step`` and ``_observed``. ``MCMC.run`` takes the model's arguments.

    ``MCMC`` reuses compiled steps for new data, so a step takes the data from the ``call`` that it is given.
    """

    _model: Callable

    @property
    def model(self) -> Callable:
        return self._model

    @property
    def sample_field(self) -> str:
        return "z"

    def init(self, rng_key: jax.Array, num_warmup: int, init_params: Any, model_args: tuple, model_kwargs: dict) -> Any:
        if init_params is not None:
            raise ValueError(f"{type(self).__name__} chooses its own start, and takes no init_params.")
        self._num_warmup, call = num_warmup, Call(model_args, model_kwargs)
        start = self._start(*model_args, **model_kwargs)

        def one_chain(key: jax.Array) -> KernelState:
            key, own = jax.random.split(key)
            return self._state(start(own), key, jnp.zeros((), int), call)

        return (one_chain if is_prng_key(rng_key) else jax.vmap(one_chain))(rng_key)

    def sample(self, state: KernelState, model_args: tuple, model_kwargs: dict) -> KernelState:
        call = Call(model_args, model_kwargs)

        def one_chain(state: KernelState) -> KernelState:
            key, own = jax.random.split(state.rng_key)
            return self._state(self._step(own, state.inner, call), key, state.i + 1, call)

        return (one_chain if is_prng_key(state.rng_key) else jax.vmap(one_chain))(state)

    def _state(self, inner: Any, key: jax.Array, count: jax.Array, call: Call) -> KernelState:
        sites, log_density = self._observed(inner, call)
        return KernelState(sites, inner, key, count, -log_density)

    def _start(self, *args: Any, **kwargs: Any) -> Callable[[jax.Array], Any]:
        """Check the arguments, and return a function from a key to a chain's first state."""
        raise NotImplementedError

    def _step(self, key: jax.Array, inner: Any, call: Call) -> Any:
        raise NotImplementedError

    def _observed(self, inner: Any, call: Call) -> tuple[dict[str, jax.Array], jax.Array]:
        """The sites, and their log density."""
        raise NotImplementedError
