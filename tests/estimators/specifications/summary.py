"""Summary regression and polygenic scores. Both allow for a small reference, which changes the model's arguments."""

import numpy as np
import pandas as pd

import sparsebayes as sb

from .row import Row

RNG = np.random.default_rng(0)
BLOCK = (-0.8) ** np.abs(np.subtract.outer(range(15), range(15)))
TRUTH = RNG.normal(0, 0.5, (2, 15))
TRUTH[0, 3], TRUTH[1, 10] = 9.0, -7.0
Z = np.ravel(TRUTH @ BLOCK + RNG.multivariate_normal(np.zeros(15), BLOCK, 2))
VARIANTS = pd.DataFrame({"id": [f"rs{j}" for j in range(30)], "chromosome": "1", "position": np.arange(30)})
GWAS = VARIANTS.assign(effect_allele="A", other_allele="C", z=Z, n=5000)
REFERENCE = sb.genetics.ld_from_matrices(
    [BLOCK, BLOCK], VARIANTS.assign(allele_1="A", allele_2="C", frequency=np.linspace(0.1, 0.4, 30)), n_people=300
)
STUDY = {"sumstats": GWAS, "ld": REFERENCE}
MARGINAL = {"effects": Z / 10, "ld": [BLOCK, BLOCK], "noise_variance": 0.01, "reference_size": 300}


def coef(sites):
    return sites["coef"]


def standardised(fit):
    return fit.coef_ / fit.per_allele_scale_


ROWS = {
    "summary regression": Row(
        sb.SummaryRegression(random_state=0),
        MARGINAL,
        sb.models.summary_regression,
        coef,
        lambda fit: fit.coef_,
        frozenset({"single_effects"}),
        n_independent=10**6,
    ),
    "summary regression, gibbs": Row(
        sb.SummaryRegression("gibbs", random_state=0),
        MARGINAL,
        sb.models.summary_regression,
        coef,
        lambda fit: fit.coef_,
    ),
    "polygenic score": Row(
        sb.PolygenicScore(random_state=0),
        STUDY,
        sb.models.summary_mixture,
        coef,
        standardised,
        n_independent=100,
    ),
    "polygenic score, cavi": Row(
        sb.PolygenicScore("cavi", random_state=0),
        STUDY,
        sb.models.summary_regression,
        coef,
        standardised,
        frozenset({"single_effects"}),
        n_independent=10**6,
    ),
}
