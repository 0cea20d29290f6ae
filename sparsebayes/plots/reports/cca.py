"""The report on canonical pairs."""

import numpy as np
import pandas as pd

from ...data.table import NamedTable
from ...estimators.cca import SparseCCA
from ...estimators.shortlist import Shortlist
from .. import cca
from .page import MOST_ROWS, Report, Section, adjusted_for, format_summary
from .shortlist import shortlist_facts, shortlist_sections
from .suitability import suitability_section


def pairs_table(fit: SparseCCA) -> pd.DataFrame:
    """Return a row of text for each pair: its correlations, its p-value and its kind."""
    return pd.DataFrame(
        {
            "Pair": fit.get_feature_names_out(),
            "Correlation": [f"{value:.2f}" for value in fit.correlations_],
            "Held out": [f"{value:.2f}" for value in fit.cv_correlations_],
            "p-value": [f"{value:.2g}" for value in fit.p_values_],
            "Found": ["yes" if found else "no" for found in fit.found_],
            "Features": [kind if found else "" for kind, found in zip(fit.pair_kinds_, fit.found_, strict=True)],
        }
    )


def cca_report(
    fit: SparseCCA,
    X: NamedTable,
    Y: NamedTable,
    labels: pd.Series | None,
    covariates: pd.DataFrame | None,
    shortlist: Shortlist | None,
    title: str,
) -> Report:
    """Return the report on a fit to these tables. ``labels`` colour the samples."""
    facts = {
        "pairs found": f"{fit.found_.sum()} of {len(fit.found_)}",
        "correlation on held-out samples": f"{fit.cv_correlations_[0]:.2f}",
        **({} if "many" in fit.pair_kinds_[fit.found_] else {"features selected": str(fit.support_.any(0).sum())}),
        **shortlist_facts(shortlist, "scores"),
    }
    sections = [
        Section(
            "Are the two tables related?",
            "A pair is a weighted sum of features of X that rises and falls with one of Y. Some such sum always "
            "correlates by chance, so the fitted correlation is too high; the held-out one is what to expect of new "
            "samples. The p-value says how often shuffled samples did as well; "
            f"{1 / (fit.n_permutations + 1):.2g} is the smallest that {fit.n_permutations} shuffles can give. A pair "
            "is carried by a few features, or spread over many that stand in for each other.",
            table=pairs_table(fit),
        )
    ]
    if fit.found_.any():
        sections += [
            *shortlist_sections(shortlist, [X, Y], labels, "scores", covariates),
            *_feature_sections(fit),
            Section(
                "How do the samples lie?",
                "Each point is a sample.",
                cca.canonical_scores(fit, X, Y, labels, covariates=covariates),
            ),
            *_suitability(fit, X, Y, covariates),
        ]
    return Report(
        title,
        f"{len(X):,} samples, with {X.shape[1]:,} features in X and {Y.shape[1]:,} in Y." + adjusted_for(covariates),
        facts,
        sections,
    )


def _suitability(fit: SparseCCA, X: NamedTable, Y: NamedTable, covariates: pd.DataFrame | None) -> list[Section]:
    """Return the section on samples whose two scores on the first pair disagree."""
    x, y = (np.asarray(scores)[:, fit.found_.argmax()] for scores in fit.transform(X, Y, covariates))
    residuals = pd.Series(x / x.std() - y / y.std(), X.index)
    meaning = "A sample's misfit is the gap between its two scores on the first pair, in standard deviations."
    advice = "Check that those listed were not swapped in one of the tables."
    return suitability_section(
        (residuals - residuals.mean()) / max(residuals.std(), 1e-9), meaning, advice, two_sided=True
    )


def _feature_sections(fit: SparseCCA) -> list[Section]:
    """Return the sections on structure correlations, weights and credible sets."""
    text = (
        "Each feature's correlation with its own table's score, with a 95% interval. It does not depend on whether "
        "a similar feature has taken the weight. correlations.csv has them all."
    )
    sections = [Section("Which features follow the pairs?", text, cca.feature_correlations(fit))]
    text = "Features that lie together near the rim rise together, and those on opposite sides move apart."
    if fit.found_.sum() < 2:
        text += " With one pair they lie on a line; --components 2 seeks another."
    sections.append(Section("How do the features relate?", text, cca.circle(fit)))
    if (fit.pair_kinds_[fit.found_] == "few").any():
        text = "Weights apply to each feature in its own units or, with Kendall's covariance, to its ranks."
        table = format_summary(fit.summary().head(MOST_ROWS))
        sections.append(Section("Which features make the pairs?", text, cca.canonical_weights(fit), table))
    if len(sets := fit.credible_sets()) > sets["set"].nunique():
        text = (
            "Each set holds one of the pair's features, with a probability of at least 95%. The data cannot say which."
        )
        members = sets.groupby(["component", "view", "set"])["feature"].agg(", ".join).reset_index()
        table = members.drop(columns="set").set_axis(["Pair", "Table", "Features"], axis=1)
        sections.append(Section("Which are interchangeable?", text, table=table))
    return sections
