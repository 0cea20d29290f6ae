"""The report on a regression."""

import pandas as pd
from sklearn.metrics import r2_score

from ..common import inclusion
from ..fits import Fit
from ..regression import coefficients, path
from .page import Report, Section, format_summary, probability_text
from .suitability import number_section


def sets_table(sets: pd.DataFrame) -> pd.DataFrame:
    """Return a row of text for each credible set, with its coverage and its most probable features."""
    rows = [
        (number, probability_text(members["coverage"].iloc[0]), len(members), ", ".join(members["feature"][:6]))
        for number, members in sets.groupby("set")
    ]
    return pd.DataFrame(rows, columns=["Set", "Chance of a real effect", "Features", "The likeliest"])


def sets_section(sets: pd.DataFrame) -> Section:
    """Return the section on the credible sets."""
    text = "Correlated features can stand in for each other. Each set below very probably holds a real effect."
    if not len(sets):
        return Section("Which are interchangeable?", "No set of correlated features is sure to hold a large effect.")
    return Section("Which are interchangeable?", text, table=sets_table(sets))


def regression_report(
    fit: Fit, y: pd.Series, predicted: pd.Series, sets: pd.DataFrame | None, leading: list[Section]
) -> Report:
    """Return the report on a Spike-and-Slab LASSO fit, which begins with the ``leading`` sections."""
    facts = {"features selected": f"{fit.support_.sum():,} of {fit.n_features_in_:,}"}
    facts["of the variance explained, in these samples"] = f"{r2_score(y, predicted):.0%}"
    text = "A coefficient is the change in the response for one unit of the feature, with the others held fixed. "
    if sets is None:
        text += (
            "This is the single most probable model. Its probabilities take that model for granted, and a correlated "
            "feature might do as well: --method gibbs weighs the alternatives, and gives intervals."
        )
    sections = [*leading, Section("Which features matter?", text, coefficients(fit), format_summary(fit.summary()))]
    if sets is not None:
        sections.append(sets_section(sets))
    sections += [
        Section("How sure is the selection?", "Each feature's probability of a real effect.", inclusion(fit)),
        Section(
            "Is the selection stable?", "Effects that stay level as the penalty grows are robust to it.", path(fit)
        ),
    ]
    sections += number_section(y - predicted.to_numpy(), fit.noise_variance_**0.5, "by this fit")
    return Report(
        f"Regression of {y.name}", f"{len(y):,} samples and {fit.n_features_in_:,} features.", facts, sections
    )
