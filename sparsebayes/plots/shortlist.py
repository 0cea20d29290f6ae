"""Figures of a shortlist."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..data.arrays import TableLike
from ..data.joins import align_labels, row_index
from ..errors import InputError, name_some
from .fits import FittedShortlist
from .scatter import as_scale
from .style import COLOURS, GREY, NotebookFigure, add_legend, as_label, message, panels

EMPTY = "The shortlist is empty."
_MOST_ROWS, _MOST_NAMED_SAMPLES = 60, 60


def share_kept(shortlist: FittedShortlist) -> Figure:
    """Plot the fraction of the fit's output that is kept on held-out samples (R²) against the length of the list."""
    if not len(table := shortlist.table):
        return message(EMPTY)
    figure, (panel,) = panels(1, 1, 6.5, 2.8)
    for colour, (view, rows) in zip(COLOURS, table.groupby(table.get("view", np.zeros(len(table)))), strict=False):
        panel.plot([0, *rows["share_kept"]], ".-", color=colour, label=view)
    if "view" in table:
        panel.legend(frameon=False)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.grid(axis="y", color=GREY, alpha=0.3)
    panel.set(xlabel="Features listed", ylabel="Share kept", ylim=(min(0, table["share_kept"].min()), 1.03))
    return figure


def heat_map(
    shortlist: FittedShortlist,
    X: TableLike,
    labels: TableLike = None,
    *,
    by: str | None = None,
    view: str = "X",
    covariates: TableLike = None,
) -> Figure:
    """Draw a heat map of the first 60 listed features, each standardised, with a column for each sample of ``X``.

    Samples are ordered by the output ``by``, such as "PC2", and ``labels`` colour a strip above them.
    """
    names, number = list(shortlist.get_feature_names_out()), int(view == "Y")
    if by is not None and by not in names:
        raise InputError(f"by must be one of {name_some(names)}, not {by!r}.")
    features = np.array(shortlist.features, dtype=object)[shortlist._listing.panel.table == number][:_MOST_ROWS]
    if not len(features):
        return message(EMPTY)
    outputs, first = shortlist._outputs(X, number, covariates), 0 if by is None else names.index(by)
    values = _standardized(
        shortlist._listed_values(X, number, shortlist._inputs.covariates(covariates, X))[0][:, :_MOST_ROWS]
    )
    # Features that follow one output lie together.
    correlation = np.nan_to_num(values).T @ np.nan_to_num(_standardized(outputs))
    main = np.abs(correlation).argmax(axis=1)
    rows = np.lexsort((-correlation[np.arange(len(main)), main], (main - first) % len(names)))
    order, arranged = np.argsort(outputs[:, first], kind="stable"), f"from low to high {as_label(names[first])}"
    if by is None and len(shortlist._listing.class_labels or ()) > 2:
        order, arranged = np.lexsort((-outputs.max(axis=1), outputs.argmax(axis=1))), "by their predicted class"

    figure = NotebookFigure(figsize=(9.5, 2.5 + 0.15 * len(rows)), layout="constrained")
    strip, panel = figure.subplots(2, sharex=True, height_ratios=[1.2, len(rows)])
    image = panel.imshow(values[order][:, rows].T, "RdBu_r", vmin=-2.5, vmax=2.5, aspect="auto", interpolation="none")
    meaning = "Standard deviations from the mean"
    figure.colorbar(image, ax=panel, label=meaning, location="bottom", fraction=0.8 / (len(rows) + 4), shrink=0.3)
    panel.set_facecolor(GREY)
    panel.set_yticks(range(len(rows)), map(as_label, features[rows]), parse_math=False, fontsize=8)
    samples = row_index(X)
    shown = [] if samples is None or len(order) > _MOST_NAMED_SAMPLES else list(map(as_label, samples[order]))
    panel.set_xticks(range(len(shown)), shown, parse_math=False, fontsize=7, rotation=90)
    panel.set_xlabel(f"Samples, {arranged}", parse_math=False)
    strip.set_axis_off()
    if labels is not None:
        _label_strip(strip, align_labels(labels, X).iloc[order])
    return figure


def _standardized(values: np.ndarray) -> np.ndarray:
    frame = pd.DataFrame(values)
    return ((frame - frame.mean()) / frame.std().replace(0, 1)).to_numpy()


def _label_strip(strip: Axes, labels: pd.Series) -> None:
    """Draw the samples' labels as a strip of colours, with a legend or a colour bar."""
    if (numbers := as_scale(labels)) is not None:
        image = strip.imshow(numbers[None], aspect="auto", interpolation="none")
        bar = strip.figure.colorbar(image, ax=strip.figure.axes[:2], shrink=0.6)
        bar.set_label(as_label(labels.name or ""), parse_math=False)
        return
    text = labels.astype(object).map(str, na_action="ignore")
    colours = dict(zip(sorted(text.value_counts().index[: len(COLOURS)]), COLOURS, strict=False))
    strip.imshow([[to_rgb(colours.get(name, GREY)) for name in text]], aspect="auto", interpolation="none")
    entries = [*colours.items(), *[("other", GREY)] * int(not text.isin(list(colours)).all())]
    handles = [Patch(color=colour) for _, colour in entries]
    add_legend(strip.figure, handles, [name for name, _ in entries], loc="outside upper center", ncols=5)
