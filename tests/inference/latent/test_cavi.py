import jax
import numpy as np
import pytest
from numpyro.infer import Trace_ELBO

from sparsebayes.data.matrix.operator import Matrix
from sparsebayes.datasets import make_spiked
from sparsebayes.inference.drivers.ascent import Control
from sparsebayes.inference.latent import cavi
from sparsebayes.inference.latent.target import Prior, Target
from sparsebayes.inference.pca.model_selection import first_state, fit_px_cavi
from sparsebayes.inference.pca.numpyro_backend import as_numpyro

FIXED = {"slab_precision": 1.5, "inclusion_prior": 0.3}
PRIORS = [
    Prior(support, slab, **fixed)
    for support in ("shared", "per_component")
    for slab in ("normal", "laplace")
    for fixed in ({}, FIXED)
]
every_prior = pytest.mark.parametrize("prior", PRIORS, ids=str)


@pytest.fixture(scope="module")
def matrix():
    return Matrix.centred(make_spiked(30, 14, 7, 2, spikes=[9, 5], noise_variance=0.7, random_state=1).X)


def converged(matrix, prior):
    run = fit_px_cavi(Target(matrix, prior), 2, Control(5000, 1e-9), np.random.default_rng(0))
    assert run.converged
    assert run.state.mean.shape[1] == 2
    return run


def bound(state, matrix, prior):
    residual = cavi.expected_residual(state, matrix.transpose_times(state.scores), state.score_gram, matrix, prior)
    return cavi.elbo(state, residual, prior)


@every_prior
@pytest.mark.slow
def test_closed_form_elbo_equals_the_monte_carlo_elbo_of_model_and_guide(matrix, prior, x64):
    state = converged(matrix, prior).state
    assert np.any(np.abs(state.inclusion - 0.5) < 0.45), "some indicator must be uncertain for this to test it"
    model, guide = as_numpyro(state, prior)
    X = matrix.contrasts()
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = -np.asarray(jax.jit(jax.vmap(lambda key: Trace_ELBO().loss(key, {}, model, guide, X)))(keys))
    terms = bound(state, matrix, prior)
    assert sum(terms) - terms.noise_prior == pytest.approx(draws.mean(), abs=4 * draws.std() / np.sqrt(len(draws)))


@every_prior
@pytest.mark.parametrize("seed", range(3))
def test_no_plain_step_lowers_the_elbo(prior, seed):
    matrix = Matrix.centred(make_spiked(25, 60, 10, 2, spikes=[8, 3], noise_variance=1.0, random_state=seed).X)
    state, trace = first_state(Target(matrix, prior), 4, np.random.default_rng(seed)), []
    for _ in range(40):
        state, info = cavi.step(state, Target(matrix, prior))
        trace.append(info.objective)
    assert np.diff(trace).min() > -1e-9


@every_prior
def test_the_fit_is_a_maximum_in_every_parameter(matrix, prior):
    run, rng = converged(matrix, prior), np.random.default_rng(0)
    state, best = run.state, sum(bound(run.state, matrix, prior))
    assert best == pytest.approx(run.objective)
    assert np.diff(run.trace).min() > -1e-9
    for field in (
        set(state._fields)
        - {"df", "row_covariance", "group_sizes", "working_response", "held_at_zero"}
        - ({"slab_variance"} if prior.slab_precision else set())
    ):
        value = getattr(state, field)
        direction = value * rng.normal(size=np.shape(value)) * (1 - value if field == "inclusion" else 1)
        for step in (-1e-4, 1e-4):
            moved = state._replace(**{field: value + step * direction})
            if prior.slab_precision:
                moved = moved._replace(slab_variance=np.full(2, prior.fixed_slab_variance(moved.noise_variance)))
            assert sum(bound(moved, matrix, prior)) < best + 1e-10, field
