"""ArviZ's ``prior`` and ``log_prior`` groups, from a fit's prior as a NumPyro function."""

from collections.abc import Callable, Mapping

import jax
import numpy as np
from jax.typing import ArrayLike
from numpyro import handlers

from ..posterior.draws import Draws, Group, Variable


def prior_groups(prior: Callable[[], object], draws: Draws, seed: int) -> dict[str, Group]:
    """Return the groups for every variable of ``draws`` that is a site of ``prior()``, in the same shape and units.

    ``prior`` has one chain with as many draws as a chain of the posterior. ``log_prior`` has, for each posterior draw,
    the log density of the hyperparameters: the sampled sites without a ``feature`` or ``observation`` dimension. Power
    scaling is meant for that top level of a hierarchical prior (Kallioinen, Paananen, Bürkner and Vehtari 2024).
    """
    posterior = draws.groups()["posterior"]
    n_chains, n_draws = (len(posterior.coords[dim]) for dim in ("chain", "draw"))

    def sites(key: jax.Array, values: Mapping[str, ArrayLike]) -> dict[str, dict]:
        trace = handlers.trace(handlers.substitute(handlers.seed(prior, key), values)).get_trace()
        return {name: site for name, site in trace.items() if site["type"] != "plate" and name in draws.variables}

    sampled: list[str] = []

    def draw(key: jax.Array) -> dict[str, jax.Array]:
        drawn = sites(key, {})
        sampled.extend(name for name, site in drawn.items() if site["type"] == "sample")
        return {name: site["value"] for name, site in drawn.items()}

    def log_density(values: Mapping[str, ArrayLike]) -> dict[str, jax.Array]:
        given = sites(jax.random.key(0), values)
        return {name: given[name]["fn"].log_prob(value).sum() for name, value in values.items()}

    with jax.enable_x64(True):
        prior_draws = jax.device_get(jax.vmap(draw)(jax.random.split(jax.random.key(seed), n_draws)))
        hyperparameters = {
            name: values.reshape(n_chains * n_draws, *values.shape[2:])
            for name, (dims, values) in draws.variables.items()
            if name in sampled and not any(dim.endswith(("feature", "observation")) for dim in dims)
        }
        densities = jax.device_get(jax.vmap(log_density)(hyperparameters)) if hyperparameters else {}

    variables = {
        name: Variable(("chain", "draw", *dims), np.asarray(prior_draws[name], values.dtype)[None])
        for name, (dims, values) in draws.variables.items()
        if name in prior_draws
    }
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {dim: labels for dim, labels in posterior.coords.items() if dim in used} | {"chain": np.arange(1)}
    log_prior = {name: Variable(("chain", "draw"), each.reshape(n_chains, n_draws)) for name, each in densities.items()}
    return {
        "prior": Group(variables, coords, posterior.attrs),
        "log_prior": Group(log_prior, {dim: posterior.coords[dim] for dim in ("chain", "draw")}, posterior.attrs),
    }
