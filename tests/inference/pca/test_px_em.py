import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density

from sparsebayes.data.matrix.operator import Matrix
from sparsebayes.datasets import make_spiked
from sparsebayes.inference.drivers.ascent import Control
from sparsebayes.inference.latent.target import Prior, Target
from sparsebayes.inference.pca import px_em
from sparsebayes.inference.pca.model_selection import principal_start
from sparsebayes.models import continuous_spiked_covariance

X = make_spiked(40, 12, 5, 2, spikes=[9, 5], noise_variance=0.7, random_state=1).X
MATRIX = Matrix.centred(X)
START = principal_start(Target(MATRIX, Prior()), 2, np.random.default_rng(0))


@pytest.mark.parametrize("order", [1, 2])
def test_objective_is_the_log_density_of_the_model(order, x64):
    state = px_em.init(Target(MATRIX, Prior()), START)
    _, info = px_em.step(state, Target(MATRIX, Prior()), px_em.Penalty(order, 1.2, 15.0))
    settings = {"inclusion_prior": state.rate, "noise_variance": state.noise_variance, "penalty": f"l{order}"}
    settings |= {"spike": 15.0, "slab_precision": 1.2}
    exact, _ = log_density(continuous_spiked_covariance, (MATRIX.contrasts(), 2), settings, state._asdict())
    assert info.objective == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("tempering", [1.0, 0.1])
def test_row_update_beats_every_point_of_a_grid(order, tempering):
    penalty = px_em.Penalty(order, 1.0, 25.0, tempering)
    targets = np.random.default_rng(0).normal(scale=0.4, size=(25, 2))
    grid = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 301)] * 2), axis=-1).reshape(-1, 2)
    rows = px_em.update_rows(targets, 0.01, 0.1, penalty)
    assert 0 < np.count_nonzero(rows.any(axis=1)) < len(rows)
    for row, target in zip(rows, targets, strict=True):
        points = np.vstack([row, grid])
        objective = px_em.log_prior(points, 0.1, penalty)[:, 0] - np.sum((points - target) ** 2, axis=1) / 0.02
        assert objective[0] >= objective.max() - 1e-7


def test_a_vanishing_penalty_gives_probabilistic_pca():
    settings = {"order": 2, "tempering": 1.0, "spikes": np.array([2e-8])}
    state = px_em.fit_px_em(Target(MATRIX, Prior(slab_precision=1e-8)), START, Control(tol=1e-10), **settings).state
    values, vectors = np.linalg.eigh(np.cov(X.T))
    # The prior of the noise variance counts as four more cells, which moves it by 1%.
    assert state.noise_variance == pytest.approx(values[:-2].mean(), rel=0.015)
    expected = vectors[:, -2:] * (values[-2:] - state.noise_variance) @ vectors[:, -2:].T
    assert_allclose(state.loadings @ state.loadings.T, expected, atol=1e-6)
