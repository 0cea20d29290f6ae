"""Figures of canonical pairs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..data.joins import align_labels
from .scatter import labelled_scatter
from .style import COLOURS, NOTHING, interval_rows, message, panels

MOST_PAIRS, LAGS = 4, 40


def canonical_weights(fit: Any, *, ci_prob: float = 0.95) -> Figure:
    """Each found pair's selected weights, with intervals and inclusion probabilities."""
    groups = list(fit.summary(ci_prob).groupby(["component", "view"], sort=False))[: 2 * MOST_PAIRS]
    if not groups:
        return message(NOTHING)
    figure, axes = panels(len(groups), 2, 4.6, 1.1 + 0.22 * max(len(rows) for _, rows in groups))
    for panel, ((pair, view), rows) in zip(axes, groups, strict=True):
        interval_rows(panel, rows)
        panel.set(title=f"{pair}, view {view}", xlabel="Weight")
        beside = panel.secondary_yaxis("right")
        beside.set_yticks(-np.arange(len(rows)), rows["inclusion_prob"].map("{:.2f}".format), fontsize=9)
        beside.set_ylabel("Inclusion", fontsize=9)
    return figure


def canonical_scores(fit: Any, X: Any, Y: Any, labels: Any = None, *, covariates: Any = None) -> Figure:
    """The two views' scores against each other, for each found pair."""
    if not len(found := np.flatnonzero(fit.found_)[:MOST_PAIRS]):
        return message("No pair was found.")
    (x, y), groups = fit.transform(X, Y, covariates), None if labels is None else align_labels(labels, X)
    figure, axes = panels(len(found), 2, 4.8 if len(found) > 1 else 6.5, 3.9)
    for panel, k in zip(axes, found, strict=True):
        labelled_scatter(panel, x[:, k], y[:, k], groups, legend=panel is axes[-1])
        panel.set(title=f"CC{k + 1}", xlabel="Score in X", ylabel="Score in Y")
    return figure


def tempering(fit: Any, component: int = 0) -> Figure:
    """One pair's correlation at each draw, its autocorrelation, and the visits to each temperature."""
    draws = fit.to_arviz()["posterior"]["correlation"].values[..., component]
    figure, (trace, memory, visits) = panels(3, 3, 3.2, 2.7)
    for number, chain in enumerate(draws):
        colour, centred = COLOURS[number % len(COLOURS)], chain - chain.mean()
        trace.plot(chain, linewidth=0.4, color=colour)
        products = np.correlate(centred, centred, "full")[len(chain) - 1 :][:LAGS]
        memory.plot(products / max(products[0], 1e-300), color=colour)
    trace.set(xlabel="Draw", ylabel="Correlation")
    memory.set(xlabel="Lag", ylabel="Autocorrelation")
    counts = fit.temperature_visits_[component]
    visits.bar([f"{temperature:.2f}" for temperature in fit.temperatures_], counts / counts.sum(), color=COLOURS[0])
    visits.set(xlabel="Temperature", ylabel="Share of iterations")
    return figure
