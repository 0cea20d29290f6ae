"""The report on an outcome: how well it is predicted, and by which few features."""

from typing import Any

import numpy as np
import pandas as pd

from ...estimators.validating import Validation
from .. import outcome
from ..common import inclusion
from ..regression import coefficients
from .page import Report, Section, format_summary, probability_text
from .regression import sets_section
from .suitability import class_section, number_section


def accuracies(validation: Validation, has_covariates: bool) -> pd.DataFrame:
    alone = "Covariates alone" if has_covariates else "Without the features"
    measures = {"With the features": validation.predicted, alone: validation.baseline}
    table = pd.DataFrame({name: validation.measures(values) for name, values in measures.items()})
    if "R²" in table.index:  # a baseline's is zero but for rounding
        table.loc["R²"] = table.loc["R²"].round(6) + 0.0
    return table.rename_axis("Held out")


def accuracy_table(validation: Validation, has_covariates: bool) -> pd.DataFrame:
    table = accuracies(validation, has_covariates)
    return table.map(lambda value: f"{value:.3f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}").reset_index()


def likeliest_table(fit: Any, count: int) -> pd.DataFrame:
    top = np.argsort(-fit.inclusion_prob_, kind="stable")[:count]
    chances = list(map(probability_text, fit.inclusion_prob_[top]))
    return pd.DataFrame({"Feature": fit._names("feature")[top], "Chance of a large effect": chances})


def architecture(fit: Any) -> str:
    if not fit.found_:
        return "Nothing was found: the features explain no more than chance would."
    return (
        f"About {fit.background_share_:.0%} of what the features explain comes from a background of many small "
        f"effects, and the rest from about {fit.inclusion_prob_.sum():.0f} large one(s)."
    )


def outcome_report(
    fit: Any, y: pd.Series, validation: Validation | None, sets: pd.DataFrame, listing: list[Section], facts: dict
) -> Report:
    sections, has_covariates = [], bool(fit.covariate_coef_.size)
    if validation is not None:
        name, value = next(iter(validation.measures(validation.predicted).items()))
        shown = (
            {"R², on held-out samples": f"{value:.2f}"}
            if name == "R²"
            else {"of held-out samples right": f"{value:.0%}"}
        )
        facts, sections = shown | facts, _accuracy_sections(validation, has_covariates)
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
        scale = "the outcome" if not hasattr(fit, "classes_") else "the class's probit score"
        text = f"The change in {scale} for one unit of each selected feature or covariate, with the others held fixed."
        if len(getattr(fit, "classes_", ())) == 2:
            text += f" Positive values point to {fit.classes_[1]}."
        sections.append(Section("How large are the effects?", text, coefficients(fit), format_summary(summary)))
    sections += _suitability(y.index, validation) if validation is not None else []
    kind = f"{len(fit.classes_)} classes" if hasattr(fit, "classes_") else "a number"
    subtitle = f"{len(y):,} samples and {fit.n_features_in_:,} features. The outcome is {kind}."
    return Report(f"What explains {y.name}?", subtitle, facts, sections)


def _suitability(names: pd.Index, validation: Validation) -> list[Section]:
    observed, predicted, _, classes, _ = validation
    if classes is not None:
        return class_section(names, predicted, pd.Index(classes).get_indexer(observed))
    residuals = pd.Series(observed - predicted, names)
    return number_section(residuals, float(np.sqrt(np.mean(residuals**2))), "by a fit that never saw it")


def _accuracy_sections(validation: Validation, has_covariates: bool) -> list[Section]:
    (observed, predicted, _, classes, folds), table = validation, accuracy_table(validation, has_covariates)
    title, text = "How well is it predicted?", f"Each sample is predicted by a fit that never saw it, in {folds} folds."
    if classes is None:
        return [Section(title, text, outcome.predicted(observed, predicted), table)]
    return [
        Section(title, text + " An AUC of 0.5 is chance.", outcome.roc(observed, predicted, classes), table),
        Section(
            "Do the class probabilities hold?",
            "Held-out samples are grouped by the probability that they were given. Points near the line say that it "
            "holds; with few samples they scatter.",
            outcome.calibration(observed, predicted, classes),
        ),
    ]
