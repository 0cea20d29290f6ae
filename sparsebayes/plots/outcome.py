"""Figures of how well an outcome is predicted. Give them predictions of samples that the fit did not see."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.calibration import calibration_curve
from sklearn.metrics import auc, roc_curve

from ..errors import InputError
from .scatter import labelled_scatter
from .style import COLOURS, GREY, add_legend, panels


def predicted(observed: ArrayLike, predictions: ArrayLike) -> Figure:
    """Plot a number against its prediction."""
    figure, (panel,) = panels(1, 1, 4.6, 4)
    labelled_scatter(panel, np.asarray(predictions), np.asarray(observed), None, legend=False)
    panel.axline((centre := float(np.mean(np.asarray(observed))), centre), slope=1, color=GREY, linewidth=0.8)
    panel.set(xlabel="Predicted", ylabel="Observed")
    return figure


def roc(observed: ArrayLike, probabilities: ArrayLike, classes: ArrayLike) -> Figure:
    """Plot the ROC curve of the second of two classes or, of more, of each against the rest."""
    figure, (panel,) = panels(1, 1, 7.2, 3.8, "compressed")
    names, areas = list[str](), list[str]()
    for name, is_member, probs in _by_class(observed, probabilities, classes):
        false, true, _ = roc_curve(is_member, probs)
        panel.plot(false, true, color=COLOURS[len(names) % len(COLOURS)])
        names.append(name)
        areas.append(f": AUC {auc(false, true):.2f}")
    _finish(panel, names, "Share of the others called so", "Share of the class found", areas)
    return figure


def calibration(observed: ArrayLike, probabilities: ArrayLike, classes: ArrayLike) -> Figure:
    """Plot how often a class is true among samples that were given about the same probability of it."""
    figure, (panel,) = panels(1, 1, 7.2, 3.8, "compressed")
    names: list[str] = []
    for name, is_member, probs in _by_class(observed, probabilities, classes):
        true, claimed = calibration_curve(
            is_member, probs, n_bins=int(np.clip(len(probs) // 15, 3, 10)), strategy="quantile"
        )
        panel.plot(claimed, true, "o-", color=COLOURS[len(names) % len(COLOURS)], markersize=4)
        names.append(name)
    _finish(panel, names, "Probability given", "Share that were so")
    return figure


def _by_class(
    observed: ArrayLike, probabilities: ArrayLike, classes: ArrayLike
) -> list[tuple[Any, np.ndarray, np.ndarray]]:
    """Return each class's name, its members and its probabilities. Of two classes, only the second is needed."""
    observed, probabilities, classes = np.asarray(observed), np.asarray(probabilities), np.asarray(classes)
    if probabilities.shape != (len(observed), len(classes)):
        raise InputError("The probabilities must have a row for each sample, and a column for each class.")
    found = [(name, observed == name, probs.clip(0, 1)) for name, probs in zip(classes, probabilities.T, strict=True)]
    return [each for each in found[len(found) == 2 :] if 0 < each[1].mean() < 1]


def _finish(panel: Axes, names: list[str], across: str, up: str, endings: list[str] | None = None) -> None:
    add_legend(panel, panel.lines, names, endings)
    panel.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=0)
    panel.set(xlabel=across, ylabel=up, aspect="equal")
