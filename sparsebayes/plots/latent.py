"""Figures of components and factors."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..data.arrays import TableLike
from ..data.joins import align_labels
from ..errors import InputError
from ..posterior.mixing import bulk_ess
from .fits import LatentFit
from .scatter import labelled_scatter
from .style import COLOURS, NOTHING, as_label, interval_rows, message, panels

_MOST_COLUMNS = 30


def loadings(
    fit: LatentFit, *, top: int = 12, max_components: int = 9, ci_prob: float = 0.95, scaled: bool = False
) -> Figure:
    """Plot the ``top`` features of each component, with the credible intervals of their loadings.

    The loadings are in the features' own units or, if ``scaled``, on the scale on which the features were fitted.
    """
    table = fit.summary(ci_prob)
    if scaled:
        values, scale = table.filter(["estimate", "lower", "upper"]), fit.scale_[fit._result.rows(ci_prob)["feature"]]
        table[values.columns] = values.div(scale, axis=0)
    return _by_component(table, top, max_components, "Loading of the scaled feature" if scaled else "Loading", NOTHING)


def markers(
    fit: LatentFit, min_effect: float = 0.5, *, fdr: float = 0.05, top: int = 12, max_components: int = 9
) -> Figure:
    """Plot each component's ``top`` features, of those whose correlation with it is credibly above ``min_effect``."""
    return marker_rows(fit.select(fdr, min_effect=min_effect), min_effect, top, max_components)


def marker_rows(table: pd.DataFrame, min_effect: float, top: int = 12, max_components: int = 9) -> Figure:
    """Draw :func:`markers` from a table that ``select`` has already returned."""
    rows = table.filter(["view", "component", "feature"]).assign(estimate=table["correlation"])
    nothing = f"No feature's correlation is credibly above {min_effect:g}."
    figure = _by_component(rows, top, max_components, "Correlation with the scores", nothing)
    for panel in figure.axes if len(rows) else ():
        panel.set(xlim=(-1.05, 1.05), xticks=[-1, -0.5, 0, 0.5, 1])
    return figure


def _by_component(table: pd.DataFrame, top: int, max_components: int, axis: str, nothing: str) -> Figure:
    """Draw a panel of estimates for each component, or the message ``nothing`` if the table is empty."""
    if not (groups := list(table.groupby("component", sort=False))[:max_components]):
        return message(nothing)
    if "view" in table:
        groups = [(name, rows.assign(feature=rows["view"].str[:8] + ":" + rows["feature"])) for name, rows in groups]
    tallest = min(top, max(len(rows) for _, rows in groups))
    figure, axes = panels(len(groups), 2 if len(groups) == 4 else 3, 3.2, 0.9 + 0.19 * tallest, "tight")
    for panel, (name, rows) in zip(axes, groups, strict=True):
        interval_rows(panel, rows.head(top))
        panel.set_title(f"{name}" + f": the largest {top} of {len(rows):,}" * (len(rows) > top), fontsize=10)
        panel.set_xlabel(axis)
    return figure


def column_norms(fit: LatentFit) -> Figure:
    """Plot the norm of each column of a factor model's loadings. Those that the prior shrank away are near zero."""
    if not len(norms := fit.column_norms_):
        return message(NOTHING)
    figure, (panel,) = panels(1, 1, 7, 2.6)
    panel.bar(np.arange(1, len(norms) + 1), norms, color=COLOURS[0])
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="Column of the loading matrix", ylabel="Norm of the loadings")
    return figure


def ess(fit: LatentFit) -> Figure:
    """Draw a heat map of the bulk effective sample size of every stored loading of a sampled fit."""
    posterior = fit._draws().to_tree()["posterior"]
    if posterior.attrs["inference"] != "mcmc":
        raise InputError("Only a sampled fit has effective sample sizes: its draws here are independent.")
    draws = np.asarray(posterior["loadings"])
    if not draws.size:
        return message(NOTHING)
    sizes = bulk_ess(np.moveaxis(draws, (0, 1), (-2, -1)))
    figure, (panel,) = panels(1, 1, 9, 1.4 + min(0.25 * draws.shape[-1], 5))
    image = panel.imshow(sizes.T, aspect="auto", interpolation="nearest", vmin=0)
    figure.colorbar(image, ax=panel, label=f"ESS of {draws.shape[0] * draws.shape[1]} draws")
    panel.set_yticks(range(draws.shape[-1]), fit.get_feature_names_out(), fontsize=8)
    panel.set_xlabel("Feature (column number in the data)")
    return figure


