"""The figures that suit every estimator."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from .fits import Fit
from .point_names import name_points
from .style import COLOURS, GREY, MOST_VECTOR_POINTS, PIP_AXIS, as_label, message, panels

_NAMED_PROBABILITY, _MOST_NAMED = 0.1, 12
_OBJECTIVES = {"variational": "Evidence lower bound (ELBO)", "expectation_propagation": "Approximate log evidence"}


def inclusion(fit: Fit) -> Figure:
    """Plot each feature's posterior inclusion probability, or its highest over the components."""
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
    panel.set(xlabel="Feature (column number in the data)", ylabel=PIP_AXIS, ylim=(-0.04, 1.04))
    _name_highest(panel, probability, fit._names("feature"))
    return figure


def _name_highest(panel: Axes, probability: np.ndarray, names: np.ndarray) -> None:
    """Name the features that stand out, if they are few."""
    if len(high := np.flatnonzero(probability > max(_NAMED_PROBABILITY, probability.max() / 2))) <= _MOST_NAMED:
        high = high[np.argsort(-probability[high], kind="stable")]
        points = np.column_stack([np.arange(1, len(probability) + 1), probability])
        name_points(panel, points, high, [as_label(name) for name in names[high]])


def convergence(fit: Fit) -> Figure:
    """Plot the objective at each iteration or, for a sampler, each chain's log density."""
    if hasattr(fit, "temperature_visits_"):
        from .cca import tempering  # only CCA pays for importing its inference

        return tempering(fit)
    figure, (panel,) = panels(1, 1, 7, 2.6)
    if hasattr(fit, "trace_"):
        panel.plot(np.arange(1, len(fit.trace_) + 1), fit.trace_, ".-", color=COLOURS[0], markersize=4)
        panel.set(
            xlabel="Iteration",
            ylabel=_OBJECTIVES.get(fit._result.kind, "Objective"),
        )
    elif "r_hat" not in fit.diagnostics().index:
        return message("This fit keeps no history of its objective.")
    else:
        panel.set_prop_cycle(color=COLOURS)
        panel.plot(fit._draws().stats["lp"].T, linewidth=0.5)
        panel.set(xlabel="Draw (one line for each chain)", ylabel="Log posterior density")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.ticklabel_format(axis="y", useOffset=False)
    return figure
