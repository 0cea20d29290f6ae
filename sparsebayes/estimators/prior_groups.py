"""ArviZ's ``prior`` and ``log_prior`` groups, from a fit's prior as a NumPyro function."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro import handlers

from ..posterior.draws import Draws, Group, Variable
from .prior_draws import run_once, split_seed, trace_prior


def prior_groups(prior: Callable[[], object], draws: Draws, seed: int) -> dict[str, Group]:
    """Return the groups for every variable of ``draws`` that is a site of ``prior()``, in the same shape and units.

    ``prior`` has one chain with as many draws as a chain of the posterior. ``log_prior`` has, for each posterior draw,
    the log density of the hyperparameters: the sampled sites without a ``feature`` or ``observation`` dimension. Power
    scaling is meant for that top level of a hierarchical prior (Kallioinen, Paananen, Bürkner and Vehtari 2024).
    """
    posterior = draws.groups()["posterior"]
    n_chains, n_draws = (len(posterior.coords[dim]) for dim in ("chain", "draw"))

    sampled: list[str] = []

    def draw(key: jax.Array) -> dict[str, jax.Array]:
        sites = {name: site for name, site in trace_prior(prior, key).items() if name in draws.variables}
        sampled.extend(name for name, site in sites.items() if site["type"] == "sample")
        return {name: site["value"] for name, site in sites.items()}

    def log_density(values: Mapping[str, ArrayLike]) -> dict[str, jax.Array]:
        sites = trace_prior(handlers.substitute(prior, values), jax.random.key(0))
        return {name: sites[name]["fn"].log_prob(value).sum() for name, value in values.items()}

    def both() -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        drawn = jax.vmap(draw)(split_seed(seed, n_draws))
        hyperparameters = {
            name: jnp.reshape(jnp.asarray(values), (n_chains * n_draws, *values.shape[2:]))
            for name, (dims, values) in draws.variables.items()
            if name in sampled and not any(dim.endswith(("feature", "observation")) for dim in dims)
        }
        return drawn, jax.vmap(log_density)(hyperparameters) if hyperparameters else {}

    prior_draws, densities = run_once(both)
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
