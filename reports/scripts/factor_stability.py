"""How much a factor analysis of real data depends on the seed."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import sparsebayes as sb

from . import real_sets
from .common import markdown, side_by_side, write_report
from .league_trials import standardized

SAMPLES, FEATURES = 300, 1500
SAME_FACTOR, CONFIDENT, LEADING = 0.9, 0.95, 3


def agreement(name: str) -> dict[str, Any]:
    X = standardized(real_sets.part(real_sets.features(name), np.random.default_rng(0), SAMPLES, FEATURES)[1])
    first, second = (sb.SparseFactorAnalysis(random_state=seed).fit(X) for seed in (0, 1))
    k = first.n_factors_
    correlations = np.abs(np.corrcoef(first.components_, second.components_)[:k, k:])
    rows, partners = linear_sum_assignment(correlations, maximize=True)
    is_found = np.isin(np.arange(k), rows[correlations[rows, partners] > SAME_FACTOR])
    is_confident = first.inclusion_prob_ > CONFIDENT
    return {
        "factors": k,
        "found": is_found.sum(),
        "leading": is_found[:LEADING].mean(),
        "loadings": np.sum(is_confident[rows] & second.support_[partners]) / is_confident.sum(),
    }


def summary(label: str, tables: pd.DataFrame) -> dict[str, Any]:
    return {
        "Factors in the fit": label,
        "Tables": len(tables),
        "Factors found again": f"{tables['found'].sum()} of {tables['factors'].sum()}",
        f"Proportion of the first {LEADING} found again": tables["leading"].mean(),
        "Proportion of confident loadings selected again": tables["loadings"].mean(),
        "Lowest such proportion": tables["loadings"].min(),
    }


if __name__ == "__main__":
    tables = pd.DataFrame(side_by_side(agreement, [(name,) for name in real_sets.names()]))
    sizes = pd.cut(tables["factors"], [0, 10, 25, np.inf], labels=["Up to 10", "11 to 25", "Over 25"])
    write_report(
        __file__,
        "Factors under another seed",
        "The probabilities of a variational factor analysis are conditional on one local optimum, and real data have "
        f"many. Each real table is standardised, reduced to at most {SAMPLES} random samples and {FEATURES} random "
        "features, and fitted twice with the defaults and different seeds. The two fits' factors are matched one to "
        f"one, and a factor is found again if the loadings of the pair have an absolute correlation over "
        f"{SAME_FACTOR}. A loading is confident if its posterior inclusion probability in the first fit is over "
        f"{CONFIDENT}, and it is selected again if it is in the support of the matched factor. The proportions "
        "are means over the tables.",
        markdown([summary(str(label), rows) for label, rows in tables.groupby(sizes, observed=True)], 2),
    )
