import numpy as np
import pytest
from scipy import integrate, optimize, stats

from sparsebayes.inference.latent.slabs import SLABS

PRIORS = {"normal": lambda v: stats.norm(scale=v**0.5), "laplace": lambda v: stats.laplace(scale=(v / 2) ** 0.5)}


@pytest.mark.parametrize("name", SLABS)
def test_kl_equals_quadrature(name):
    q, prior = stats.norm(0.3, 0.5), PRIORS[name](1.7)
    exact = integrate.quad(lambda x: q.pdf(x) * (q.logpdf(x) - prior.logpdf(x)), -8, 8, points=[0])[0]
    assert SLABS[name].kl(0.3, 0.25, 1.7) == pytest.approx(exact)


@pytest.mark.parametrize("name", SLABS)
@pytest.mark.parametrize(("linear", "slab_variance"), [(0.0, 1.0), (3.0, 1.0), (-40.0, 0.1), (2.0, 1e-3), (45.0, 1e-3)])
def test_posterior_maximises_the_bound(name, linear, slab_variance):
    slab = SLABS[name]

    def loss(point):
        mean, variance = point[0], np.exp(point[1])
        return 4 * (mean**2 + variance) / 2 - linear * mean + slab.kl(mean, variance, slab_variance)

    best = optimize.minimize(loss, [0.1, -2.0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x
    mean, variance = slab.posterior(np.array([linear]), 4.0, slab_variance)
    assert (mean.item(), np.log(variance).item()) == pytest.approx(best, abs=1e-5)
