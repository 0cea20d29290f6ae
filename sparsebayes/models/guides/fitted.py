"""A finished fit in NumPyro's terms, and the guide sites that such fits share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logit
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.infer.util import unconstrain_fn

from ..priors.hyperpriors import rate_concentrations
from ..priors.indicators import with_indicators
from ..priors.mixture import SpikeSlab, find_mixture
from ..priors.numerics import Numeric


class NumPyroFit(NamedTuple):
    """What ``to_numpyro`` returns. Train the guide further with :class:`sparsebayes.inference.SpikeSlabELBO`."""

    model: Callable
    guide: Callable
    params: dict[str, jax.Array]

    @classmethod
    def of(cls, model: Callable, guide: Callable, *args: Any) -> "NumPyroFit":
        """Return the fit with the guide's initial parameters, which are found by running the guide once on ``args``."""
        trace = handlers.trace(handlers.seed(guide, 0)).get_trace(*args)
        return cls(model, guide, {name: site["value"] for name, site in trace.items() if site["type"] == "param"})

    def init_params(self, rng_key: jax.Array, *args: Any, **kwargs: Any) -> dict[str, jax.Array]:
        """Return a draw from the guide on the unconstrained scale, as starting values for ``MCMC.run``.

        The kernel is ``DiscreteHMCGibbs(NUTS(with_indicators(model)))`` or, without point masses, ``NUTS(model)``.
        """
        guide = handlers.substitute(handlers.seed(self.guide, rng_key), self.params)
        values, choices = {}, {}
        for name, site in handlers.trace(guide).get_trace(*args, **kwargs).items():
            if site["type"] == "sample" and (factor := find_mixture(site["fn"])):
                choice, draws = factor.sample_pieces(site["kwargs"]["rng_key"])
                choices[f"{name}_component"], values[f"{name}_1"] = choice, draws[..., 1]
            elif site["type"] == "sample" and jnp.issubdtype(jnp.result_type(site["value"]), jnp.integer):
                choices[name] = site["value"]
            elif site["type"] == "sample":
                values[name] = site["value"]
        model = handlers.condition(with_indicators(self.model), choices)
        return unconstrain_fn(model, args, kwargs, values) | choices


def positive(name: str, initial: Numeric) -> jax.Array:
    """Register and return a positive parameter."""
    return numpyro.param(name, jnp.asarray(initial, dtype=float), constraint=constraints.positive)


def sample_point(name: str, initial: Numeric) -> jax.Array:
    """Sample the site ``name`` from a point mass at the positive parameter ``name_mode``."""
    return numpyro.sample(name, dist.Delta(positive(f"{name}_mode", initial)))


def sample_rate(included: Numeric, excluded: Numeric) -> jax.Array:
    """Sample the site ``inclusion_rate`` from a beta factor whose concentrations start at the given values."""
    counts = positive("inclusion_rate_included", included), positive("inclusion_rate_excluded", excluded)
    return numpyro.sample("inclusion_rate", dist.Beta(*counts))


def rate_posterior(included: Any, n_features: int) -> tuple[Any, Any]:
    """Return the concentrations of an inclusion rate's beta posterior, given the number of included features."""
    on, off = rate_concentrations(n_features)
    return on + included, off + n_features - included


def spike_slab(name: str, inclusion: Numeric, mean: Numeric, sd: Numeric, rowwise: bool = False) -> SpikeSlab:
    """Return a trainable spike and slab factor that starts at the given inclusion probability, mean and ``sd``."""
    logits = numpyro.param(f"{name}_logits", jnp.clip(logit(jnp.asarray(inclusion)), -15, 15))
    return SpikeSlab(None, *normal_parameters(name, mean, sd), logits=logits, rowwise=rowwise)


def normal_parameters(name: str, mean: Numeric, sd: Numeric) -> tuple[Numeric, Numeric]:
    """Return a trainable mean and standard deviation that start at the given values.

    Their parameters are measured in the initial standard deviation, so that one learning rate suits data on any scale.
    """
    shift = numpyro.param(f"{name}_shift", jnp.zeros(jnp.shape(mean)))
    return mean + sd * shift, sd * positive(f"{name}_spread", jnp.ones(jnp.shape(mean)))
