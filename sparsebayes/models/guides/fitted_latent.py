"""A fit of PCA or factor analysis as a guide for its model function. Both guides take that function's arguments.

The scores are not stored. Each guide gives any sample's scores their best normal factor, which has

    precision = I + Σ_j w_ij E[l_j l_j']        mean = precision⁻¹ Σ_j w_ij r_ij E[l_j]

over the sample's observed cells. For a continuous feature, w is the noise precision and r the standardised cell. For a
binary feature they are the weight and working response of iteratively reweighted least squares.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logit
from jax.typing import ArrayLike

from ..latent_table import Block, Table
from ..priors.spike_slab_loadings import rate_plate, sample_rows
from ..spiked import sample_slab_variance, slab_prior
from .fitted import normal_parameters, positive, sample_point, sample_rate, spike_slab
from .replay import ReplayGuide
from .spiked import sample_indicators_and_slab

_NEWTON_STEPS, _MAX_SCORE_STEP = 10, 1.0  # where there are binary features


class BlockFit(NamedTuple):
    """The variational factors of one block of features, in the standardised units.

    A hyperparameter is ``None`` if the model fixes it or does not have it.
    """

    inclusion: np.ndarray | None  # (p, k); the L1/2 prior has none
    mean: np.ndarray  # (p, k), given that the loading is not zero
    sd: np.ndarray  # (p, k), likewise
    noise_variance: np.ndarray | float | None  # a point estimate: (p,), or one number for PCA
    inclusion_rate: tuple[np.ndarray, np.ndarray] | None = None  # the concentrations of a beta
    slab_variance: np.ndarray | None = None  # a point estimate, (k,)
    shrinkage: tuple[np.ndarray, np.ndarray] | None = None  # the shape and rate of a gamma


class _Moments(NamedTuple):
    """What the scores' factor needs from a block."""

    mean: jax.Array  # (p, k), of the loadings
    variance: jax.Array  # (p, k)
    noise_variance: ArrayLike | None


@dataclass(frozen=True, eq=False)
class VariationalLatentGuide:
    """A variational fit, with parameters that start at its values. It has a ``BlockFit`` for each block."""

    fits: list[BlockFit]

    def __call__(self, **arguments: Any) -> None:
        table, moments = _table(arguments), []
        for block, fit in zip(table.blocks, self.fits, strict=True):
            with block.scope():
                moments.append(_sample_block(block, fit, arguments))
        _sample_scores(table, moments)


@dataclass(frozen=True, eq=False)
class SampledLatentGuide:
    """A stored draw of every site but the scores, which then come from their exact conditional distribution."""

    replay: ReplayGuide

    def __call__(self, **arguments: Any) -> None:
        with numpyro.handlers.trace() as trace:
            self.replay()
        values = {name: site["value"] for name, site in trace.items()}
        if "included" in values:
            loadings = values["included"].T * values["slab"]
        else:
            loadings = values["columns"].T if "columns" in values else values["scaled_loadings"]
        noise_variance = values.get("noise_variance", arguments.get("noise_variance"))
        _sample_scores(_table(arguments), [_Moments(loadings, jnp.zeros_like(loadings), noise_variance)])


def _table(arguments: dict[str, Any]) -> Table:
    return Table.of(*map(arguments.get, ("X", "shape", "mean", "scale", "constant", "binary", "views")))


