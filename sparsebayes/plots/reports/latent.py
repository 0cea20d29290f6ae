"""The report on components or factors, in a biologist's words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.table import NamedTable
from .. import latent
from ..common import inclusion
from ..fits import FittedShortlist, LatentFit
from .page import MOST_ROWS, Report, Section, adjusted_for, interval_text, probability_text
from .shortlist import shortlist_facts, shortlist_sections
from .suitability import suitability_section

_NORMALISED = {
    None: "",
    "log": "logged, and ",
    "counts": "corrected for depth and stabilised, and ",
    "clr": "as log ratios, and ",
}


class Markers(NamedTuple):
    """The features that pass the false discovery rate ``fdr`` for a correlation above ``min_effect``."""

    min_effect: float
    fdr: float
    table: pd.DataFrame


class SampleAnnotations(NamedTuple):
    """The samples' labels and covariates, and the tests of the components against what is known of the samples."""

    labels: pd.Series | None
    covariates: pd.DataFrame | None
    associations: pd.DataFrame | None


def ranked_features(fit: LatentFit, names: pd.Index) -> pd.DataFrame:
    """Return the selected features in descending order of their fraction of the squared standardised loadings."""
    selected = np.flatnonzero(fit.support_.any(axis=0))
    squares = (fit.loadings_ / fit.scale_[:, None])[selected] ** 2
    main = (squares * fit.support_.T[selected]).argmax(axis=1) if len(selected) else selected
    table = pd.DataFrame(
        {
            "feature": names[selected],
            "share": squares.sum(axis=1) / max(squares.sum(), 1e-300),
            "component": fit.get_feature_names_out()[main],
        }
    )
    if hasattr(fit, "inclusion_prob_"):
        table["inclusion_prob"] = fit.inclusion_prob_.max(axis=0, initial=0.0)[selected]
    return table.sort_values("share", ascending=False, kind="stable")


def latent_report(
    fit: LatentFit,
    X: NamedTable,
    about: SampleAnnotations,
    shortlist: FittedShortlist | None,
    *,
    markers: Markers,
    title: str,
    noun: str,
) -> Report:
    """Return the report on a PCA or factor analysis. ``noun`` is "component" or "factor"."""
    ranked, (labels, covariates, tests) = ranked_features(fit, X.columns), about
    facts = {
        **shortlist_facts(shortlist, "scores"),
        **({} if len(ranked) > X.shape[1] / 2 else {"features selected": f"{len(ranked):,} of {X.shape[1]:,}"}),
        f"{noun}s found": str(fit.support_.any(axis=1).sum()),
        "of the variance explained": f"{fit.explained_variance_ratio_.sum():.1%}",
    }
    subtitle = (
        f"{X.shape[0]:,} samples and {X.shape[1]:,} features, "
        + (_views_text(fit) if hasattr(fit, "view_names_") else _NORMALISED[fit.normalize])
        + ("each centred and scaled to unit variance." if fit.standardize else "each centred but not scaled.")
        + adjusted_for(covariates)
    )
    if ranked.empty:
        text = "No group of features varies together by more than noise would. More samples may reveal weaker patterns."
        return Report(title, subtitle, facts, [Section("Nothing was found", text)])
    summary = fit.summary()
    if "view" in summary:
        summary["feature"] = summary["view"] + ":" + summary["feature"]
    sections = [
        *shortlist_sections(shortlist, [X], labels, "scores", covariates),
        *([_views_section(fit)] if "view" in summary else []),
        *([] if tests is None else [_associations_section(tests, markers.fdr, noun)]),
        Section(
            f"Which features mark each {noun}?",
            f"A {noun} is a pattern in which a group of features rise and fall together across the samples. Its "
            f"markers are the features whose correlation with it is credibly above {markers.min_effect:g} in size, at "
            f"a false discovery rate of {100 * markers.fdr:g}%. markers.csv has them all.",
            latent.marker_rows(markers.table, markers.min_effect),
        ),
        Section(
            "How do the samples differ?",
            f"Each point is a sample, placed by its scores on the first {noun}s (scores.csv). Samples that lie "
            "together are alike in the selected features."
            + (" The labels only colour the points: the fit never saw them." if labels is not None else ""),
            latent.scores(fit, X, labels, covariates=covariates),
        ),
        Section(
            "How much is explained?",
            f"The share of all the variation in the data that each {noun} accounts for.",
            latent.variance(fit),
        ),
        Section(
            f"What is each {noun} made of?",
            f"A loading is how much a feature changes, in its own units, when the {noun} rises by one standard "
            "deviation. Features with opposite signs move in opposite directions; the overall sign is arbitrary. "
            + ("Bars are 95% credible intervals." if "lower" in summary else "This method gives no intervals.")
            + " The table has the features that carry most of the patterns, and summary.csv has them all.",
            latent.loadings(fit),
            _feature_table(ranked.head(MOST_ROWS), summary, noun),
        ),
    ]
    if hasattr(fit, "inclusion_prob_"):
        sections.append(Section("How sure is the selection?", _certainty_text(fit, ranked, noun), inclusion(fit)))
    else:
        text = (
            "A loading is selected when its 95% credible interval excludes zero. Among many features, a few will "
            "pass by chance. The bars show how far the prior emptied the columns that the data did not need."
        )
        sections.append(Section("How sure is the selection?", text, latent.column_norms(fit)))
    meaning = f"A sample's misfit is how much of it the {noun}s leave unexplained, against the model's noise."
    advice = (
        "So samples differ in how noisy they are, which the model does not allow for, and its probabilities are too "
        "sure. Check the quality of those listed, and whether the data need --normalize."
    )
    sections += suitability_section(fit.misfits(X, covariates), meaning, advice)
    return Report(title, subtitle, facts, sections)


