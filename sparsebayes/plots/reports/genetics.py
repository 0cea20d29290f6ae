"""The report on a polygenic score."""

from typing import Any

import pandas as pd

from ..genetics import manhattan
from .page import MOST_ROWS, Report, Section, readable


def qc_table(fit: Any) -> pd.DataFrame:
    steps = [step.capitalize() if step in ("read", "kept") else f"Dropped: {step}" for step in fit.qc_.index]
    return pd.DataFrame({"Step": steps, "Variants": [f"{count:,}" for count in fit.qc_]})


def estimates(fit: Any, prevalence: float | None) -> dict[str, str]:
    found = {}
    for name, value, interval in (
        ("heritability from these variants", fit.heritability_, fit.heritability_interval_),
        ("share of variants that are causal", fit.inclusion_prior_, fit.inclusion_prior_interval_),
    ):
        found[name + (" (95%: {:.2g} to {:.2g})".format(*interval) if interval else "")] = f"{value:.2g}"
    if prevalence is not None:
        found[f"heritability of liability, at a prevalence of {prevalence:g}"] = (
            f"{fit.liability_heritability(prevalence):.2g}"
        )
    return found


def polygenic_report(fit: Any, title: str, subtitle: str, prevalence: float | None) -> Report:
    text = (
        "The probability that each variant has an effect of its own. Tightly linked variants share it, and a "
        "reference gives their LD only roughly, so a peak marks a region rather than a proven cause. "
        "Every variant has a weight in the score."
    )
    summary = fit.summary().head(MOST_ROWS)
    sections = [
        Section("Where are the effects?", text, manhattan(fit), readable(summary) if len(summary) else None),
        Section("Which variants were used?", "Each is counted at the first step that dropped it.", table=qc_table(fit)),
    ]
    return Report(
        title, subtitle, {"variants in the score": f"{len(fit.coef_):,}"} | estimates(fit, prevalence), sections
    )
