"""PCA and factor analysis, at 15 samples by 6 features with two components."""

from functools import partial

import jax
import numpy as np

from sparsebayes import models
from sparsebayes.data.matrix.operator import Matrix
from sparsebayes.inference.drivers.compiled import CompiledAdvance, raw_key
from sparsebayes.inference.drivers.numpyro_backend import TracedPartial
from sparsebayes.inference.factor import gibbs as factor_gibbs
from sparsebayes.inference.latent.target import Prior
from sparsebayes.inference.pca import numpyro_backend as pca_backend
from sparsebayes.models.factor_priors import SHRINKAGE_PRIORS

from .check import GIBBS, Check, Values, sample_by_nuts

SHAPE, RANK = (15, 6), 2
# Each noise prior is of the size of its prior's loadings, so that the data say something.
NOISE_PRIORS = {"l_half": (3.0, 0.003), "mgp": (3.0, 1.0), "csp": (3.0, 1.0)}


def covariances(values: Values, data: np.ndarray) -> dict[str, float]:
    signal, noise = values["loadings"] @ values["loadings"].T, values["noise_variance"] * np.ones(SHAPE[1])
    total = signal + np.diag(noise)
    found = {"one covariance": signal[0, 1], "signal variance": np.trace(signal), "noise variance": noise[0]}
    return found | {
        "log likelihood": -np.sum(data.T * np.linalg.solve(total, data.T)) - len(data) * np.linalg.slogdet(total)[1]
    }


def sample_pca(prior: Prior, data: np.ndarray, rng: np.random.Generator) -> Values:
    draws = sample_by_nuts(pca_backend.model_function(RANK, SHAPE[1], prior, collapsed=True), data, rng)
    return pca_backend.with_loadings(data, draws, prior, rng)


def observe_factors(state: factor_gibbs.GibbsState, _: factor_gibbs.GibbsInfo) -> dict[str, jax.Array]:
    return {"loadings": state.loadings.T, "noise_variance": state.noise_variance}


def sample_factors(prior: str, contrasts: np.ndarray, rng: np.random.Generator) -> Values:
    """On centred data, as the estimator runs it."""
    centred = Matrix.from_contrasts(contrasts)
    target = factor_gibbs.Target(
        centred, centred**2, *np.array(NOISE_PRIORS[prior]), SHRINKAGE_PRIORS[prior](), True, RANK
    )
    first = 0.1 * rng.normal(size=(RANK, SHAPE[1])) * centred.std(axis=0), centred.var(axis=0)
    chain = (
        raw_key(rng),
        jax.device_get(jax.jit(factor_gibbs.init)(raw_key(rng), *first, target)),
    )
    advance = CompiledAdvance(factor_gibbs.step, observe_factors, target, GIBBS.num_samples)
    kept = advance(advance(chain, GIBBS.num_warmup)[0], GIBBS.num_samples)[1]
    return {name: values[None] for name, values in kept.items()}


def checks() -> dict[str, Check]:
    found = {}
    for prior in (Prior(support, "normal", 1.0, 0.4) for support in ("shared", "per_component")):
        model = pca_backend.model_function(RANK, SHAPE[1], prior, shape=SHAPE)
        found[f"PCA, NUTS, {prior.support}"] = Check(model, "X", partial(sample_pca, prior), covariances)
    for name, noise_prior in NOISE_PRIORS.items():
        settings = {"n_components": RANK, "prior": name, "noise_prior": noise_prior}
        model = partial(models.factor_analysis, shape=SHAPE, **settings)
        collapsed = TracedPartial(models.factor_analysis, scale_mixture=True, **settings)
        found[f"Factors, Gibbs, {name}"] = Check(model, "X", partial(sample_factors, name), covariances)
        found[f"Factors, NUTS, {name}"] = Check(model, "X", partial(sample_by_nuts, collapsed), covariances)
    return found
