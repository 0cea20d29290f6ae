"""The reports on a polygenic score and on fine-mapping."""

import numpy as np
import pandas as pd

from ..fits import FineMapped, PolygenicFit
from ..genetics import locus, manhattan
from .page import MOST_ROWS, Report, Section, format_summary, probability_text

_MOST_LOCI = 20  # that are drawn


def qc_table(counts: pd.Series) -> pd.DataFrame:
    """Return the number of variants that were read, dropped at each step of quality control, and kept, as text."""
    steps = [step.capitalize() if step in ("read", "kept") else f"Dropped: {step}" for step in counts.index]
    return pd.DataFrame({"Step": steps, "Variants": [f"{count:,}" for count in counts]})


def estimates(fit: PolygenicFit, prevalence: float | None) -> dict[str, str]:
    """Return the heritability and polygenicity as text, each under a phrase that describes it."""
    found, kind = {}, "that stand out from the background" if fit.background_share_ else "that are causal"
    rough = "rough " * bool(fit.background_share_ and not fit.inclusion_prior_interval_)
    for name, value, interval in (
        ("heritability from these variants", fit.heritability_, fit.heritability_interval_),
        (f"{rough}share of variants {kind}", fit.inclusion_prior_, fit.inclusion_prior_interval_),
    ):
        found[name + (" (95%: {:.2g} to {:.2g})".format(*interval) if interval else "")] = f"{value:.2g}"
    if fit.background_share_ and fit.inclusion_prior_interval_:
        found["share of the heritability in a background of small effects"] = f"{fit.background_share_:.0%}"
    if prevalence is not None:
        found[f"heritability of liability, at a prevalence of {prevalence:g}"] = (
            f"{fit.liability_heritability(prevalence):.2g}"
        )
    return found


def polygenic_report(fit: PolygenicFit, title: str, subtitle: str, prevalence: float | None) -> Report:
    """Return the report with the Manhattan plot and the quality control of a polygenic score."""
    text = (
        "The probability that each variant has an effect that stands out. Tightly linked variants share it, and a "
        "reference gives their LD only roughly, so a peak marks a region rather than a proven cause. "
        "Every variant has a weight in the score."
    )
    summary = fit.summary().head(MOST_ROWS)
    sections = [
        Section("Where are the effects?", text, manhattan(fit), format_summary(summary) if len(summary) else None),
        Section(
            "Which variants were used?", "Each is counted at the first step that dropped it.", table=qc_table(fit.qc_)
        ),
    ]
    return Report(
        title, subtitle, {"variants in the score": f"{len(fit.coef_):,}"} | estimates(fit, prevalence), sections
    )


def sets_table(sets: pd.DataFrame) -> pd.DataFrame:
    """Return a row of text for each credible set, with its span and its most probable variant."""
    places = map("{}:{:,}-{:,}".format, sets["chromosome"], sets["start"], sets["end"])
    return pd.DataFrame(
        {"Set": sets["set"], "Locus": sets["locus"], "Spans": list(places), "Variants": sets["size"]}
        | {"Likeliest": sets["lead"], "Its probability": sets["lead_prob"].map(probability_text)}
    )


def finemap_report(mapped: FineMapped, title: str, subtitle: str, ci_prob: float) -> Report:
    """Return the report with the credible sets, a plot of each of the strongest loci, and the quality control."""
    variants, sets = mapped.variants, mapped.sets
    text = (
        f"Each set holds a variant with an effect of its own, with a probability of at least {ci_prob:.0%}. Its "
        "members are in LD, and the data cannot say which it is. That takes the causal variant to be in both the GWAS "
        "and the reference; if it is not, a set holds its best proxies. credible_sets.csv lists every member."
    )
    sections = [
        Section("Which variants could be causal?", text, table=sets_table(sets.head(MOST_ROWS)) if len(sets) else None)
    ]
    strengths = variants["z"].abs().groupby(variants["locus"]).max()
    for number in sorted(strengths.nlargest(_MOST_LOCI).index):
        rows = variants[variants["locus"] == number]
        text = (
            f"{len(rows):,} variants, and {np.sum(sets['locus'] == number)} credible set(s), which are coloured below."
        )
        sections.append(Section(f"Locus {number}", text, locus(mapped, number)))
    sections.append(Section("Which variants were used?", "Of those in the loci.", table=qc_table(mapped.qc)))
    facts = {"loci": len(strengths), "credible sets": len(sets), "of them with one variant": np.sum(sets["size"] == 1)}
    return Report(title, subtitle, {name: f"{count:,}" for name, count in facts.items()}, sections)
