"""The report on canonical pairs."""

from typing import Any

import pandas as pd

from ...data.table import NamedTable
from .. import cca
from .page import Report, Section, adjusted_for, readable
from .shortlist import shortlist_facts, shortlist_sections


def pairs_table(fit: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Pair": fit.get_feature_names_out(),
            "Correlation": [f"{value:.2f}" for value in fit.correlations_],
            "p-value": [f"{value:.2g}" for value in fit.p_values_],
            "Found": ["yes" if found else "no" for found in fit.found_],
        }
    )


def cca_report(
    fit: Any, X: NamedTable, Y: NamedTable, labels: pd.Series | None, covariates: Any, shortlist: Any, title: str
) -> Report:
    facts = {
        "pairs found": f"{fit.found_.sum()} of {len(fit.found_)}",
        "features selected": str(fit.support_.any(0).sum()),
        **shortlist_facts(shortlist, "scores"),
    }
    sections = [
        Section(
            "Are the two tables related?",
            "A pair is a weighted sum of a few features of X that rises and falls with one of Y. Among many features "
            "some such sum always correlates by chance, and the correlations here are too high for that reason. The "
            "p-value says how often shuffled samples did as well; "
            f"{1 / (fit.n_permutations + 1):.2g} is the smallest that {fit.n_permutations} shuffles can give.",
            table=pairs_table(fit),
        )
    ]
    if fit.found_.any():
        text = (
            "Weights apply to each feature in its own units or, with Kendall's covariance, to its ranks. Intervals and "
            "inclusion probabilities are not calibrated exactly, and are too sure for a pair that barely stands out."
        )
        sections += [
            *shortlist_sections(shortlist, [X, Y], labels, "scores", covariates),
            Section("Which features make the pairs?", text, cca.canonical_weights(fit), readable(fit.summary())),
            Section(
                "How do the samples lie?",
                "Each point is a sample.",
                cca.canonical_scores(fit, X, Y, labels, covariates=covariates),
            ),
        ]
    return Report(
        title,
        f"{len(X):,} samples, with {X.shape[1]:,} features in X and {Y.shape[1]:,} in Y." + adjusted_for(covariates),
        facts,
        sections,
    )
