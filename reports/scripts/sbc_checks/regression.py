"""The Spike-and-Slab LASSO, with 12 correlated coefficients."""

from functools import partial

import numpy as np

from sparsebayes import models
from sparsebayes.inference.drivers.numpyro_backend import TracedPartial
from sparsebayes.inference.regression import gibbs as regression_gibbs
from sparsebayes.inference.regression.target import Target as LassoTarget
from sparsebayes.models.regression_terms import inclusion_rate_prior

from .check import GIBBS, LD, Check, Values, coefficients, sample_by_nuts

X = np.random.default_rng(0).multivariate_normal(np.zeros(12), LD, 15)
LASSO = {"spike": 10.0, "slab": 1.0, "noise_prior": (3.0, 1.0)}


def lasso_likelihood(values: Values, y: np.ndarray) -> float:
    return -np.sum((y - X @ values["coef"]) ** 2 / values["noise_variance"] + np.log(values["noise_variance"])) / 2


def sample_lasso(y: np.ndarray, rng: np.random.Generator, **changed: float) -> Values:
    target = LassoTarget(X.T.copy(), y, *X.shape, inclusion_rate_prior(X.shape[1]), **LASSO | changed)
    return regression_gibbs.sample_gibbs(target, np.zeros(X.shape[1]), GIBBS, rng).joint_draws()


def checks() -> dict[str, Check]:
    lasso, of_lasso = TracedPartial(models.spike_slab_lasso, X, **LASSO), partial(coefficients, lasso_likelihood)
    return {
        "Regression, Gibbs": Check(lasso, "y", sample_lasso, of_lasso),
        "Regression, NUTS": Check(lasso, "y", partial(sample_by_nuts, lasso), of_lasso),
        "Control: the wrong spike": Check(lasso, "y", partial(sample_lasso, spike=2 * LASSO["spike"]), of_lasso),
    }
