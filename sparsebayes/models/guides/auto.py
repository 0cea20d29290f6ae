"""An automatic guide for models with point masses."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.infer import init_to_median
from numpyro.infer.autoguide import AutoGuide, AutoNormal

from ..priors.mixture import NonOverlappingMixture, find_mixture
from ..priors.pieces import Gamma, Gaussian, Piece, Point

INITIAL_WIDTH = 0.1  # of a slab's factor, relative to its prior


class AutoSpikeSlab(AutoGuide):
    """A mean-field guide that keeps each ``NonOverlappingMixture`` site's exact supports.

    Train it with :class:`sparsebayes.inference.SpikeSlabELBO`. The model's other latent sites go to
    ``ordinary_guide``, a NumPyro automatic guide, which starts them from ``init_loc_fn``.
    """

    def __init__(
        self,
        model: Callable,
        *,
        ordinary_guide: Callable = AutoNormal,
        prefix: str = "auto",
        init_loc_fn: Callable = init_to_median,
    ) -> None:
        super().__init__(model, prefix=prefix, init_loc_fn=init_loc_fn)
        self._make_ordinary = ordinary_guide
        self._ordinary: Any = None
        self._priors: dict[str, NonOverlappingMixture] = {}
        self.prototype_trace: Any = None

    def _setup_prototype(self, *args: Any, **kwargs: Any) -> None:
        def start(site: dict) -> Any:
            if site["type"] != "sample" or site["is_observed"]:
                return None
            return None if find_mixture(site["fn"]) else self.init_loc_fn(site)

        seeded = handlers.substitute(handlers.seed(self.model, numpyro.prng_key()), substitute_fn=start)
        with handlers.block():
            trace = handlers.trace(seeded).get_trace(*args, **kwargs)
        latent = {name: site for name, site in trace.items() if site["type"] == "sample" and not site["is_observed"]}
        self._priors = {name: prior for name, site in latent.items() if (prior := find_mixture(site["fn"]))}
        for name in self._priors:
            if any(frame.size != trace[frame.name]["args"][0] for frame in latent[name]["cond_indep_stack"]):
                raise ValueError(f"AutoSpikeSlab cannot subsample the plate of site {name!r}; subsample the data only.")
        if latent.keys() - self._priors.keys():
            fixed = handlers.substitute(self.model, {name: prior.mean for name, prior in self._priors.items()})
            rest = handlers.block(
                fixed, hide_fn=lambda site: site["type"] == "deterministic" or site.get("name") in self._priors
            )
            self._ordinary = self._make_ordinary(rest, prefix=self.prefix, init_loc_fn=self.init_loc_fn)
        self.prototype_trace = trace

    def __call__(self, *args: Any, **kwargs: Any) -> dict[str, jax.Array]:
        if self.prototype_trace is None:
            self._setup_prototype(*args, **kwargs)
        values = self._ordinary(*args, **kwargs) if self._ordinary else {}
        for name, prior in self._priors.items():
            site, factor = self.prototype_trace[name], self._factor(name, numpyro.param)
            with ExitStack() as stack:
                for frame in site["cond_indep_stack"]:
                    stack.enter_context(numpyro.plate(frame.name, frame.size, dim=frame.dim))
                values[name] = numpyro.sample(name, factor.to_event(site["fn"].event_dim - prior.event_dim))
        return values

    def posterior(self, params: dict) -> dict[str, NonOverlappingMixture]:
        """The fitted distribution of each mixture site."""
        if self.prototype_trace is None:
            raise RuntimeError("Run SVI with this guide first.")
        return {name: self._factor(name, lambda name, *_, **__: params[name]) for name in self._priors}

    def inclusion_prob(self, params: dict) -> dict[str, jax.Array]:
        """Each mixture site's probability of not being zero."""
        return {name: factor.inclusion_prob for name, factor in self.posterior(params).items()}

    def sample_posterior(
        self, rng_key: jax.Array, params: dict, *args: Any, sample_shape: tuple[int, ...] = (), **kwargs: Any
    ) -> dict[str, jax.Array]:
        """Draws of the latent sites."""
        key, *keys = jax.random.split(rng_key, len(self._priors) + 1)
        factors = zip(self.posterior(params).items(), keys, strict=True)
        draws = {name: factor.sample(key, sample_shape) for (name, factor), key in factors}
        if self._ordinary:
            draws |= self._ordinary.sample_posterior(key, params, *args, sample_shape=sample_shape, **kwargs)
        return draws

    def _factor(self, name: str, param: Callable) -> NonOverlappingMixture:
        prior, stem = self._priors[name], f"{name}_{self.prefix}"
        pieces = [_learnable(piece, prior.shape(), f"{stem}_{k}", param) for k, piece in enumerate(prior.pieces)]
        impossible = jnp.isneginf(prior.log_weights)
        logits = param(f"{stem}_logits", jnp.zeros_like(prior.log_weights))
        return prior._with(jnp.where(impossible, -jnp.inf, logits), pieces)


def _learnable(piece: Piece, shape: tuple[int, ...], stem: str, param: Callable) -> Piece:
    """A family on the piece's support that holds its conjugate updates, starting narrow at its mean."""
    if isinstance(piece, Point):
        return piece
    mean, variance = (jnp.broadcast_to(moment, shape) for moment in piece.moments())
    # Parameters count in the prior's widths, so that one learning rate suits data in any units.
    width = jnp.sqrt(variance)
    spread = param(f"{stem}_spread", jnp.full(shape, INITIAL_WIDTH), constraint=constraints.positive)
    shift = param(f"{stem}_shift", jnp.zeros(shape))
    if isinstance(piece, Gamma):
        return Gamma(concentration=spread**-2, rate=spread**-2 / (mean * jnp.exp(shift)))
    return Gaussian(loc=mean + width * shift, scale=width * spread, low=piece.low, high=piece.high)
