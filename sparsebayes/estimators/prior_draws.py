"""Draws from a prior that is a NumPyro function, for ArviZ's ``prior`` and ``prior_predictive`` groups.

Each such function runs once, so its time is mostly compilation. It is therefore compiled as one program with little
optimisation, and NumPy makes the draws that need rejection sampling, whose loops JAX takes seconds to compile.
"""

from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike
from numpy.random import Generator
from numpyro import handlers
from numpyro.primitives import Messenger


def draw_from_prior(
    prior: Callable[[], object], n_draws: int, seed: int, sites: Collection[str] | None = None
) -> dict[str, np.ndarray]:
    """Return the ``sites`` of ``prior()``, or all of them, in double precision with the draws on the first axis."""

    def draw(key: jax.Array) -> dict[str, jax.Array]:
        return {name: site["value"] for name, site in trace_prior(prior, key).items() if sites is None or name in sites}

    return run_once(lambda: jax.vmap(draw)(split_seed(seed, n_draws)))


def run_once(function: Callable[[], object]) -> Any:
    """Compile and call a JAX function in double precision, and return its result with NumPy arrays in it."""
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})())


def split_seed(seed: int, n_draws: int) -> jax.Array:
    return jax.random.split(jax.random.key(seed), n_draws)


def trace_prior(prior: Callable[[], object], key: jax.Array) -> dict[str, dict[str, Any]]:
    """Return the sampled and deterministic sites of one run of ``prior()``."""
    trace = handlers.trace(_GammaByNumPy(handlers.seed(prior, key))).get_trace()
    return {name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")}


def numpy_draw(
    sample: Callable[..., np.ndarray], key: jax.Array, shape: tuple[int, ...], *parameters: ArrayLike
) -> jax.Array:
    """Return the floats of ``sample(rng, *parameters)``, for a NumPy generator. Under ``vmap`` it runs only once."""

    def draw(key_data: np.ndarray, *values: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(np.ravel(key_data)[:2].tolist())
        return np.asarray(sample(rng, *map(np.asarray, values)), dtype=np.float32)

    # The callback may run on a thread without double precision, so it always gets and gives single.
    given = [jnp.broadcast_to(each, shape).astype(np.float32) for each in parameters]
    result = jax.ShapeDtypeStruct(shape, np.float32)
    return jax.pure_callback(draw, result, jax.random.key_data(key), *given, vmap_method="broadcast_all").astype(float)


class _GammaByNumPy(Messenger):
    """Supplies the values of the sites whose distributions are made from gamma variables."""

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample" or msg["value"] is not None:
            return
        base, shape, key = msg["fn"], msg["fn"].shape(), msg["kwargs"]["rng_key"]
        while isinstance(base, dist.ExpandedDistribution | dist.Independent):
            base = base.base_dist

        def gamma(concentration: ArrayLike) -> jax.Array:
            return jnp.maximum(
                numpy_draw(Generator.standard_gamma, key, shape, concentration), np.finfo(np.float32).tiny
            )

        if type(base) is dist.Gamma:
            msg["value"] = gamma(base.concentration) / base.rate
        elif type(base) is dist.InverseGamma:
            msg["value"] = base.rate / gamma(base.concentration)
        elif type(base) is dist.Beta:
            msg["value"] = numpy_draw(Generator.beta, key, shape, base.concentration1, base.concentration0)
        elif type(base) is dist.Dirichlet:
            msg["value"] = (values := gamma(base.concentration)) / values.sum(axis=-1, keepdims=True)
