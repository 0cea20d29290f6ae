"""From a fitted estimator to its NumPyro model, guide and parameters."""

from functools import partial
from typing import Any

import jax
import numpy as np

from ..data.matrix.incomplete import dense_with_nan
from ..errors import InputError
from ..inference.factor.target import NOISE_SHARE
from ..inference.latent.result import NewSamples
from ..inference.latent.target import NOISE_RATE
from ..models.guides.fitted import NumPyroFit
from ..models.guides.fitted_latent import Block, FittedLatent


def latent_fit(fit: Any) -> NumPyroFit:
    result, parameters = fit._result, fit._fitted_parameters
    scaling, found = result.scaling, np.flatnonzero(result.loadings.any(axis=0))
    if not len(found):
        raise InputError("Nothing was found, so the model has no component to go on with.")
    if parameters.get("slab") == "laplace":
        raise InputError("A Laplace slab has no such guide. Use models.spiked_covariance with SpikedCovarianceGuide.")
    variance = scaling.variance
    if variance is None:  # some saved fits lack it
        variance = np.sum(result.loadings**2, axis=1) + result.standardized_noise * scaling.scale**2
    is_scaled = parameters["standardize"] or fit._inputs.views is not None
    unit = 1.0 if is_scaled else np.sqrt(np.median(variance[scaling.varying]))
    units, divisors, is_binary = scaling.scale * unit, scaling.scale * unit, scaling.varying & ~result.has_noise
    if is_binary.any():
        binary = result.logistic.binary_features
        units[binary], divisors[binary] = 1.0, 1 / np.maximum(result.log_odds_per_unit[:, 0], 1e-3)
    noise, blocks = result.standardized_noise / unit**2, []
    mean, sd = (own[:, found] / divisors[:, None] for own in (result.slab_mean, result.slab_sd))
    for name, columns in _groups(fit, scaling.varying, is_binary).items():
        inclusion = None if result.inclusion_prob is None else result.inclusion_prob[found][:, columns].T
        own = (noise[columns], NOISE_SHARE * (variance / units**2)[columns]) if np.ndim(noise) else (noise, NOISE_RATE)
        own = (None, None) if is_binary[columns[0]] else own
        blocks.append(Block(name, columns, inclusion, mean[columns], np.maximum(sd[columns], 1e-8), *own))
    given = {"inclusion_rate": parameters.get("inclusion_prior")}
    given["noise_variance"] = parameters.get("noise_variance") and noise
    given["slab_variance"] = (own := parameters.get("slab_variance")) and own / unit**2
    if precision := parameters.get("slab_precision"):
        given["slab_variance"] = noise / precision
    given = {name: value for name, value in given.items() if value is not None}
    fitted = FittedLatent(blocks, units, given, result.shared, scaling.n_samples, partial(_read_table, fit))
    return NumPyroFit.of(fitted.model, fitted.guide)


def _groups(fit: Any, varying: np.ndarray, is_binary: np.ndarray) -> dict[str, np.ndarray]:
    views = {"": np.arange(len(varying))}
    if fit._inputs.views is not None:
        views = {name: columns for name, (columns, _) in fit._inputs.by_view().items()}
    groups = {}
    for name, columns in views.items():
        groups[name] = columns[varying[columns] & ~is_binary[columns]]
        groups[f"{name}_binary".lstrip("_")] = columns[is_binary[columns]]
    return {name: columns for name, columns in groups.items() if len(columns)}


def _read_table(fit: Any, X: Any, covariates: Any) -> tuple[Any, np.ndarray]:
    """Without samples or covariates, those are at their means."""
    result, inputs = fit._result, fit._inputs
    cells = X if X is None or _is_traced(fit, X) else dense_with_nan(fit._check_samples(X, allow_chunks=False).values)
    known = result.scaling.adjustment.covariate_mean
    if X is not None or covariates is not None:
        known = inputs.covariates(covariates, covariates if X is None else X)
    offsets = result.scaling.mean
    if inputs.covariate_levels:
        offsets = result.scaling.expected(NewSamples(None, False, known))
    if (binary := result.scaling.varying & ~result.has_noise).any():
        offsets, logistic = np.array(offsets), result.logistic
        offsets[..., binary] = logistic.offsets(known)[..., binary[logistic.binary_features]]
    return cells, offsets


def _is_traced(fit: Any, X: Any) -> bool:
    """Then its columns cannot be matched by name, or normalised."""
    if not isinstance(X, jax.core.Tracer):
        return False
    if fit._fitted_parameters["normalize"] is not None or X.shape[1] != fit.n_features_in_:
        raise InputError(f"Under jit, X must be the {fit.n_features_in_} fitted features, and need no normalising.")
    return True
