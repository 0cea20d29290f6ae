from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from sparsebayes.plots.point_names import name_points
from sparsebayes.plots.style import panels


def named(points, n_names, colours=None):
    figure, (panel,) = panels(1, 1, 6.5, 4.2)
    panel.scatter(*points.T)
    name_points(panel, points, range(n_names), [f"$ENSG{at}$" for at in range(n_names)], colours)
    FigureCanvasAgg(figure).draw()
    return panel, [Text.get_window_extent(text) for text in panel.texts]


@pytest.mark.parametrize("seed", range(3))
def test_the_names_of_close_points_cover_no_point_and_no_other_name(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.normal(0, 0.1, (5, 2)), rng.uniform(-3, 3, (30, 2))])
    panel, boxes = named(points, 8)
    assert len(boxes) == 8
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    for box in boxes:
        assert not box.count_contains(panel.transData.transform(points))
        assert panel.bbox.count_contains(box.corners()) == 4


def test_a_name_without_room_is_left_out_unless_it_is_a_key():
    points = np.vstack([[0.5, 0.5], np.random.default_rng(0).random((20_000, 2))])
    assert not named(points, 1)[1]
    assert len(named(points, 1, ["red"])[1]) == 1