def _views_text(fit: LatentFit) -> str:
    methods = {view["name"]: view["normalization"] for view in fit._inputs.views or ()}
    return "in the views " + ", ".join(name + " (normalised)" * bool(method) for name, method in methods.items()) + "; "


def _views_section(fit: LatentFit) -> Section:
    text = (
        "A factor that explains much of several views is shared by them, and one that explains only one is private "
        "to it. Each view counts alike, whatever its size or units. view_variance.csv has every factor."
    )
    return Section("Which factor acts in which view?", text, latent.view_variance(fit))


def _associations_section(tests: pd.DataFrame, fdr: float, noun: str) -> Section:
    passed = tests[tests["q_value"] <= fdr].head(MOST_ROWS // 5)
    text = (
        f"Each {noun}'s scores were tested, by their ranks, against each thing that is known of the samples. A number "
        f"marks a pair that passes a false discovery rate of {100 * fdr:g}%. If a {noun} follows a batch or another "
        "nuisance, run again with that as --covariate. associations.csv has every test."
    )
    table = {
        noun.capitalize(): passed["component"],
        "Follows": passed["variable"],
        "Share explained": passed["explained"].map("{:.0%}".format),
        "q-value": passed["q_value"].map("{:.1g}".format),
    }
    figure = latent.associations(tests, fdr)
    return Section(f"What does each {noun} follow?", text, figure, pd.DataFrame(table) if len(passed) else None)


def _feature_table(ranked: pd.DataFrame, summary: pd.DataFrame, noun: str) -> pd.DataFrame:
    rows = ranked.merge(
        summary.drop(columns="inclusion_prob", errors="ignore"), on=["feature", "component"], how="left"
    )
    table = {
        "Feature": rows["feature"],
        **({"Inclusion probability": rows["inclusion_prob"].map(probability_text)} if "inclusion_prob" in rows else {}),
        "Share of the signal": rows["share"].map("{:.2%}".format),
        f"Main {noun}": rows["component"],
        "Loading": rows["estimate"].map("{:.3g}".format),
    }
    if "lower" in rows:
        table["95% interval"] = interval_text(rows)
    return pd.DataFrame(table)


def _certainty_text(fit: LatentFit, ranked: pd.DataFrame, noun: str) -> str:
    """Return the paragraph that explains the inclusion probabilities and the expected number of false selections."""
    probability = ranked["inclusion_prob"]
    text = (
        f"The inclusion probability is the chance, given the data and the model, that a feature takes part in a "
        f"{noun}. Features over 0.5 are selected: {(probability > 0.95).sum():,} are over 0.95 and "
        f"{(probability <= 0.95).sum():,} are less sure. By the model's own account, about "
        f"{(1 - probability).sum():.0f} of the selected features are there by chance."
    )
    if len(ranked) > fit.n_features_in_ / 2:
        text += " Most features are selected, as is usual in real data, where nearly all follow some pattern a little."
    if np.ndim(fit.noise_variance_) == 0 and not fit.standardize:
        text += " The model gives all features the same noise, so it favours noisy ones unless they are scaled."
    return text
