"""The sampler of polygenic scores, against its NumPyro model."""

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from numpyro.infer import Predictive, log_likelihood
from scipy.special import softmax

from sparsebayes.data.ld import LD
from sparsebayes.inference.summary import mixture
from sparsebayes.inference.summary.target import Target
from sparsebayes.models import summary_mixture

R = np.array([[1, 0.8, -0.3], [0.8, 1, -0.2], [-0.3, -0.2, 1]])
NOISE, TRUST = np.array([0.5, 1.0, 2.0]), 0.7
EFFECTS = np.array([4.0, 3.6, -0.5]) * np.sqrt(NOISE)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"inclusion_prior": 0.3},
        {"expected_effects": 0.3, "background_scale": 3.0, "slab_variances": np.array([9.0])},
    ],
    ids=["learnt", "rate given", "informed"],
)
def test_agrees_with_the_models_own_draws_weighted_by_their_likelihood(settings):
    target = Target.from_effects(EFFECTS, LD.from_blocks([R]), NOISE, **settings)
    ladder, rng, rows = mixture.SlabLadder.of(target), np.random.default_rng(0), []
    state = mixture.init(target, ladder)._replace(likelihood_power=np.full(3, TRUST))
    for _ in range(12_000):
        state, info = mixture.step(rng, state, target, ladder)
        rows.append([*info.inclusion, *state.coef * np.sqrt(NOISE), state.weights[0], *info.effects - state.effects])
    given = {"slab_variances": ladder.variances[1:], "trust": TRUST} | settings
    prior = Predictive(summary_mixture, num_samples=400_000, parallel=True)(jax.random.key(0), None, R, NOISE, **given)
    del prior["effects"]
    weights = softmax(np.float64(log_likelihood(summary_mixture, prior, EFFECTS, R, NOISE, **given)["effects"]))
    rate = prior.get("inclusion_rate", np.full(len(weights), settings.get("inclusion_prior", np.nan)))
    values = np.column_stack([prior["slab"] > 0, prior["coef"], 1 - rate, np.zeros((len(weights), 3))])
    exact, rows = weights @ values, np.array(rows)[200:]
    error = np.sqrt(weights**2 @ (values - exact) ** 2 + rows.var(axis=0) / array_stats.ess(rows.T[:, None]))
    assert np.all(np.abs(rows.mean(axis=0) - exact) < 4 * error + 1e-6)
    assert error[:3].max() < 0.01


def test_the_backgrounds_mean_is_a_ridge_on_what_the_effects_leave():
    target, effects, penalty = (
        Target.from_effects(EFFECTS, LD.from_blocks([R]), NOISE),
        np.array([2.0, 0, 0]),
        3 * NOISE,
    )
    expected = effects + np.linalg.solve(R + np.diag(penalty), target.z - R @ effects)
    assert_allclose(mixture.with_background(effects, np.zeros(3), penalty, target), expected, atol=1e-5)


def test_the_noise_of_a_reference_is_less_where_its_ld_is_tapered():
    noisy = np.corrcoef(np.random.default_rng(0).normal(size=(200, 500)))
    tapered = noisy * np.exp(-np.abs(np.subtract.outer(range(200), range(200))) / 10)
    noise = LD.from_blocks([noisy, tapered, np.eye(200), np.eye(1)]).sampling_noise(500)
    assert_allclose(noise * 500, [0.74, 0.05, 0, 0], atol=0.03)
