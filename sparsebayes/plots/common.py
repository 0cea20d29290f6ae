"""The figures that suit every estimator."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from .cca import tempering
from .fits import Fit
from .style import COLOURS, GREY, MOST_VECTOR_POINTS, message, panels


def inclusion(fit: Fit) -> Figure:
    """Plot each feature's inclusion probability, taking its highest over the components."""
    if not hasattr(fit, "inclusion_prob_"):
        raise InputError("Only a prior with a spike has inclusion probabilities. Plot the loadings instead.")
    figure, (panel,) = panels(1, 1, 9, 2.6)
    probability = np.atleast_2d(fit.inclusion_prob_).max(axis=0, initial=0.0)
    panel.scatter(
        np.arange(1, len(probability) + 1),
        probability,
        s=12 if len(probability) < MOST_VECTOR_POINTS else 4,
        c=np.where(probability > 0.5, COLOURS[0], GREY),
        linewidths=0,
        rasterized=len(probability) > MOST_VECTOR_POINTS,
    )
    panel.axhline(0.5, color=GREY, linewidth=0.8, linestyle="--")
    panel.set(xlabel="Feature, in the order of the data", ylabel="Inclusion probability", ylim=(-0.04, 1.04))
    return figure


def convergence(fit: Fit) -> Figure:
    """Plot the objective at each iteration or, for a sampler, each chain's log density."""
    if hasattr(fit, "temperature_visits_"):
        return tempering(fit)
    figure, (panel,) = panels(1, 1, 7, 2.6)
    if hasattr(fit, "trace_"):
        panel.plot(np.arange(1, len(fit.trace_) + 1), fit.trace_, ".-", color=COLOURS[0], markersize=4)
        panel.set(xlabel="Iteration", ylabel="Objective")
    elif "r_hat" not in fit.diagnostics().index:
        return message("This fit keeps no history of its objective.")
    else:
        panel.set_prop_cycle(color=COLOURS)
        panel.plot(fit._draws().stats["lp"].T, linewidth=0.5)
        panel.set(xlabel="Stored draw", ylabel="Log density")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.ticklabel_format(axis="y", useOffset=False)
    return figure
