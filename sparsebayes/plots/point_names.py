"""Writing names beside points, where they cover neither a point nor each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .style import GREY

# Lengths are in typographic points.
_FONT_SIZE, _CLEARANCE = 8, 3.0
_BESIDE, _DISTANCES = 5, (13, 22, 32, 44)  # a name that is not right beside its point is joined to it by a line
_ALONG_LINE = np.linspace(0.2, 1, 8)
_SIDES = (1, 0), (-1, 0)
_DIRECTIONS = *_SIDES, (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1)


def name_points(
    panel: Axes,
    points: np.ndarray,
    chosen: Sequence[int] | np.ndarray,
    names: Sequence[str],
    colours: Sequence[str] | None = None,
) -> None:
    """Name the ``chosen`` rows of the (n, 2) ``points``, in order, once the panel's limits are final.

    Each name takes the nearest free place. One that has none is left out, unless its colour makes it a key.
    """
    size = np.array(panel.bbox.size) * 72 / panel.figure.dpi
    limits = np.array([panel.get_xlim(), panel.get_ylim()])
    places = (points - limits[:, 0]) / (limits[:, 1] - limits[:, 0]) * size
    directions = np.array(_SIDES + _DIRECTIONS * len(_DISTANCES))
    distances = np.append([_BESIDE] * len(_SIDES), np.repeat(_DISTANCES, len(_DIRECTIONS)))
    offsets = directions * (distances / np.hypot(*directions.T))[:, None]
    boxes = np.empty((0, 2, 2))  # the centre of each name so far, and half its sides
    for number, (at, name) in enumerate(zip(chosen, names, strict=True)):
        half, anchors = np.array([_width(name), _FONT_SIZE]) / 2, places[at] + offsets
        centres, lines = anchors + directions * half, places[at] + offsets[:, None] * _ALONG_LINE[:, None]
        near = places[np.all(np.abs(places - places[at]) < _DISTANCES[-1] + 2 * half + _CLEARANCE, axis=1)]
        n_covered = np.array([np.all(np.abs(near - each) < half + _CLEARANCE, axis=1).sum() for each in centres])
        is_barred = np.any((centres < half) | (centres > size - half), axis=1)
        for centre, other_half in boxes:
            is_barred |= np.all(np.abs(centres - centre) < half + other_half, axis=1)
            is_barred |= np.all(np.abs(lines - centre) < other_half, axis=2).any(axis=1)
        cost = n_covered + len(points) * is_barred
        if cost[best := int(np.argmin(cost))] and colours is None:
            continue
        boxes = np.vstack([boxes, [[centres[best], half + 1]]])
        places = np.vstack([places, lines[best]])  # later names avoid the line as they do points
        (across, up), is_far = directions[best], best >= len(_SIDES)
        line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "relpos": (1 - directions[best]) / 2}
        panel.annotate(
            name,
            points[at],
            anchors[best] / size,
            textcoords="axes fraction",  # the layout then enlarges the panel, which only widens the gaps
            ha=("right", "center", "left")[across + 1],
            va=("top", "center", "bottom")[up + 1],
            color="black" if colours is None else colours[number],
            fontsize=_FONT_SIZE,
            arrowprops=line if is_far else None,
            parse_math=False,
        )


def _width(text: str) -> float:
    """Return a bound on the width of a text. The reader's font draws it, so it cannot be measured."""
    return _FONT_SIZE * sum(1.0 if each in "MWmw" or not each.isascii() else 0.68 for each in text)
