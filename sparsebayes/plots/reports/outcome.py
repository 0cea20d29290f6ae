"""The report on an outcome: how well it is predicted, and by which few features."""

from typing import Any

import numpy as np
import pandas as pd

from ...estimators.validating import Validation
from ..common import inclusion
from ..regression import coefficients
from .outcome_kinds import PRESENTATIONS
from .page import Report, Section, format_summary, probability_text
from .regression import sets_section

# The rows of accuracy.csv. A likelihood's other metrics appear under their own names.
_METRIC_LABELS = {
    "r2": "R²",
    "rmse": "Root mean squared error",
    "accuracy": "Share right",
    "auc": "AUC",
    "log_loss": "Log loss",
}


def accuracies(validation: Validation, has_covariates: bool) -> pd.DataFrame:
    """Return each metric with the features and without them."""
    alone = "Covariates alone" if has_covariates else "Without the features"
    forecasts = {"With the features": validation.forecast, alone: validation.baseline}
    table = pd.DataFrame({name: validation.metrics(values) for name, values in forecasts.items()})
    table = table.rename(_METRIC_LABELS)
    if "R²" in table.index:  # a baseline's is zero but for rounding
        table.loc["R²"] = table.loc["R²"].round(6) + 0.0
    return table.rename_axis("Held out")


def accuracy_table(validation: Validation, has_covariates: bool) -> pd.DataFrame:
    table = accuracies(validation, has_covariates)
    return table.map(lambda value: f"{value:.3f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}").reset_index()


def likeliest_table(fit: Any, count: int) -> pd.DataFrame:
    top = np.argsort(-fit.inclusion_prob_, kind="stable")[:count]
    probs = list(map(probability_text, fit.inclusion_prob_[top]))
    return pd.DataFrame({"Feature": fit._names("feature")[top], "Chance of a large effect": probs})


def architecture(fit: Any) -> str:
    """Return a sentence on how the signal divides between the background and the large effects."""
    if not fit.found_:
        return "Nothing was found: the features explain no more than chance would."
    return (
        f"About {fit.background_share_:.0%} of what the features explain comes from a background of many small "
        f"effects, and the rest from about {fit.inclusion_prob_.sum():.0f} large one(s)."
    )


def outcome_report(
    fit: Any, y: pd.Series, validation: Validation | None, sets: pd.DataFrame, listing: list[Section], facts: dict
) -> Report:
    likelihood, sections = fit._result.likelihood, list[Section]()
    presentation = PRESENTATIONS[likelihood.kind]
    if validation is not None:
        facts = presentation.headline(validation.metrics(validation.forecast)) | facts
        text = f"Each sample is predicted by a fit that never saw it, in {validation.n_folds} folds."
        sections += presentation.accuracy(validation, text, accuracy_table(validation, bool(fit.covariate_coef_.size)))
    if fit.found_:
        facts["of the signal is background"] = f"{fit.background_share_:.0%}"
        text = architecture(fit) + " These features are the likeliest to have a large effect."
        sections += [
            Section("Which features stand out?", text, inclusion(fit), likeliest_table(fit, 15)),
            sets_section(sets),
        ]
    else:
        sections.append(Section("Nothing was found", architecture(fit)))
    sections += listing
    if len(summary := fit.summary()):
        text = presentation.effects(likelihood)
        sections.append(Section("How large are the effects?", text, coefficients(fit), format_summary(summary)))
    sections += presentation.suitability(validation, y.index) if validation is not None else []
    kind = presentation.outcome(likelihood)
    subtitle = f"{len(y):,} samples and {fit.n_features_in_:,} features. The outcome is {kind}."
    return Report(f"What explains {y.name}?", subtitle, facts, sections)
