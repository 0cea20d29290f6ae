"""Figures of polygenic scores and fine-mapping."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import log_ndtr

from ..errors import InputError
from .fits import FineMapped, PolygenicFit
from .point_names import name_points
from .style import COLOURS, GREY, MOST_VECTOR_POINTS, PIP_AXIS, as_label, panels

if TYPE_CHECKING:
    from ..genetics.evaluation import Evaluation


def manhattan(fit: PolygenicFit) -> Figure:
    """Plot each variant's inclusion probability along the genome."""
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
    panel.set(ylabel=PIP_AXIS, ylim=(-0.03, 1.03))
    return figure


def deciles(evaluation: "Evaluation") -> Figure:
    """Plot the mean phenotype in each decile of the score, with 95% intervals, from ``PolygenicScore.evaluate``."""
    figure, (panel,) = panels(1, 1, 6, 3.2)
    table, is_binary = evaluation.deciles, evaluation.measure == "AUC"
    panel.errorbar(table.index, table["mean"], 1.96 * table["se"], fmt="o", color=COLOURS[0])
    panel.axhline(np.average(table["mean"], weights=table["n"]), color=GREY, linewidth=0.8, linestyle="--")
    panel.set(xticks=table.index, xlabel="Decile of the polygenic score, adjusted for the covariates")
    panel.set_ylabel("Proportion of cases" if is_binary else "Adjusted mean phenotype")
    return figure


def locus(mapped: FineMapped, number: int = 1) -> Figure:
    """Plot one locus of ``finemap``.

    The upper panel has each variant's p-value, coloured by its LD with the lead variant. The lower panel has its
    inclusion probability, coloured by credible set.
    """
    if (rows := mapped.variants[mapped.variants["locus"] == number]).empty:
        raise InputError(f"The loci are numbered from 1 to {mapped.variants['locus'].max()}, not {number!r}.")
    figure, (above, below) = panels(2, 1, 8.5, 2.3)
    above.sharex(below)
    rows, style = rows.sort_values("r2"), dict[str, Any](linewidths=0, rasterized=len(rows) > MOST_VECTOR_POINTS)
    place, height = rows["position"] / 1e6, -(log_ndtr(-rows["z"].abs()) + np.log(2)) / np.log(10)
    points = above.scatter(place, height, 16, rows["r2"], cmap="viridis", vmin=0, vmax=1, **style)
    figure.colorbar(points, ax=above, label="r² with the lead variant", aspect=10, pad=0.01)
    above.set_ylabel("−log10(p)")
    below.scatter(place, rows["inclusion_prob"], 10, GREY, **style)
    leads, names, colours = [], [], []
    for at, (name, members) in enumerate(rows.groupby("set")):
        colours.append(COLOURS[at % len(COLOURS)])
        below.scatter(place[members.index], members["inclusion_prob"], 28, colours[-1], linewidths=0)
        leads.append(rows.index.get_loc(lead := members["inclusion_prob"].idxmax()))
        names.append(f"{name}: {as_label(rows.at[lead, 'id'])}")
    below.set(ylabel=PIP_AXIS, ylim=(-0.05, 1.15))
    name_points(below, np.column_stack([place, rows["inclusion_prob"]]), leads, names, colours)
    below.set_xlabel(f"Chromosome {as_label(rows['chromosome'].iloc[0])} (Mb)", parse_math=False)
    below.ticklabel_format(axis="x", useOffset=False)
    return figure
