from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sparsebayes as sb
from sparsebayes.plots.style import to_svg

GENES, _, LABELS = sb.datasets.load_nutrimouse()
FIT = sb.SparsePCA(2, random_state=0).fit(GENES)


def texts(figure):
    return {node.text for node in ElementTree.fromstring(to_svg(figure)).iter("{http://www.w3.org/2000/svg}text")}


def test_scores_are_coloured_by_name_not_by_position():
    panel = sb.plots.scores(FIT, GENES, LABELS["genotype"].iloc[::-1][1:]).axes[0]
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["ppar", "wt", "no label"]
    assert np.array_equal(panel.collections[1].get_offsets(), FIT.transform(GENES)[LABELS["genotype"] == "wt"])
    assert np.array_equal(panel.collections[2].get_offsets(), FIT.transform(GENES)[-1:])


def test_many_numeric_labels_get_a_colour_scale():
    figure = sb.plots.scores(FIT, GENES, [str(value) for value in range(40)])
    assert np.array_equal(figure.axes[0].collections[-1].get_array(), range(40))


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["a"] * 3, "3 labels for 40"), (pd.Series({"x": "a"}), "No sample"), (LABELS["diet"].iloc[[0, 0]], "twice")],
)
def test_labels_that_cannot_be_matched_are_refused(labels, message):
    with pytest.raises(sb.InputError, match=message):
        sb.plots.scores(FIT, GENES, labels)


def test_users_text_stays_text():
    names = ["<script>", "$x_$", "基因", "_hidden", "=1+1"]
    renamed = GENES.rename(columns=dict(zip(FIT.summary()["feature"], names, strict=False)))
    fit = sb.SparsePCA(2, random_state=0).fit(renamed)
    assert set(names) <= texts(sb.plots.loadings(fit))
    assert set(names) <= texts(sb.plots.scores(fit, renamed, names * 8))
