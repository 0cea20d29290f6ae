"""The default's sparse sampler, against its NumPyro model summed over every set of features."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpyro.infer.util import log_density
from scipy.special import comb, logsumexp

import sparsebayes as sb
from sparsebayes.inference.cca.sparse_gibbs import SparseGibbs
from sparsebayes.inference.drivers.sampling import Schedule
from sparsebayes.models import ridge_canonical, sparse_canonical
from tests.inference.cca.examples import X, Y, views_of


@pytest.mark.parametrize(("max_active", "decay"), [(5, 0.8), (3, 0.8), (4, 0.2)])
def test_the_sampler_agrees_with_the_model_summed_over_every_set(max_active, decay, x64):
    rng, count = np.random.default_rng(1), 60_000
    draws = {"x_values": rng.normal(size=(count, 3)), "y_values": rng.normal(size=(count, 2))}
    draws["rho"] = (np.arange(count) + 0.5) / count * 0.9999

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None))
    def factors_and_correlation(draw, included):
        values = draw | {"x_included": included[:3], "y_included": included[3:]}
        trace = log_density(sparse_canonical, (X, Y), {"size_decay": decay, "max_selected": max_active}, values)[1]
        log_prior = sum(trace[name]["fn"].log_factor for name in ("x_size", "y_size", "size_limit"))
        return log_prior, trace["likelihood"]["fn"].log_factor, trace["correlation"]["value"]

    sets = np.array(list(itertools.product([0, 1], repeat=5)))
    log_prior, log_likelihood, r = np.transpose([factors_and_correlation(draws, each) for each in sets], (1, 0, 2))
    # The prior of a set is decay ** k, shared among the sets of its size. The factors omit the constant 3! 2!.
    k_x, k_y = sets[:, :3].sum(axis=1), sets[:, 3:].sum(axis=1)
    prior = decay ** (k_x + k_y) / (comb(3, k_x) * comb(2, k_y)) * (k_x > 0) * (k_y > 0) * (k_x + k_y <= max_active)
    assert np.exp(log_prior[:, 0]) == pytest.approx(12 * prior / prior.sum())
    weights = np.exp(log_prior + log_likelihood - logsumexp(log_prior + log_likelihood))
    exact = np.append(weights.sum(axis=1) @ sets, [np.sum(weights * r), np.sum(weights * draws["rho"])])

    drawn = SparseGibbs(views_of(X, Y), 25, max_active, decay, by_sample=True).sample(Schedule(200, 10_000, 2), rng)
    columns = [drawn.weights.toarray() != 0, drawn.correlation.ravel(), drawn.rho.ravel()]
    values = np.column_stack(columns).T.reshape(7, 2, -1)
    error = np.hypot(array_stats.mcse(values, method="mean"), 0.5 * np.sqrt(np.sum(weights**2)))
    assert error.max() < 0.01 and np.all(np.abs(values.mean(axis=(1, 2)) - exact) < 4 * error)


def test_the_model_functions_refuse_a_hyperparameter_that_is_not_positive():
    with pytest.raises(sb.InputError, match="size_decay must be"):
        sparse_canonical(X, Y, size_decay=-1)
    with pytest.raises(sb.InputError, match="ridge must be"):
        ridge_canonical(X, Y, 1.0, ridge=0.0)
