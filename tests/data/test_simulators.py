"""The simulators refuse settings that no data can have."""

import pytest

from sparsebayes import InputError, datasets


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (datasets.make_blocks, "correlation", -0.2),
        (datasets.make_blocks, "correlation", 1),
        (datasets.make_two_views, "correlation", 1.2),
        (datasets.make_spiked, "spikes", [3, 2, -1]),
        (datasets.make_spiked, "noise_variance", -1),
    ],
)
def test_an_impossible_setting_is_named(make, name, value):
    with pytest.raises(InputError, match=name):
        make(**{name: value})
