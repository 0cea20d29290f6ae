"""The figure and report of a polygenic score."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .common import COLOURS, as_label, panels
from .report import MOST_ROWS, Report, Section, readable


def manhattan(fit: Any) -> Figure:
    """Each variant's inclusion probability along the genome."""
    figure, (panel,) = panels(1, 1, 9, 3)
    offset, middles = 0.0, {}
    for number, (chromosome, rows) in enumerate(fit.weights_.groupby("chromosome", sort=False)):
        place = rows["position"] / 1e6 if rows["position"].any() else np.arange(len(rows)) / 1e3
        shifted = place + (offset - place.min() if number else 0.0)
        panel.plot(shifted, rows["inclusion_prob"], ".", color=COLOURS[5 * (number % 2)], markersize=3, rasterized=True)
        offset, middles[as_label(chromosome)] = shifted.max(), np.median(shifted)
    if len(middles) > 1:
        panel.set_xticks(list(middles.values()), list(middles), fontsize=8, parse_math=False)
    panel.set_xlabel("Chromosome" if len(middles) > 1 else f"Chromosome {next(iter(middles))} (Mb)", parse_math=False)
    panel.set(ylabel="Inclusion probability", ylim=(-0.03, 1.03))
    return figure


def qc_table(fit: Any) -> pd.DataFrame:
    steps = [step.capitalize() if step in ("read", "kept") else f"Dropped: {step}" for step in fit.qc_.index]
    return pd.DataFrame({"Step": steps, "Variants": [f"{count:,}" for count in fit.qc_]})


def estimates(fit: Any) -> dict[str, str]:
    found = {}
    for name, value, interval in (
        ("heritability from these variants", fit.heritability_, fit.heritability_interval_),
        ("share of variants that are causal", fit.inclusion_prior_, fit.inclusion_prior_interval_),
    ):
        found[name + (" (95%: {:.2g} to {:.2g})".format(*interval) if interval else "")] = f"{value:.2g}"
    return found


def polygenic_report(fit: Any, title: str, subtitle: str) -> Report:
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
    return Report(title, subtitle, {"variants in the score": f"{len(fit.coef_):,}"} | estimates(fit), sections)
