"""The outcome models' sampler, through the estimators, with 12 correlated features and a covariate."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import sparsebayes as sb
from sparsebayes.models.likelihoods import Likelihood, Normal, Probit

from .check import GIBBS, LD, Check, Values

_RNG = np.random.default_rng(0)
X, COVARIATE = stats.zscore(_RNG.multivariate_normal(np.zeros(12), LD, 15)), _RNG.normal(size=(15, 1))


def simulate(likelihood: Likelihood) -> None:
    sb.models.sparse_outcome(X, likelihood=likelihood, covariates=COVARIATE)


def sample(estimator: type, y: np.ndarray, rng: np.random.Generator) -> Values:
    """Return the draws that ``to_numpyro`` replays, with the two deterministic sites that the quantities need."""
    with warnings.catch_warnings(action="ignore"):
        fit = estimator(num_warmup=GIBBS.num_warmup, num_samples=GIBBS.num_samples, num_chains=1, random_state=rng)
        model, guide, _ = fit.fit(X, y, COVARIATE).to_numpyro()
    draws, given = dict(guide.draws), model.prepare(X, y, COVARIATE)
    background = (draws["has_background"] * draws["background_size"])[:, None, None]
    effect = draws["effect_size"][:, None, None] * np.sqrt(1 + background**2)
    coef = background / np.sqrt(X.shape[1]) * draws["small"] + effect * draws["included"][..., None] * draws["large"]
    draws["coef"] = coef * np.sqrt(draws.get("noise_variance", np.ones(len(coef))))[:, None, None]
    draws["fitted"] = (
        given["likelihood"].center + given["X"] @ draws["coef"] + given["baseline_basis"] @ draws["baseline"]
    )
    return {name: values[None] for name, values in draws.items()}


def quantities(likelihood: Likelihood, values: Values, y: np.ndarray) -> dict[str, float]:
    noise_sd = np.full(len(y), np.sqrt(values.get("noise_variance", 1.0)))
    found = {name: values[name] for name in ("effect_size", "inclusion_rate", "noise_variance") if name in values}
    return found | {
        "background": values["has_background"] * values["background_size"],
        "number of effects": values["included"].sum(),
        "one coefficient": values["coef"][5, 0],
        "one fitted value": values["fitted"][3, 0],
        "log likelihood": likelihood.log_density(y, likelihood.to_outputs(values["fitted"]), noise_sd).sum(),
    }


def has_every_class(n_classes: int, y: np.ndarray) -> bool:
    return len(np.unique(y)) == n_classes


def checks() -> dict[str, Check]:
    # The estimator's priors of the noise and the baseline are flat. Ranks do not change when y is shifted or rescaled,
    # so it does not matter from which prior those two are drawn.
    normal = Normal()
    found = {
        "Outcome, Gibbs, normal": Check(
            partial(simulate, normal), "y", partial(sample, sb.SparseRegressor), partial(quantities, normal)
        )
    }
    for n in (2, 3):
        found[f"Outcome, Gibbs, {n} classes"] = Check(
            partial(simulate, Probit(n)),
            "y",
            partial(sample, sb.SparseClassifier),
            partial(quantities, Probit(n)),
            partial(has_every_class, n),
        )
    return found
