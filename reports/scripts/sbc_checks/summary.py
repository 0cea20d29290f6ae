"""Regression on summary statistics, with 12 correlated coefficients."""

from functools import partial

import numpy as np

from sparsebayes import models
from sparsebayes.data.ld import check_ld
from sparsebayes.inference.drivers.numpyro_backend import TracedPartial
from sparsebayes.inference.summary import gibbs as summary_gibbs
from sparsebayes.inference.summary.target import Target as SummaryTarget

from .check import GIBBS, LD, Check, Values, coefficients


def summary_likelihood(values: Values, effects: np.ndarray) -> float:
    return values["coef"] @ (effects - LD @ values["coef"] / 2)


def sample_summary(effects: np.ndarray, rng: np.random.Generator) -> Values:
    return summary_gibbs.sample_gibbs(
        SummaryTarget.from_effects(effects, check_ld(LD, len(LD)), 1.0), GIBBS, rng
    ).joint_draws()


def checks() -> dict[str, Check]:
    summary = TracedPartial(models.summary_regression, None, LD, np.ones(len(LD)))
    return {
        "Summary and polygenic, Gibbs": Check(
            summary, "effects", sample_summary, partial(coefficients, summary_likelihood)
        ),
    }
