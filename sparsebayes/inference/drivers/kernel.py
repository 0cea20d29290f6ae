"""The adapter from a pure ``init`` and ``step`` to NumPyro's ``MCMC``."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import jax
import numpyro.infer
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

# If ArviZ is imported first, its lazy import of NumPyro can leave this unset, and its own from_numpyro needs it.
numpyro.infer.initialization = import_module("numpyro.infer.initialization")


class KernelState(NamedTuple):
    z: dict[str, jax.Array]
    inner: Any
    rng_key: jax.Array


class Kernel(MCMCKernel):
    """A subclass gives ``_start``, ``_step`` and ``_sites``. ``MCMC.run`` takes the model's arguments."""

    _model: Callable
    _vectorized = False

    @property
    def model(self) -> Callable:
        return self._model

    @property
    def sample_field(self) -> str:
        return "z"

    def init(self, rng_key: jax.Array, num_warmup: int, init_params: Any, model_args: tuple, model_kwargs: dict) -> Any:
        if init_params is not None:
            raise ValueError(f"{type(self).__name__} chooses its own start, and takes no init_params.")
        self._num_warmup = num_warmup
        start = self._start(*model_args, **model_kwargs)

        def one_chain(key: jax.Array) -> KernelState:
            key, own = jax.random.split(key)
            inner = start(own)
            return KernelState(self._sites(inner), inner, key)

        self._vectorized = not is_prng_key(rng_key)
        return (jax.vmap(one_chain) if self._vectorized else one_chain)(rng_key)

    def sample(self, state: KernelState, model_args: tuple, model_kwargs: dict) -> KernelState:
        def one_chain(state: KernelState) -> KernelState:
            key, own = jax.random.split(state.rng_key)
            inner = self._step(own, state.inner)
            return KernelState(self._sites(inner), inner, key)

        return (jax.vmap(one_chain) if self._vectorized else one_chain)(state)

    def _start(self, *args: Any, **kwargs: Any) -> Callable[[jax.Array], Any]:
        """Keep the problem, and return a function from a key to a chain's first state."""
        raise NotImplementedError

    def _step(self, key: jax.Array, inner: Any) -> Any:
        raise NotImplementedError

    def _sites(self, inner: Any) -> dict[str, jax.Array]:
        raise NotImplementedError
