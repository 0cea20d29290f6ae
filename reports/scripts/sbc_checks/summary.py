"""Regression on summary statistics and the polygenic default, with 12 correlated coefficients."""

from functools import partial

import numpy as np

from sparsebayes import models
from sparsebayes.data.ld import check_ld
from sparsebayes.inference.drivers.numpyro_backend import TracedPartial
from sparsebayes.inference.drivers.sampling import sample_on_host
from sparsebayes.inference.summary import gibbs as summary_gibbs
from sparsebayes.inference.summary import mixture
from sparsebayes.inference.summary.mixture_chains import MixtureSampler
from sparsebayes.inference.summary.target import Target as SummaryTarget

from .check import GIBBS, LD, Check, Values, coefficients

# A fit chooses the slabs and the likelihood's power from its data. Here they are fixed, as calibration requires.
NOISE, POWER = np.linspace(0.5, 2, len(LD)), 0.7
MIXTURE = {"slab_variances": np.array([2.0, 10.0, 50.0]), "expected_effects": 3.0, "background_scale": 0.5}


def summary_likelihood(values: Values, effects: np.ndarray) -> float:
    return values["coef"] @ (effects - LD @ values["coef"] / 2)


def sample_summary(effects: np.ndarray, rng: np.random.Generator) -> Values:
    return summary_gibbs.sample_gibbs(
        SummaryTarget.from_effects(effects, check_ld(LD, len(LD)), 1.0), GIBBS, rng
    ).joint_draws()


def sample_mixture(effects: np.ndarray, rng: np.random.Generator) -> Values:
    target = SummaryTarget.from_effects(effects, check_ld(LD, len(LD)), NOISE, **MIXTURE)
    sampler = MixtureSampler.of(target, reference_size=None)

    def step(rng: np.random.Generator, state: mixture.MixtureState) -> tuple[mixture.MixtureState, Values]:
        state, observed = sampler.step(rng, state)
        sites = {"coef": state.coef * np.sqrt(NOISE), "slab": state.slab}
        return state, observed | sites | {"background_size": np.sqrt(state.background_variance)}

    start = mixture.init(target, sampler.ladder)._replace(likelihood_power=np.full(len(LD), POWER))
    return sample_on_host(step, start, len(LD), GIBBS, rng, ()).joint_draws()


def mixture_quantities(values: Values, effects: np.ndarray) -> dict[str, float]:
    scaled, z = values["coef"] / np.sqrt(NOISE), effects / np.sqrt(NOISE)
    return {
        "one coefficient": values["coef"][5],
        "number of effects": np.count_nonzero(values["slab"]),
        "rate": values["inclusion_rate"],
        "background's size": values["background_size"],
        "widest slab's weight": values["slab_weights"][-1],
        "log likelihood": scaled @ (z - LD @ scaled / 2),
    }


def checks() -> dict[str, Check]:
    summary = TracedPartial(models.summary_regression, None, LD, np.ones(len(LD)))
    polygenic = TracedPartial(models.summary_mixture, None, LD, NOISE, trust=POWER, **MIXTURE)
    return {
        "Polygenic, mixture Gibbs": Check(polygenic, "effects", sample_mixture, mixture_quantities),
        "Summary regression, Gibbs": Check(
            summary, "effects", sample_summary, partial(coefficients, summary_likelihood)
        ),
    }
