"""Choosing an automatic guide's starting values and units, by probing the model's prior and likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_median

from ..priors.mixture import NonOverlappingMixture
from ..priors.pieces import Point

_VAGUE_SPREAD = 10.0  # a prior is vague if its interquartile range exceeds this, on the scale of logs or log odds
_N_PROBES = 4  # the number of random vectors from which curvature is estimated
_WIDTH_MARGIN = 3.0  # the guide's unit is this multiple of the longest step that the likelihood suggests

type Values = dict[str, jax.Array]


def init_to_usable_median(site: dict | None = None) -> Any:
    """Start a site at its prior median or, if the prior is vague, at zero on the unconstrained scale.

    The median of a prior such as Gamma(0.001, 0.001) underflows to zero, so that site starts at 1 instead.
    """
    if site is None:
        return partial(init_to_usable_median)
    median = init_to_median(site)
    if median is None or site["value"] is not None or not site["fn"].has_rsample:
        return median
    transform = biject_to(site["fn"].support)
    if type(getattr(transform, "base_transform", transform)).__name__ == "IdentityTransform":
        return median
    unconstrained = transform.inv(site["fn"].sample(site["kwargs"]["rng_key"], (15, *site["kwargs"]["sample_shape"])))
    low, high = jnp.sort(unconstrained, axis=0)[np.array([3, 11])]
    is_usable = jnp.all((high - low < _VAGUE_SPREAD) & ((high > low) | (jnp.abs(low) < _VAGUE_SPREAD)))
    return jnp.where(is_usable, median, transform(jnp.zeros_like(low)))


def log_likelihood(model: Callable, fixed: Values, values: Values) -> jax.Array:
    """Return the log density of the observed sites, given the latent values. ``model`` takes no arguments."""
    with handlers.block():
        trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), fixed | values)).get_trace()
    observed = [site for site in trace.values() if site["type"] == "sample" and site["is_observed"]]
    return sum((jnp.sum(site["fn"].log_prob(site["value"])) for site in observed), jnp.zeros(()))


def likelihood_width_ratio(likelihood: Callable, centre: jax.Array, width: jax.Array) -> jax.Array:
    """Return the fraction, at most 1, of the prior's ``width`` over which the likelihood could move the site.

    It comes from the longest Newton step plus one standard error among the entries. Optimiser steps that were sized by
    a vague prior would be too large to settle on the posterior.
    """
    slope, hessian_times = jax.linearize(
        jax.grad(lambda step: likelihood(centre + width * step)), jnp.zeros_like(centre)
    )
    probes = jax.random.rademacher(jax.random.key(0), (_N_PROBES, *centre.shape), centre.dtype)
    curvature = jnp.sqrt(jnp.mean(jax.vmap(hessian_times)(probes) ** 2, axis=0))
    longest_step = jnp.max(jnp.where(curvature > 0, jnp.abs(slope) / curvature + curvature**-0.5, 0.0))
    return jnp.where(
        jnp.isfinite(curvature.sum()) & (longest_step > 0), jnp.minimum(_WIDTH_MARGIN * longest_step, 1.0), 1.0
    )


def allowed_pieces(name: str, prior: NonOverlappingMixture, likelihood: Callable) -> jax.Array:
    """Return a mask, (..., components), of the components that both prior and likelihood permit for each entry.

    For example, a Poisson count of 3 rules out a point mass at a rate of zero.
    """
    allowed, prior_mean = ~jnp.isneginf(prior.log_weights), prior.mean
    rows = jnp.arange(allowed[..., 0].size).reshape(prior.batch_shape + (1,) * prior.event_dim)
    for k, piece in enumerate(prior.pieces):
        if not isinstance(piece, Point):
            continue

        def log_likelihood_at(at_point: jax.Array, point: float = piece.low) -> jax.Array:
            return likelihood(jnp.where(at_point, point, prior_mean))

        may_be_point, compiled = allowed[..., k].reshape(rows.shape), jax.jit(log_likelihood_at)
        everywhere = compiled(may_be_point)
        if isinstance(everywhere, jax.core.Tracer) or everywhere > -jnp.inf or not jnp.isfinite(compiled(rows < 0)):
            continue
        alone = jax.lax.map(lambda row: log_likelihood_at(rows == row), rows.ravel(), batch_size=256)
        may_be_point &= (alone > -jnp.inf).reshape(rows.shape)
        if not compiled(may_be_point) > -jnp.inf:
            raise ValueError(
                f"The data are impossible if several entries of {name!r} are {piece.low:g} together, though each may "
                "be. Independent factors cannot rule that out. Add a small constant, such as a background rate, or "
                "sample with DiscreteHMCGibbs on with_indicators(model)."
            )
        allowed = allowed.at[..., k].set(may_be_point.reshape(prior.batch_shape))
    return allowed


def check_gradients(
    likelihood: Callable, values: Values, priors: dict[str, NonOverlappingMixture], allowed: Values
) -> None:
    """Raise if the likelihood has no finite gradient when every entry is on a point mass that it may take."""
    on_points, continuous = {}, {name: value for name, value in values.items() if jnp.result_type(value).kind == "f"}
    for name, prior in priors.items():
        for k, piece in enumerate(prior.pieces):
            if isinstance(piece, Point):
                on_points[name] = (
                    allowed[name][..., k].reshape(prior.batch_shape + (1,) * prior.event_dim) > 0,
                    piece.low,
                )

    def log_likelihood_at(free: Values) -> jax.Array:
        return likelihood(
            free | {name: jnp.where(*mask_and_point, free[name]) for name, mask_and_point in on_points.items()}
        )

    at_points, at_start = (jax.jit(jax.grad(function))(continuous) for function in (log_likelihood_at, likelihood))
    for name, slope in at_points.items():
        if (
            not isinstance(slope, jax.core.Tracer)
            and jnp.isfinite(at_start[name]).all()
            and not jnp.isfinite(slope).all()
        ):
            raise ValueError(
                f"The likelihood has no gradient in {name!r} where {' and '.join(map(repr, on_points))} is on its "
                "point mass, as when a rate or a scale is zero. Add a small constant to that rate or scale."
            )
