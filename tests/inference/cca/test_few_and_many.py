"""The default's two kinds of pair, against quadrature, their NumPyro models and simulation."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy.special import comb, logsumexp

import sparsebayes as sb
from sparsebayes.inference.cca.few import Few
from sparsebayes.inference.cca.judging import joint_p_value
from sparsebayes.inference.cca.many import Axes, Many
from sparsebayes.inference.cca.seeds import Seeker
from sparsebayes.inference.cca.target import Views
from sparsebayes.inference.drivers.sampling import Schedule
from sparsebayes.models import ridge_canonical, sparse_canonical

RNG = np.random.default_rng(0)
SHARED = RNG.normal(size=(25, 1))
X, Y = RNG.normal(size=(25, 3)) + SHARED * [1.5, 1.2, 0], RNG.normal(size=(25, 2)) + SHARED * [1.2, 0.3]


def views_of(X, Y):
    centred = np.hstack([X, Y]) - np.hstack([X, Y]).mean(axis=0)
    return Views.from_rows(np.ascontiguousarray((centred / np.linalg.norm(centred, axis=0)).T), X.shape[1])


def many_of(views):
    axes = [Axes.of(views.rows[part], views.rows.shape[1]) for part in views.split()]
    return Many(axes, Views.from_rows(np.vstack([each.coordinates for each in axes]), len(axes[0].coordinates)))


@pytest.mark.parametrize("room", [5, 3])
def test_the_sampler_agrees_with_the_model_summed_over_every_set(room, x64):
    rng, count = np.random.default_rng(1), 60_000
    draws = {"x_values": rng.normal(size=(count, 3)), "y_values": rng.normal(size=(count, 2))}
    draws["rho"] = (np.arange(count) + 0.5) / count * 0.9999

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None))
    def weight_and_correlation(draw, included):
        trace = log_density(
            sparse_canonical, (X, Y), {}, draw | {"x_included": included[:3], "y_included": included[3:]}
        )[1]
        return sum(trace[name]["fn"].log_factor for name in ("x_size", "y_size", "likelihood")), trace["correlation"][
            "value"
        ]

    sets = np.array(
        [each for each in itertools.product([0, 1], repeat=5) if any(each[:3]) and any(each[3:]) and sum(each) <= room]
    )
    log_weights, r = np.transpose([weight_and_correlation(draws, each) for each in sets], (1, 0, 2))
    weights = np.exp(log_weights - logsumexp(log_weights))
    exact = np.append(weights.sum(axis=1) @ sets, np.sum(weights * r))
    # The prior of a set is 0.8 ** k, normalised over each view's sizes and shared among those of its size.
    assert np.exp(
        weight_and_correlation({k: 0 * v[:1] for k, v in draws.items()}, np.array([1, 1, 0, 1, 0]))[0]
    ) == pytest.approx(0.8**3 * 12 / (comb(3, 2) * comb(2, 1)) / ((0.8 + 0.64 + 0.512) * (0.8 + 0.64)))

    few = Few(views_of(X, Y), 25, room)
    drawn = few.sample(few.find(), Schedule(200, 10_000, 2), rng)
    values = np.column_stack([drawn.weights.toarray() != 0, drawn.quotient.ravel()]).T.reshape(6, 2, -1)
    error = np.hypot(array_stats.mcse(values, method="mean"), 0.5 * np.sqrt(np.sum(weights**2)))
    assert error.max() < 0.01 and np.all(np.abs(values.mean(axis=(1, 2)) - exact) < 4 * error)


def test_ridge_weights_are_the_models_mode(x64):
    views = views_of(X, Y)
    weights, values = many_of(views).weights(), {}
    for name, part in zip("xy", views.split(), strict=True):
        rows = views.rows[part]
        values[f"{name}_values"] = (
            np.linalg.cholesky(rows @ rows.T + 0.25 * len(rows) / 24 * np.eye(len(rows))).T @ weights[part]
        )

    def correlation(values):
        return log_density(ridge_canonical, (X, Y, 1.0), {}, values)[1]["correlation"]["value"]

    assert_allclose(np.concatenate(list(jax.grad(correlation)(values).values())), 0, atol=1e-10)
    assert many_of(views).statistic(np.arange(25)) == pytest.approx(float(correlation(values)), rel=1e-6)


def test_laplaces_errors_are_those_of_repeated_samples():
    rng, estimates, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        shared = rng.normal(size=(1500, 2))
        first, second = (rng.normal(size=(1500, p)) + np.pad(shared * [1.5, 1], [(0, 0), (0, p - 2)]) for p in (3, 4))
        weights = (many := many_of(views := views_of(first, second))).weights()
        r = np.prod(views.variates(weights), axis=0).sum()
        estimates.append(weights * np.sign(weights[0]))
        errors.append(many.normal(1500 * r / (1 - r * r)).sd)
    free = [1, 2, 4, 5, 6]  # each view's first weight is set by the scale
    assert_allclose(np.mean(errors, axis=0)[free], np.std(estimates, axis=0)[free], rtol=0.12)


def test_the_joint_p_value_is_uniform_on_independent_views():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(200):
        views = views_of(*rng.exponential(size=(2, 20, 4)))
        p_values.append(joint_p_value([Few(views, 20, 6).statistic, many_of(views).statistic], 20, 9, rng, False))
    assert np.mean(np.array(p_values)[:, None] <= [0.1, 0.5], axis=0) == pytest.approx([0.1, 0.5], abs=0.07)


def test_screening_finds_what_the_whole_search_does(monkeypatch):
    data, order = sb.datasets.make_two_views(200, 150, random_state=0), np.random.default_rng(0).permutation(200)
    views = views_of(data.X, data.Y[np.argsort(order), :100])
    whole, exact = Few(views, 200, 24).statistic(order), Seeker(views.rows[:150], views.rows[150:])(order)
    monkeypatch.setattr("sparsebayes.inference.cca.seeds._MOST_EXACT_PAIRS", 0)
    monkeypatch.setattr("sparsebayes.inference.cca.few.MOST_SAMPLED", 30)
    assert np.array_equal(Seeker(views.rows[:150], views.rows[150:])(order)[:, :3], exact[:, :3])
    assert Few(views, 200, 24).statistic(order) == pytest.approx(whole, abs=0.01)
    fit = sb.SparseCCA(method="gibbs", n_permutations=19, random_state=0).fit(data.X[:, ::-1], data.Y[:, :100])
    assert np.flatnonzero(fit.support_).tolist() == [139, 144, 149, 150, 155, 160]


def test_the_leading_axes_of_a_large_view_are_those_of_an_exact_svd():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(700, 40)) * 0.9 ** np.arange(40) @ rng.normal(size=(40, 650)) + rng.normal(size=(700, 650))
    axes, (left, values, _) = Axes.of(rows, 650), np.linalg.svd(rows, full_matrices=False)
    assert_allclose(axes.features.T @ axes.features, np.eye(300), atol=1e-10)
    assert_allclose(np.abs(np.vecdot(axes.features.T[:15], left.T[:15])), 1, atol=1e-6)
    assert np.sum(axes.coordinates**2) > 0.99 * np.sum(values[:300] ** 2)
