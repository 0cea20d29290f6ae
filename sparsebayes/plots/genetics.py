"""Figures of a polygenic score."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .style import COLOURS, GREY, as_label, panels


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


def deciles(evaluation: Any) -> Figure:
    """The phenotype in each tenth of the people by score, from ``PolygenicScore.evaluate``, with 95% intervals."""
    figure, (panel,) = panels(1, 1, 6, 3.2)
    table, is_share = evaluation.deciles, evaluation.measure == "AUC"
    panel.errorbar(table.index, table["mean"], 1.96 * table["se"], fmt="o", color=COLOURS[0])
    panel.axhline(np.average(table["mean"], weights=table["n"]), color=GREY, linewidth=0.8, linestyle="--")
    panel.set(xticks=table.index, xlabel="Decile of the score, beyond the covariates")
    panel.set_ylabel("Share of cases" if is_share else "Mean phenotype, adjusted")
    return figure
