"""Fine-mapping: susieR's own data, and simulated traits on real LD with a small reference."""

import shutil
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed

import sparsebayes as sb
from sparsebayes.posterior.selection import q_values

from .common import load_designs, markdown, side_by_side, write_report
from .polygenic_benchmark import BED

N_VARIANTS, N_STUDIES = 1000, 12
EXPORT = """
library(susieR)
for (name in c("N2finemapping", "N3finemapping")) for (trait in 1:2) {
    data(list = name); d <- get(name); R <- cor(d$X)
    s <- univariate_regression(d$X, d$Y[, trait]); z <- s$betahat / s$sebetahat
    held <- seq_along(z) %in% unlist(susie_rss(z, R, n = nrow(d$X))$sets$cs)
    writeBin(c(z, d$true_coef[, trait] != 0, held, R), paste0(name, ", trait ", trait))
}
data(SummaryConsistency); d <- SummaryConsistency; at <- seq_along(d$z)
writeBin(c(d$z, at == d$signal_id, at == d$flip_id, d$ldref), "consistency")
"""


def exported(path: Path) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    """Our fit, the true variables, those that the export marks, and those in our sets."""
    cells = np.fromfile(path)
    p = round((np.sqrt(9 + 4 * len(cells)) - 3) / 2)
    z, true, marked = cells[: 3 * p].reshape(3, p)
    fit = sb.SummaryRegression().fit(z, cells[3 * p :].reshape(p, p), noise_variance=1.0)
    return fit, true > 0, marked > 0, np.isin(fit._names("feature"), fit.credible_sets()["feature"])


def susier_data() -> list[str]:
    if not shutil.which("Rscript"):
        return ["Skipped: R is not installed."]
    with TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", EXPORT], cwd=folder, check=True, capture_output=True)
        rows = []
        for path in sorted(Path(folder).glob("N*")):
            _, true, theirs, ours = exported(path)
            rows.append(
                {"Data": path.name, "True variables": true.sum(), "In susieR's sets": np.sum(true & theirs)}
                | {"Of those, in ours": np.sum(true & theirs & ours), "In ours": np.sum(true & ours)}
                | {"Members, susieR": theirs.sum(), "Members, ours": ours.sum()}
            )
        fit, true, flipped, ours = exported(Path(folder, "consistency"))
    text = (
        f"On `SummaryConsistency`, {fit.conflicts_.sum()} variant(s) are named as conflicts, of which "
        f"{np.sum(fit.conflicts_ & flipped)} is the flipped one. {np.sum(fit.support_ & ~true)} false ones are "
        f"selected, and {np.sum(ours & true)} true one is in the {fit.credible_sets()['set'].nunique()} set(s)."
    )
    return [markdown(rows), text]


def study(seed: int, n_causal: int) -> dict[str, float]:
    """``cohort`` keeps its effects to itself, but they give the test people's genetic values exactly."""
    bed, own = open_bed(BED), slice(start := seed * N_VARIANTS, start + N_VARIANTS)
    variants = {name: getattr(bed, name)[own] for name in ("chromosome", "sid", "cm_position", "bp_position")}
    panel = bed.read(np.s_[:, own], dtype="int8")
    beta, se, frequency, reference, test, values = load_designs().cohort(seed, panel, variants["cm_position"], n_causal)
    effects = np.abs(np.linalg.lstsq(test - test.mean(axis=0), values - values.mean(), rcond=1e-6)[0])
    causal = set(variants["sid"][effects > 1e-4])
    gwas = {"id": variants["sid"], "effect_allele": "A", "other_allele": "C", "frequency": frequency, "beta": beta}
    with TemporaryDirectory() as folder:
        to_bed(
            path := Path(folder, "panel.bed"),
            reference,
            variants | {"allele_1": ["A"] * N_VARIANTS, "allele_2": ["C"] * N_VARIANTS},
        )
        mapped = sb.finemap(pd.DataFrame(gwas | {"se": se, "n": 20_000}), path)
    chances = mapped.variants.set_index("id")["inclusion_prob"]
    selected = chances.index[(q_values(chances.to_numpy()) <= 0.05) & (chances > 0.5)]
    held = [bool(causal & set(members.split())) for members in mapped.sets["variants"]]
    return {
        "sets": len(held),
        "held": sum(held),
        "selected": len(selected),
        "false": len(set(selected) - causal),
        "size": mapped.sets["size"].median(),
    }


def simulated() -> str:
    rows = []
    for n_causal in (3, 10, 30):
        runs = pd.DataFrame(side_by_side(study, [(seed, n_causal) for seed in range(N_STUDIES)]))
        rows.append(
            {"Causal variants": n_causal, "Sets": runs["sets"].sum(), "Median size": round(runs["size"].median())}
            | {
                "Hold a causal variant": runs["held"].sum() / runs["sets"].sum(),
                "Selected at 5%": runs["selected"].sum(),
            }
            | {"Of those, false": runs["false"].sum() / max(runs["selected"].sum(), 1)}
        )
    return markdown(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_report(
        __file__,
        "Fine-mapping",
        "## susieR's data",
        "`SummaryRegression` with its defaults, beside `susie_rss`, from z-scores and the study's own LD.",
        *susier_data(),
        "## A reference of 500",
        f"`finemap` with its defaults, on {N_STUDIES} stretches of {N_VARIANTS} variants of chromosome 22 for "
        "each row. The GWAS has 20,000 people, the causal variants explain a tenth of the trait, and the LD is from "
        "500 others. Variants that are identical to a causal one count as causal.",
        simulated(),
    )
