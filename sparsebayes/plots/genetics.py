"""Figures of a polygenic score."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .style import COLOURS, as_label, panels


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