def variance(fit: LatentFit) -> Figure:
    """Plot the fraction of the data's variance that each component explains."""
    fractions = fit.explained_variance_ratio_
    if not fractions.any():
        return message(NOTHING)
    figure, (panel,) = panels(1, 1, min(9, 3 + 0.7 * len(fractions)), 2.6)
    bars = panel.bar(fit.get_feature_names_out(), fractions, color=COLOURS[0])
    if len(fractions) <= 10:
        panel.bar_label(bars, fmt="{:.1%}", fontsize=9)
    else:
        panel.tick_params(axis="x", rotation=90, labelsize=8)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set_ylabel("Variance explained")
    return figure


def scores(fit: LatentFit, X: TableLike, labels: TableLike = None, *, covariates: TableLike = None) -> Figure:
    """Plot the samples of ``X`` on the first components. A Series of ``labels`` is matched to ``X`` by name."""
    active = np.flatnonzero(fit.loadings_.any(axis=0))[:4]
    if not len(active):
        return message(NOTHING)
    values = np.asarray(fit.transform(X, covariates))[:, active]
    names = [f"{fit.get_feature_names_out()[k]} ({fit.explained_variance_ratio_[k]:.1%})" for k in active]
    if len(active) == 1:
        values, names = np.column_stack([np.arange(1, len(values) + 1), values]), ["Sample", *names]
    pairs = {2: [(0, 1)], 3: [(0, 1), (0, 2)], 4: [(0, 1), (2, 3)]}[len(names)]
    figure, axes = panels(len(pairs), 2, 4.8 if len(pairs) == 2 else 6.5, 3.9)
    groups = None if labels is None else align_labels(labels, X)
    for panel, (across, up) in zip(axes, pairs, strict=True):
        labelled_scatter(panel, values[:, across], values[:, up], groups, legend=panel is axes[-1])
        panel.set(xlabel=names[across], ylabel=names[up])
    return figure


def view_variance(fit: LatentFit) -> Figure:
    """Draw a heat map of the fraction of each view's variance that each factor explains."""
    if not hasattr(fit, "view_variance_ratio_"):
        raise InputError("Only a fit of several views has a variance for each. Plot variance instead.")
    if not fit.n_factors_:
        return message(NOTHING)
    fractions = pd.DataFrame(fit.view_variance_ratio_, fit.view_names_, fit.get_feature_names_out())
    return _percent_heat_map(fractions, fractions >= 0.005, "Variance explained in each view")


def associations(table: pd.DataFrame, fdr: float = 0.05, *, max_variables: int = 20) -> Figure:
    """Draw a heat map of ``fit.associations``, with the percentage written in for each pair that passes ``fdr``."""
    if table.empty:
        return message("The samples have no variable that could be tested.")
    components = sorted(table["component"].unique(), key=lambda name: (len(name), name))
    fractions, q_values = (
        table.pivot(index="variable", columns="component", values=name).loc[
            table["variable"].unique()[:max_variables], components
        ]
        for name in ("explained", "q_value")
    )
    return _percent_heat_map(fractions, q_values <= fdr, "Adjusted R² of the ranks")


def _percent_heat_map(fractions: pd.DataFrame, written: pd.DataFrame, meaning: str) -> Figure:
    """Draw a heat map of fractions, with the percentage written in the cells of the mask ``written``."""
    fractions = fractions.iloc[:, :_MOST_COLUMNS]
    (height, width), largest = fractions.shape, max(fractions.to_numpy().max(), 0.01)
    figure, (panel,) = panels(1, 1, min(10, 3.5 + 0.45 * width), 1.6 + 0.32 * height)
    image = panel.imshow(fractions, "Blues", vmin=0, vmax=largest, aspect="auto", interpolation="none")
    figure.colorbar(image, ax=panel, format=PercentFormatter(1, 0), aspect=10, pad=0.02)
    for row, column in np.argwhere(written.to_numpy()[:, :width]):
        fraction = fractions.iloc[row, column]
        colour = "white" if fraction > 0.6 * largest else "black"
        panel.text(column, row, f"{100 * fraction:.0f}", ha="center", va="center", color=colour, fontsize=8)
    panel.set_xticks(range(width), fractions.columns, rotation=90, fontsize=8)
    panel.set_yticks(range(height), map(as_label, fractions.index), parse_math=False, fontsize=9)
    panel.set_title(f"{meaning} (%)", fontsize=10)
    return figure
