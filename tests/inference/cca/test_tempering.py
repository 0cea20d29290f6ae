import itertools

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS
from scipy import stats

import sparsebayes as sb
from sparsebayes.inference import SimulatedTempering
from sparsebayes.inference.cca import coupling, numpyro_backend, tempering, tempering_chains
from sparsebayes.inference.cca.rayleigh_start import find_starts
from sparsebayes.inference.cca.target import RayleighPrior, RayleighTarget, Views
from sparsebayes.inference.drivers.sampling import Schedule

pytestmark = pytest.mark.slow
RNG = np.random.default_rng(0)
DATA = RNG.normal(size=(40, 1)) * [1.0, 0.5, 0.0, 0.9, 0.4] + RNG.normal(size=(40, 5))
PRIOR = RayleighPrior(scale=12.0, slab_precision=0.5, spike_precision=4.0, sparsity=1.0)
VIEWS = Views.from_rows(stats.zscore(DATA).T / 40**0.5, 3, 2)
TARGET = RayleighTarget(VIEWS, PRIOR, 5)


def by_integration(views):
    """The quotient depends on direction alone, so each support's mass is a mean over the sphere."""
    (A, B), patterns = views.dense(), np.array(list(itertools.product([0, 1], repeat=5)))
    normal = stats.qmc.MultivariateNormalQMC(np.zeros(5), rng=0).random(2**17)
    masses, quotients = [1.0], [0.0]
    for pattern in patterns[1:]:
        points = normal * pattern
        quotient = np.sum(points @ A * points, 1) / np.sum(points @ B * points, 1)
        masses.append(np.exp(PRIOR.scale * quotient).mean() * 5.0 ** -pattern.sum())
        quotients.append(np.average(quotient, weights=np.exp(PRIOR.scale * quotient)))
    return np.append(masses @ patterns, np.dot(masses, quotients)) / np.sum(masses)


def assert_matches_integration(draws, views):
    found = np.dstack([(draws.weights.toarray() != 0).reshape(*draws.correlation.shape, 5), draws.correlation])
    error = az.mcse(az.from_dict({"posterior": {"x": found}}))["x"].values
    assert error.max() < 0.02
    assert np.all(np.abs(found.mean(axis=(0, 1)) - by_integration(views)) < 4 * error)


@pytest.mark.parametrize(("deflated", "batch"), [(False, 5), (True, 2)])
def test_tempering_matches_numerical_integration(deflated, batch, monkeypatch):
    views = VIEWS.deflated(np.array([0, 1.0, 0.3, 0, 1.0]), 0) if deflated else VIEWS
    monkeypatch.setattr(tempering_chains, "batch_size", lambda _: batch)
    target = RayleighTarget(views, PRIOR, 5)
    draws = tempering_chains.sample_tempering(
        target, find_starts(target), Schedule(500, 10_000), np.random.default_rng(0)
    )
    assert_matches_integration(draws, views)
    assert_allclose(draws.visits / draws.visits.sum(), 0.2, atol=0.06)


def test_nuts_on_the_model_function_matches_it_too():
    draws = numpyro_backend.sample_nuts(TARGET, find_starts(TARGET), Schedule(300, 3000, 2), np.random.default_rng(0))
    assert_matches_integration(draws, VIEWS)


def test_a_coupled_chain_moves_as_a_lone_one_does(x64):
    data = jax.device_put(tempering_chains.tempered(TARGET, tuning=False))
    first, second = jax.device_put(
        [tempering_chains.initial_state(TARGET, np.array([1.0, 0, 0, w, 0])) for w in (1.0, 0.1)]
    )
    keys = jax.random.split(jax.random.key(0), (2, 20_000))
    coupled = jax.jit(jax.vmap(lambda key: coupling.coupled_iterate(key, first, second, data)))(keys[0])
    alone = jax.jit(jax.vmap(lambda key: tempering.iterate(tempering.draw_noise(key, 5, 5), second, data)))(keys[1])
    assert 0.05 < np.mean(jax.vmap(coupling._same)(*coupled)) < 0.95
    for position in (0, 3):
        weights = (np.sum(state.weights * (state.positions == position), axis=1) for state in (coupled[1], alone))
        assert stats.ks_2samp(*weights).pvalue > 0.001


def test_meeting_times_give_the_bound_of_equation_38():
    met = coupling.MeetingTimes(np.array([12.0, 35.0]), lag=10)
    assert met.total_variation_bound([0, 2, 5, 25]).tolist() == [2, 1.5, 1, 0]
    assert met.mixing_time(0.6) == 15
    assert coupling.MeetingTimes(np.array([12.0, np.inf]), 10).mixing_time() == np.inf
    data = sb.datasets.make_two_views(200, 20, random_state=0)
    assert 0 < sb.SparseCCA(random_state=0).meeting_times(data.X, data.Y, n_pairs=20).mixing_time() < 2000


def test_the_general_kernel_crosses_between_modes_where_nuts_does_not(x64):
    def model():
        modes = dist.Normal(np.array([-5.0, 5.0]), 0.5)
        numpyro.sample("x", dist.MixtureSameFamily(dist.Categorical(np.array([0.3, 0.7])), modes))
        numpyro.sample("scale", dist.Gamma(3.0, 2.0))

    def run(kernel):
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=20_000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        return az.from_numpyro(mcmc)["posterior"].to_dataset().assign(right=lambda draws: 1.0 * (draws["x"] > 0))

    assert run(NUTS(model))["right"].std() == 0
    draws = run(SimulatedTempering(model))
    for name, exact in (("right", 0.7), ("scale", 1.5)):
        assert abs(draws[name].mean() - exact) < 4 * az.mcse(draws)[name] < 0.1