def _sample_block(block: Block, fit: BlockFit, arguments: dict[str, Any]) -> _Moments:
    """Sample a block's hyperparameters and loadings."""
    k, shared, has_indicators = fit.mean.shape[1], arguments.get("support") == "shared", arguments.get("indicators")
    noise_variance, slab_variance = arguments.get("noise_variance"), arguments.get("slab_variance")
    if fit.noise_variance is not None:
        with block.feature_plate() if np.ndim(fit.noise_variance) else nullcontext():
            noise_variance = sample_point("noise_variance", fit.noise_variance)
    with numpyro.plate("component", k):
        if fit.shrinkage is not None:
            numpyro.sample("shrinkage", dist.Gamma(fit.shrinkage[0], positive("shrinkage_rate", fit.shrinkage[1])))
        if fit.slab_variance is not None:
            slab_variance = sample_point("slab_variance", fit.slab_variance)
    if fit.inclusion_rate is not None and has_indicators:  # that form of the model has one vector of rates
        counts = map(positive, ("inclusion_rate_included", "inclusion_rate_excluded"), fit.inclusion_rate)
        numpyro.sample("inclusion_rate", dist.Beta(*counts).expand([1 if shared else k]).to_event(1))
    elif fit.inclusion_rate is not None:
        with rate_plate(k, shared):
            sample_rate(*fit.inclusion_rate)

    if fit.inclusion is None:
        factor = dist.Normal(*normal_parameters("loadings", fit.mean, fit.sd)).to_event(1)
    elif not has_indicators:
        factor = spike_slab("loadings", fit.inclusion[:, 0] if shared else fit.inclusion, fit.mean, fit.sd, shared)
    else:
        initial = jnp.clip(logit(jnp.asarray(fit.inclusion[:, :1] if shared else fit.inclusion)), -15, 15)
        log_odds, slab = numpyro.param("loadings_logits", initial), arguments["slab"]
        if_included = dist.Normal(*normal_parameters("loadings", fit.mean, fit.sd))
        variance = sample_slab_variance(slab, arguments["slab_precision"], slab_variance, noise_variance, k)
        sample_indicators_and_slab(block, log_odds, if_included, slab_prior(slab, variance))
        mean = (inclusion := jax.nn.sigmoid(log_odds)) * if_included.mean
        return _Moments(mean, inclusion * (if_included.mean**2 + if_included.variance) - mean**2, noise_variance)
    sample_rows(block, k, factor)
    return _Moments(factor.mean, factor.variance, noise_variance)


def _sample_scores(table: Table, moments: list[_Moments]) -> None:
    """Sample the site ``scores``, (n, k). Without data, their factor is their prior."""
    n, k = table.n_samples, moments[0].mean.shape[1]
    mean, precision = jnp.zeros((n, k)), jnp.eye(k)

    def newton_step(scores: jax.Array) -> tuple[jax.Array, jax.Array]:
        terms = [_normal_terms(table, *pair, scores) for pair in zip(table.blocks, moments, strict=True)]
        precision = jnp.eye(k) + sum(curvature for curvature, _ in terms)
        linear = jnp.stack([linear for _, linear in terms]).sum(axis=0)
        return jnp.linalg.solve(precision, linear[..., None])[..., 0], precision

    def limited_step(scores: jax.Array, _: None) -> tuple[jax.Array, None]:
        step = newton_step(scores)[0] - scores
        return scores + step / jnp.maximum(1.0, jnp.abs(step).max(axis=1, keepdims=True) / _MAX_SCORE_STEP), None

    if table.X is not None:
        if any(block.is_binary for block in table.blocks):
            mean = jax.lax.stop_gradient(jax.lax.scan(limited_step, mean, length=_NEWTON_STEPS)[0])
        mean, precision = newton_step(mean)
    covariance = jnp.linalg.inv(precision)
    with numpyro.plate("observation", n):
        root = jnp.linalg.cholesky((covariance + covariance.mT) / 2)
        numpyro.sample("scores", dist.MultivariateNormal(mean, scale_tril=root))


def _normal_terms(table: Table, block: Block, moments: _Moments, scores: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return what a block adds to the scores' precision, (n, k, k), and to the precision times the mean, (n, k)."""
    cells = jnp.asarray(table.X)[:, block.columns]
    observed, scale = ~jnp.isnan(cells), table.scale[block.columns]
    if moments.noise_variance is None:
        signal = scores @ moments.mean.T * scale
        prob = jax.nn.sigmoid(jnp.broadcast_to(table.mean, table.X.shape)[:, block.columns] + signal)
        slope = prob * (1 - prob)
        weight, weighted = slope * scale**2, (jnp.nan_to_num(cells) - prob + slope * signal) * scale
    else:
        weight = 1 / jnp.asarray(moments.noise_variance)
        weighted = jnp.nan_to_num(table.standardized(block)) * weight
    squares = moments.mean[:, :, None] * moments.mean[:, None] + moments.variance[:, :, None] * jnp.eye(scores.shape[1])
    return jnp.tensordot(observed * weight, squares, 1), (observed * weighted) @ moments.mean
