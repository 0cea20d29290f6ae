"""A fit of PCA or factor analysis as a model of the user's own table, with the fit as its guide.

Latent sites are in the units in which it was fitted. ``loadings`` and ``X`` are in the user's.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.handlers import scope

from ..priors.l_half import LHalf
from ..priors.l_half_constants import shrinkage_prior
from ..priors.mixture import SpikeSlab
from ..sites import sample_by, sample_inclusion_rate, sample_scores, slab_size_prior
from .fitted import normal_parameters, positive, rate_posterior, sample_point, sample_rate, spike_slab


class Block(NamedTuple):
    """Features that share their priors. Arrays have a row for each, in the fitted units."""

    name: str
    columns: np.ndarray
    inclusion: np.ndarray | None  # none under the L1/2 prior; one column if rows are zero as a whole
    mean: np.ndarray
    sd: np.ndarray
    noise_variance: Any  # none for binary features, and one number for PCA
    noise_rate: Any

    def scoped(self) -> Any:
        return scope(prefix=self.name, divider="_") if self.name else nullcontext()


class FittedLatent(NamedTuple):
    blocks: list[Block]
    units: np.ndarray  # of each feature; log odds have 1
    given: dict[str, Any]  # hyperparameters that the user fixed
    is_shared: bool
    n_samples: int
    read: Callable[[Any, Any], tuple[Any, Any]]  # from X and covariates: the cells, and their means or log odds

    def model(self, X: Any = None, covariates: Any = None) -> None:
        cells, offsets, n = self._data(X, covariates)
        loadings = jnp.zeros((len(self.units), self.blocks[0].mean.shape[1]))
        sd, is_binary, is_used = jnp.ones(len(self.units)), *np.zeros((2, len(self.units)), dtype=bool)
        for block in self.blocks:
            with block.scoped():
                loadings = loadings.at[block.columns].set(self._prior_loadings(block))
                if block.noise_variance is not None:
                    sd = sd.at[block.columns].set(jnp.sqrt(self._prior_noise(block)))
            is_binary[block.columns], is_used[block.columns] = block.noise_variance is None, True
        loadings = numpyro.deterministic("loadings", loadings * self.units[:, None])
        with numpyro.plate("observation", n):
            mean = offsets + sample_scores(loadings.shape[1]) @ loadings.T
            sd = jnp.where(is_used, sd * self.units, 1e-9)
            parts = {"X": (dist.Normal(mean[:, ~is_binary], sd[~is_binary]), ~is_binary, "feature")}
            parts["X_binary"] = dist.Bernoulli(logits=mean[:, is_binary]), is_binary, "binary_feature"
            for name, (likelihood, own, dim) in parts.items():
                if own.any():
                    seen = is_used[own] if cells is None else is_used[own] & ~jnp.isnan(cells[:, own])
                    observed = None if cells is None else jnp.nan_to_num(cells[:, own])
                    sample_by(dim, name, likelihood.mask(seen).to_event(1), observed)

    def guide(self, X: Any = None, covariates: Any = None) -> None:
        cells, offsets, n = self._data(X, covariates)
        k = self.blocks[0].mean.shape[1]
        precision, pull = jnp.eye(k), jnp.zeros((n, k))
        for block in self.blocks:
            with block.scoped():
                factor, noise_variance = self._fitted_loadings(block), self._fitted_noise(block)
            if cells is not None:
                own = cells[:, block.columns], (offsets + jnp.zeros((n, 1)))[:, block.columns]
                weight, residual = _as_normal(*own, self.units[block.columns], noise_variance)
                squares = factor.mean[:, :, None] * factor.mean[:, None] + factor.variance[:, :, None] * jnp.eye(k)
                precision, pull = precision + jnp.tensordot(weight, squares, 1), pull + residual @ factor.mean
        covariance = jnp.linalg.inv(precision)
        with numpyro.plate("observation", n):
            root = jnp.linalg.cholesky((covariance + covariance.mT) / 2)
            numpyro.sample("scores", dist.MultivariateNormal((covariance @ pull[..., None])[..., 0], scale_tril=root))

    def _data(self, X: Any, covariates: Any) -> tuple[Any, Any, int]:
        cells, offsets = self.read(X, covariates)
        return (
            cells,
            offsets,
            len(cells) if cells is not None else len(offsets) if offsets.ndim == 2 else self.n_samples,
        )

    def _prior_loadings(self, block: Block) -> jax.Array:
        p, k = block.mean.shape
        if block.inclusion is None:
            shrinkage = _by_component(k, lambda: numpyro.sample("shrinkage", dist.Gamma(*shrinkage_prior(k))))
            prior = LHalf(shrinkage).to_event(1)
        else:
            rate, variance = (self.given.get(name) for name in ("inclusion_rate", "slab_variance"))
            if rate is None:
                draw = partial(sample_inclusion_rate, p)
                rate = draw() if self.is_shared else _by_component(k, draw)
            if variance is None:
                variance = _by_component(k, lambda: numpyro.sample("slab_variance", slab_size_prior()))
            prior = SpikeSlab(rate, jnp.zeros(k), jnp.sqrt(variance), rowwise=self.is_shared)
        return _sample_rows(prior, p, k)

    def _fitted_loadings(self, block: Block) -> dist.Distribution:
        (p, k), squares = block.mean.shape, block.mean**2 + block.sd**2
        if block.inclusion is None:
            shape, rate = shrinkage_prior(k)
            fitted = positive("shrinkage_rate", rate + np.sum(squares**0.25, axis=0))
            _by_component(k, lambda: numpyro.sample("shrinkage", dist.Gamma(shape + 2 * p, fitted)))
            factor = dist.Normal(*normal_parameters("loadings", block.mean, block.sd)).to_event(1)
        else:
            inclusion = block.inclusion[:, 0] if self.is_shared else block.inclusion
            if "inclusion_rate" not in self.given:
                counts = rate_posterior(inclusion.sum(axis=0), p)
                sample_rate(*counts) if self.is_shared else _by_component(k, lambda: sample_rate(*counts))
            if "slab_variance" not in self.given:
                weights = block.inclusion + 1e-12
                _by_component(k, lambda: sample_point("slab_variance", (weights * squares).sum(0) / weights.sum(0)))
            factor = spike_slab("loadings", inclusion, block.mean, block.sd, self.is_shared)
        _sample_rows(factor, p, k)
        return factor

    def _prior_noise(self, block: Block) -> Any:
        if "noise_variance" in self.given:
            return self.given["noise_variance"]
        with _by_feature(block):
            return numpyro.sample("noise_variance", dist.InverseGamma(1.0, block.noise_rate))

    def _fitted_noise(self, block: Block) -> Any:
        if block.noise_variance is None or "noise_variance" in self.given:
            return block.noise_variance
        with _by_feature(block):
            return sample_point("noise_variance", block.noise_variance)


def _by_component(k: int, draw: Callable) -> jax.Array:
    with numpyro.plate("component", k):
        return draw()


def _by_feature(block: Block) -> Any:
    return numpyro.plate("fitted_feature", len(block.columns)) if np.ndim(block.noise_variance) else nullcontext()


def _sample_rows(distribution: dist.Distribution, p: int, k: int) -> jax.Array:
    by_entry = nullcontext() if distribution.event_shape else numpyro.plate("component", k)
    with by_entry, numpyro.plate("fitted_feature", p):
        return numpyro.sample("scaled_loadings", distribution)


def _as_normal(cells: Any, offsets: Any, units: np.ndarray, noise_variance: Any) -> tuple[jax.Array, jax.Array]:
    """Each cell's precision, and its pull. A binary one's are those at scores of zero."""
    if noise_variance is None:
        weight, pull = (chance := jax.nn.sigmoid(offsets)) * (1 - chance), jnp.nan_to_num(cells - chance)
    else:
        weight, pull = 1 / noise_variance, jnp.nan_to_num(cells - offsets) / units / noise_variance
    return ~jnp.isnan(cells) * weight, pull
