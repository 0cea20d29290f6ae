"""For ArviZ: the hyperparameters of a fitted PCA or factor analysis, and draws from its prior.

ArviZ's variables are in the units of the estimator's attributes and arguments. The model function's sites are for
standardised data, so they are converted here.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers

from ..inference.factor.result import FactorResult
from ..inference.pca.result import PcaResult
from ..models import spiked
from ..models.factor import sample_noise_variances
from ..models.latent_table import Block
from ..models.priors.shrinkage import sample_column_hyperparameters, sample_shrunk_loadings
from ..models.priors.spike_slab_loadings import sample_inclusion_rates, sample_slab_sizes, sample_spike_slab_loadings
from ..models.sites import sample_noise_variance
from ..posterior.draws import Draws, Variable
from .latent_specification import Specification


def with_hyperparameters(specification: Specification, draws: Draws) -> Draws:
    """Return the draws with every learnt hyperparameter. A point estimate is repeated for each draw."""
    result, size = specification.result, draws.variables["loadings"].values.shape[:2]
    rng, components = np.random.default_rng([result.seed, 4]), np.arange(result.loadings.shape[1])
    learnt: dict[str, np.ndarray] = {}

    def constant(value: np.ndarray | float) -> np.ndarray:
        return np.full((*size, *np.shape(value)), value)

    if isinstance(result, PcaResult) and result.kind != "mcmc" and specification.prior["noise_variance"] is None:
        learnt["noise_variance"] = constant(result.noise_variance)
    if isinstance(result, PcaResult) and result.slab_rate is not None and result.inclusion_rate is not None:
        learnt["slab_precision"] = constant(result.slab_rate / result.unit)
        if specification.prior["inclusion_prior"] is None:
            learnt["inclusion_rate"] = constant(result.inclusion_rate)
    for block in _named_blocks(specification) if result.kind == "variational" and len(components) else ():
        fit, prefix = specification.block_fit(block, components), block.name and f"{block.name}_"
        if (concentrations := fit.inclusion_rate) is not None:
            learnt[f"{prefix}inclusion_rate"] = rng.beta(*concentrations, (*size, *np.shape(concentrations[0])))
        if fit.slab_variance is not None:
            learnt[f"{prefix}slab_variance"] = constant(fit.slab_variance * _variance_unit(specification, block))
        if fit.shrinkage is not None:
            learnt["shrinkage"] = rng.gamma(fit.shrinkage[0], 1 / fit.shrinkage[1], (*size, len(components)))
    variables = {name: Variable(("component",) * (values.ndim - 2), values) for name, values in learnt.items()}
    return draws._replace(variables=variables | draws.variables)


def sample_prior(specification: Specification, features: np.ndarray) -> None:
    """Sample the hyperparameters, and the loadings and noise variances of the features at these positions."""
    result, prior = specification.result, specification.prior
    noise_variance = None
    if isinstance(result, PcaResult):
        (shape, rate), given, unit = prior["noise_prior"], prior["noise_variance"], result.unit**2
        noise_variance = sample_noise_variance(given and given * unit, (shape, rate * unit)) / unit
    loadings = jnp.zeros((len(features), result.loadings.shape[1]))
    noise_variances = jnp.zeros(len(features))
    for block in _named_blocks(specification):
        rows = np.flatnonzero(np.isin(features, block.columns))
        # A plate cannot be empty, so a block with no drawn feature samples one that is not used.
        drawn = Block("standardized", features[rows] if len(rows) else block.columns[:1])
        with block.scope():
            loadings = loadings.at[rows].set(_sample_block(specification, block, drawn, noise_variance)[: len(rows)])
            if isinstance(result, FactorResult):
                with drawn.scope():
                    values = sample_noise_variances(drawn, prior["noise_prior"])[: len(rows)]
                noise_variances = noise_variances.at[rows].set(jnp.nan if block.is_binary else values)
    units = specification.loading_units[features]
    numpyro.deterministic("loadings", loadings * units[:, None])
    numpyro.deterministic("included", loadings != 0)
    if isinstance(result, FactorResult):
        numpyro.deterministic("noise_variance", noise_variances * units**2)


def prior_replicates(
    specification: Specification, n_samples: int, covariates: np.ndarray, features: np.ndarray, n_draws: int
) -> np.ndarray:
    """Return tables that the public model function simulates, (1, draws, samples, features), for some features."""
    arguments = specification.arguments(_n_columns(specification), n_samples, covariates)
    is_binary = arguments.get("binary", np.zeros(arguments["shape"][1], dtype=bool))
    # The sites have the continuous features and then the binary ones.
    places = np.argsort(np.argsort(is_binary, kind="stable"))[features]

    def simulate(key: jax.Array) -> jax.Array:
        trace = handlers.trace(handlers.seed(specification.function, key)).get_trace(**arguments)
        return jnp.hstack([trace[name]["value"] for name in ("X", "X_binary") if name in trace])[:, places] * 1.0

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(specification.result.seed + 1), n_draws)
        return np.asarray(jax.lax.map(simulate, keys))[None]


def _sample_block(
    specification: Specification, block: Block, drawn: Block, noise_variance: jax.Array | None
) -> jax.Array:
    """Sample a block's hyperparameters, and return the standardised loadings of its ``drawn`` features."""
    prior, k, shared = specification.prior, specification.result.loadings.shape[1], specification.shared
    if (shrinkage := specification.shrinkage) is not None:
        hyperparameters = sample_column_hyperparameters(shrinkage, _n_columns(specification))
        with drawn.scope():
            return sample_shrunk_loadings(shrinkage, drawn, hyperparameters[:k])
    if (rate := prior["inclusion_prior"]) is None:
        rate = sample_inclusion_rates(specification.rate_prior(block), k, shared)
    rates, slab = jnp.broadcast_to(rate, (1 if shared else k,)), prior.get("slab", "normal")
    if "spike" in prior:
        with drawn.scope():
            penalty = prior["spike"], prior["slab_precision"], prior["penalty"]
            return spiked.sample_continuous_loadings(drawn, k, rates, *penalty)
    if specification.learns_slab_variance:
        unit = _variance_unit(specification, block)
        variance = sample_slab_sizes("slab_variance", k, median=unit) / unit
    else:
        given = prior["log_odds_slab_variance" if block.is_binary else "slab_variance"]
        variance = spiked.sample_slab_variance(slab, prior.get("slab_precision"), given, noise_variance, k)
    with drawn.scope():
        if slab == "normal":
            return sample_spike_slab_loadings(drawn, k, rate, variance, shared)
        return spiked.sample_indicated_loadings(drawn, rates, spiked.slab_prior(slab, variance))


def _named_blocks(specification: Specification) -> list[Block]:
    """Return the model's blocks, without the slashes in their names, which xarray would take for paths."""
    return [block._replace(name=block.name.replace("/", "_")) for block in specification.blocks]


def _variance_unit(specification: Specification, block: Block) -> float:
    """Return what takes a block's standardised variances to those of ``(X - mean_) / scale_``, or of log odds."""
    return 1.0 if block.is_binary else specification.result.unit**2


def _n_columns(specification: Specification) -> int:
    """Return the number of columns in the model. A factor sampler has more than it reports."""
    result = specification.result
    if isinstance(result, FactorResult) and result.kind == "mcmc":
        return len(result.column_norms)
    return result.loadings.shape[1]
