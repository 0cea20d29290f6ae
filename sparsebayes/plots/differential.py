"""The figures of a differential analysis."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data.arrays import TableLike
from ..data.joins import align_labels, row_index
from .heat_maps import feature_heat_map, standardized
from .point_names import name_points
from .style import COLOURS, GREY, MOST_VECTOR_POINTS, NOTHING, as_label, message, panels

_MOST_COMPARISONS, _MOST_NAMED, _SMALLEST_RATE = 6, 8, 1e-300


def effect_name(fit: Any) -> str:
    """Return what an estimate is, as a heading."""
    if fit._result.target_levels is None:
        return "Slope" + " (log2)" * fit._result.is_log2
    return "log2 fold change" if fit._result.is_log2 else "Difference"


def volcano(fit: Any, fdr: float = 0.05, *, min_effect: float = 0.0) -> Figure:
    """Plot each feature's unshrunk difference against its local false sign rate, with the discoveries in colour."""
    result, names = fit._result, fit._names("feature")
    figure, axes = panels(min(len(result.z), _MOST_COMPARISONS), 2, 6.5 if len(result.z) == 1 else 4.6, 4.2)
    for at, (panel, q_values) in enumerate(zip(axes, result.q_values(min_effect), strict=False)):
        shown = np.flatnonzero(result.tested[at])
        x, is_found = (result.z[at] * result.z_unit[at])[shown], q_values[shown] <= fdr
        y = -np.log10(np.maximum(result.false_sign_rate[at, shown], _SMALLEST_RATE))
        colours = np.where(is_found, np.where(x > 0, COLOURS[3], COLOURS[0]), GREY)
        is_crowded = len(x) > MOST_VECTOR_POINTS
        panel.scatter(x, y, s=6 if is_crowded else 14, c=colours, linewidths=0, rasterized=is_crowded)
        named = np.flatnonzero(is_found)[np.argsort(-y[is_found])[:_MOST_NAMED]]
        panel.set_ylim(top=1.1 * panel.get_ylim()[1])  # room for the names
        name_points(panel, np.column_stack([x, y]), named, [as_label(name) for name in names[shown[named]]])
        panel.axvline(0, color=GREY, linewidth=0.8)
        panel.set(xlabel=effect_name(fit), ylabel="−log10 local false sign rate")
        if result.target_levels is not None:
            level, reference = (as_label(result.target_levels[k]) for k in (at + 1, 0))
            panel.set_title(f"{level} vs {reference}", fontsize=10, parse_math=False)
    return figure


class Samples(NamedTuple):
    """The values of some features on the fit's scale, with the target."""

    values: np.ndarray  # (n, features)
    features: np.ndarray
    target: pd.Series  # text for classes
    position: np.ndarray  # along the target: its value, or the number of its class


def top_features(fit: Any, X: TableLike, y: TableLike, *, top: int = 8, fdr: float = 0.05) -> Figure:
    """Plot the values of the surest discoveries in each class, or against a continuous target."""
    values, features, target, position = _samples(fit, X, y, top, fdr)
    if not len(features):
        return message(NOTHING)
    levels = fit._result.target_levels
    figure, axes = panels(len(features), 4 if len(levels or ()) < 5 else 2, 2.4 if len(levels or ()) < 5 else 4.8, 2.5)
    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(values)) * (levels is not None)
    # The colours go by the classes' sorted names, as in the heat map's strip.
    colours = COLOURS[0] if levels is None else np.array(COLOURS)[pd.factorize(target, sort=True)[0] % len(COLOURS)]
    for panel, column, name in zip(axes, values.T, features, strict=True):
        panel.scatter(
            position + jitter, column, s=10, c=colours, linewidths=0, rasterized=values.size > MOST_VECTOR_POINTS
        )
        panel.set_title(as_label(name), fontsize=9, parse_math=False)
        panel.tick_params(labelsize=8)
        if levels is None:
            panel.set_xlabel(as_label(target.name or "Target"), fontsize=9, parse_math=False)
            continue
        medians = pd.Series(column).groupby(position).median()
        panel.hlines(medians, medians.index - 0.3, medians.index + 0.3, color="black", linewidth=1.2)
        is_long = sum(map(len, levels)) > 20
        panel.set_xticks(range(len(levels)), map(as_label, levels), parse_math=False, rotation=90 * is_long)
    figure.supylabel("log2 value" if fit._result.is_log2 else "Value", fontsize=9)
    return figure


def difference_heat_map(fit: Any, X: TableLike, y: TableLike, *, top: int = 40, fdr: float = 0.05) -> Figure:
    """Draw a heat map of the surest discoveries, each standardised, with the samples in the order of the target."""
    values, features, target, position = _samples(fit, X, y, top, fdr)
    if not len(features):
        return message(NOTHING)
    values, order = standardized(values), np.argsort(position, kind="stable")
    by_class = pd.DataFrame(values).groupby(position).mean().fillna(0).to_numpy()
    trend = np.nan_to_num(position - np.nanmean(position)) @ np.nan_to_num(values)
    rows = np.lexsort((trend, by_class.argmax(axis=0) * (fit._result.target_levels is not None)))
    samples = None if (index := row_index(X)) is None else index[order]
    return feature_heat_map(
        values[order][:, rows], features[rows], samples, target.iloc[order], "in the order of the target"
    )


def _samples(fit: Any, X: TableLike, y: TableLike, top: int, fdr: float) -> Samples:
    result = fit._result
    surest = np.argsort(result.false_sign_rate.min(axis=0), kind="stable")
    chosen = surest[(result.q_values() <= fdr).any(axis=0)[surest]][:top]
    target, position = fit._positions_along_target(align_labels(y, X))
    return Samples(fit._scaled_values(X, chosen), fit._names("feature")[chosen], target, position)
