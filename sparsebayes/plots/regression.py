"""Figures of a regression, and its report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .common import COLOURS, GREY, NOTHING, as_label, inclusion, interval_rows, message, panels
from .report import Report, Section, probability_text, readable

MOST_LINES = 300


def coefficients(fit: Any, *, top: int = 25, ci_prob: float = 0.95) -> Figure:
    """The selected coefficients, with intervals where the fit has them."""
    if (rows := fit.summary(ci_prob).head(top)).empty:
        return message(NOTHING)
    figure, (panel,) = panels(1, 1, 6, 1 + 0.22 * len(rows))
    interval_rows(panel, rows)
    panel.set_xlabel("Coefficient")
    return figure


def path(fit: Any) -> Figure:
    """Each coefficient's mode along the ladder of spikes. The largest that last to the end are named."""
    figure, (panel,) = panels(1, 1, 8, 3.6)
    coefs, names = fit.coef_path_, fit._feature_names
    largest = np.abs(coefs).max(axis=0)
    panel.plot(fit.spike_path_, coefs[:, np.argsort(-largest)[:MOST_LINES]], color=GREY, linewidth=0.5)
    kept = [j for j in np.argsort(-np.abs(coefs[-1]))[: len(COLOURS)] if coefs[-1, j]]
    lines = [
        panel.plot(fit.spike_path_, coefs[:, j], ".-", color=colour)[0]
        for j, colour in zip(kept, COLOURS, strict=False)
    ]
    if lines:
        key = panel.legend(lines, ["-"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for entry, j in zip(key.get_texts(), kept, strict=True):
            entry.set(text=as_label(names[j]), parse_math=False)
    panel.set(xlabel="Spike (λ0)", ylabel="Coefficient")
    return figure


def sets_table(sets: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (number, probability_text(members["coverage"].iloc[0]), len(members), ", ".join(members["feature"][:6]))
        for number, members in sets.groupby("set")
    ]
    return pd.DataFrame(rows, columns=["Set", "Chance of a real effect", "Features", "The likeliest"])


def regression_report(fit: Any, X: pd.DataFrame, y: pd.Series, sets: pd.DataFrame | None) -> Report:
    facts = {"features selected": f"{fit.support_.sum():,} of {X.shape[1]:,}"}
    facts["of the variance explained, in these samples"] = f"{fit.score(X, y):.0%}"
    text = "A coefficient is the change in the response for one unit of the feature, with the others held fixed. "
    if sets is None:
        text += (
            "This is the single most probable model. Its probabilities take that model for granted, and a correlated "
            "feature might do as well: --method gibbs weighs the alternatives, and gives intervals."
        )
    sections = [Section("Which features matter?", text, coefficients(fit), readable(fit.summary()))]
    if sets is not None:
        text = "Correlated features can stand in for each other. Each set below very probably holds a real effect."
        table = sets_table(sets) if len(sets) else None
        sections.append(
            Section("Which are interchangeable?", text if len(sets) else "No set is sure enough.", table=table)
        )
    sections += [
        Section("How sure is the selection?", "Each feature's probability of a real effect.", inclusion(fit)),
        Section(
            "Is the selection stable?", "Effects that stay level as the penalty grows are robust to it.", path(fit)
        ),
    ]
    return Report(f"Regression of {y.name}", f"{len(X):,} samples and {X.shape[1]:,} features.", facts, sections)
