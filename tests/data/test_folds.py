import numpy as np
import pytest

from sparsebayes.data.folds import assign_folds


@pytest.mark.parametrize("seed", range(10))
def test_groups_stay_whole_and_strata_are_spread_evenly(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(30, size=90)
    strata = np.array(list("abc"))[rng.integers(3, size=30)][groups]
    folds = assign_folds(90, 4, rng, groups=groups, strata=strata)
    first = np.unique(groups, return_index=True)[1]
    assert all(len(set(folds[groups == group])) == 1 for group in groups)
    for members in [first, *(first[strata[first] == name] for name in "abc")]:
        assert np.ptp(np.bincount(folds[members], minlength=4)) <= 1


def test_plain_folds_are_even_and_random():
    first, second = (assign_folds(23, 5, np.random.default_rng(seed)) for seed in (0, 1))
    assert sorted(np.bincount(first)) == [4, 4, 5, 5, 5]
    assert (first != second).any()
