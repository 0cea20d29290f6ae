import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sparsebayes.posterior.mixing import bulk_ess, effective_size, r_hat


def autoregression(correlation, shape):
    return lfilter([1.0], [1.0, -correlation], np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("shape", [(2, 4), (2, 9), (3, 14), (4, 101), (2, 500)])
@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.6, 0.99])
def test_r_hat_and_ess_are_those_of_arviz(shape, correlation):
    draws = autoregression(correlation, (5, *shape))
    shifted, spiked = draws + np.arange(shape[0])[:, None], np.maximum(draws, np.median(draws))
    draws = np.stack([draws, shifted, np.exp(draws) * (1 + np.arange(shape[0])[:, None]), spiked])
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = array_stats.rhat(draws)
    is_stuck = ~(expected < 1e6)  # there the variance within chains is zero, or rounding error
    assert_allclose(r_hat(draws)[~is_stuck], expected[~is_stuck], rtol=1e-9)
    assert not np.any(r_hat(draws)[is_stuck] < 1e6)
    assert_allclose(bulk_ess(draws), array_stats.ess(draws, method="bulk"), rtol=1e-9)


def test_the_effective_size_of_an_autoregression_is_the_known_one():
    assert effective_size(autoregression(0.8, (1, 200_000))) == pytest.approx(200_000 * 0.2 / 1.8, rel=0.06)


def test_too_few_draws_or_a_draw_that_is_not_a_number_give_no_value():
    broken = autoregression(0.0, (2, 50))
    broken[0, 3] = np.nan
    for draws in (broken, autoregression(0.0, (2, 3))):
        assert np.isnan(r_hat(draws)) and np.isnan(bulk_ess(draws))
