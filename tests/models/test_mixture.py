import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions.kl import kl_divergence
from numpyro.infer import MCMC, NUTS, SVI, DiscreteHMCGibbs, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.optim import Adam
from scipy import stats

from sparsebayes.models import AsymmetricSlab, NonOverlappingMixture, SpikeSlab, with_indicators

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]

# A midpoint grid whose cells end at every bound used below, then the two point masses.
STEP = 0.001
GRID = np.concatenate([np.arange(-30, 30, STEP) + STEP / 2, [0.0, 2.0]])
MEASURE = np.concatenate([np.full(len(GRID) - 2, STEP), [1, 1]])
AT_ZERO, AT_TWO = GRID == 0, GRID == 2


def density(pdf):
    return np.where(MEASURE == 1, 0, pdf(GRID))


def five_parts(weights=(0.1, 0.2, 0.3, 0.25, 0.15), loc=-2.0):
    parts = [dist.Delta(0.0), dist.TruncatedNormal(loc, 1.5, high=-1.0), dist.Uniform(-1.0, 1.0), dist.Delta(2.0)]
    return NonOverlappingMixture(np.array(weights), [*parts, dist.TruncatedNormal(loc + 3, 2.0, low=1.0, high=4.0)])


CASES = {
    "five parts": (
        five_parts,
        0.1 * AT_ZERO
        + 0.2 * density(stats.truncnorm(-np.inf, 1 / 1.5, -2, 1.5).pdf)
        + 0.3 * density(stats.uniform(-1, 2).pdf)
        + 0.25 * AT_TWO
        + 0.15 * density(stats.truncnorm(0, 1.5, 1, 2).pdf),
    ),
    "spike and slab": (lambda: SpikeSlab(0.3, 1.0, 2.0), 0.7 * AT_ZERO + 0.3 * density(stats.norm(1, 2).pdf)),
    "asymmetric": (
        lambda: AsymmetricSlab(0.8, 1.0, 3.0, inclusion_prob=0.5),
        0.5 * AT_ZERO + density(lambda x: np.where(x < 0, 0.2 * stats.norm.pdf(x), 0.8 * stats.norm(0, 3).pdf(x))),
    ),
    "gamma": (
        lambda: NonOverlappingMixture(dist.Categorical(np.array([0.6, 0.4])), [dist.Gamma(3.0, 2.0), dist.Delta(0.0)]),
        0.4 * AT_ZERO + 0.6 * density(stats.gamma(3, scale=0.5).pdf),
    ),
}
every_case = pytest.mark.parametrize(("make", "exact"), CASES.values(), ids=CASES)


@every_case
def test_density_moments_and_draws_match_quadrature(make, exact):
    mixture, mass = make(), exact * MEASURE
    on = mass > 0
    assert_allclose(np.exp(mixture.log_prob(GRID))[on | ~AT_TWO], exact[on | ~AT_TWO], atol=1e-12)
    assert mixture.mean == pytest.approx(mass @ GRID, abs=1e-6)
    assert mixture.variance == pytest.approx(mass @ GRID**2 - (mass @ GRID) ** 2, abs=1e-5)
    assert mixture.entropy() == pytest.approx(-mass[on] @ np.log(exact[on]), abs=1e-5)
    assert mixture.inclusion_prob == pytest.approx(1 - exact[AT_ZERO].item())
    draws = np.asarray(mixture.sample(jax.random.key(0), (100_000,)))
    assert np.all(mixture.support(draws))
    for edge in (-2, -0.5, 0, 0.5, 2, 3):
        assert np.mean(draws <= edge) == pytest.approx(mass[edge >= GRID].sum(), abs=0.006)


@every_case
def test_is_an_exponential_family(make, exact):
    mixture, on = make(), exact > 1e-200
    natural, statistics = mixture.natural_parameters, mixture.sufficient_statistics(GRID[on])
    assert_allclose(statistics @ natural - mixture.log_partition, np.log(exact[on]), atol=1e-9)
    slope = jax.jit(jax.grad(lambda natural: mixture.with_natural_parameters(natural).log_partition))(natural)
    assert_allclose(slope, (exact * MEASURE)[on] @ statistics, atol=1e-5)


@every_case
def test_conjugate_update_is_bayes_rule(make, exact):
    mixture = make()
    if exact is CASES["gamma"][1]:
        pairs = [(dist.Gamma(y + 1.0, 1.5), 1.5 * stats.poisson.pmf(y, 1.5 * np.maximum(GRID, 0))) for y in (0, 4)]
    else:
        pairs = [(dist.Normal(y, 0.7), stats.norm.pdf(y, GRID, 0.7)) for y in (0.4, -3.0)]
    for other, likelihood in pairs:
        posterior, log_evidence = mixture.conjugate_update(other)
        joint = exact * likelihood
        evidence, on = joint @ MEASURE, joint > 1e-200
        assert log_evidence == pytest.approx(np.log(evidence), abs=1e-5)
        assert_allclose(np.exp(posterior.log_prob(GRID[on])), joint[on] / evidence, rtol=1e-5)
        divergence = (joint * MEASURE)[on] @ np.log(likelihood[on] / evidence) / evidence
        assert kl_divergence(posterior, mixture) == pytest.approx(divergence, abs=1e-5)


def test_a_piece_far_in_the_tail_stays_accurate():
    posterior, _ = AsymmetricSlab().conjugate_update(dist.Normal(-90.0, 1.0))
    exact = stats.truncnorm(45 / 0.5**0.5, np.inf, -45, 0.5**0.5)
    assert posterior.pieces[1].moments()[0] == pytest.approx(exact.mean(), rel=1e-6)
    assert stats.kstest(posterior.pieces[1].sample(jax.random.key(0), (5000,)), exact.cdf).pvalue > 0.001


def test_rows_are_zero_together_and_update_together():
    loc, y = np.array([1.0, -2.0, 0.5]), np.array([0.3, -0.9, 1.2])
    rows = SpikeSlab(np.array([0.2, 0.7]), loc, 1.5, rowwise=True)
    assert (rows.batch_shape, rows.event_shape) == ((2,), (3,))
    draws = np.asarray(rows.sample(jax.random.key(0), (100_000,)))
    assert np.array_equal((draws == 0).all(axis=-1), (draws == 0).any(axis=-1))
    assert_allclose(np.cov(draws[:, 1].T), rows.covariance_matrix[1], atol=0.04)
    assert_allclose(rows.log_prob(np.zeros(3)), np.log([0.8, 0.3]))
    assert_allclose(rows.log_prob(y * [1, 0, 1]), np.log([0.2, 0.7]) + stats.norm.logpdf(y * [1, 0, 1], loc, 1.5).sum())
    assert_allclose(
        (rows.natural_parameters * rows.sufficient_statistics(y)).sum(-1) - rows.log_partition, rows.log_prob(y)
    )
    odds = np.array([0.25, 7 / 3]) * np.prod(stats.norm.pdf(y, loc, 3.25**0.5) / stats.norm.pdf(y))
    assert_allclose(rows.conjugate_update(dist.Normal(y, 1.0).to_event(1))[0].inclusion_prob, odds / (1 + odds))
    general = NonOverlappingMixture([0.3, 0.7], [dist.Delta(0.0), dist.Normal(loc, 1.5).to_event(1)])
    assert kl_divergence(general, rows)[1] == pytest.approx(0, abs=1e-12)


def test_works_with_batches_plates_jit_and_vmap():
    locs, values = jnp.array([-2.0, 0.5]), jnp.array([-1.5, 3.0])
    one_by_one = [five_parts(loc=loc).log_prob(value) for loc, value in zip(locs, values, strict=True)]
    assert_allclose(five_parts(loc=locs).log_prob(values), one_by_one)
    assert_allclose(jax.jit(jax.vmap(lambda loc, x: five_parts(loc=loc).log_prob(x)))(locs, values), one_by_one)
    assert_allclose(jax.jit(lambda mixture: mixture.log_prob(values))(five_parts(loc=locs)), one_by_one)
    assert_allclose(jax.vmap(lambda loc: SpikeSlab(0.5, loc))(locs).weights, 0.5)
    with numpyro.handlers.seed(rng_seed=0), numpyro.plate("rows", 50, dim=-2):
        draws = numpyro.sample("x", five_parts(loc=locs))
    assert draws.shape == (50, 2)
    assert len(np.unique(draws)) > 30
    q, p = SpikeSlab(0.4, locs), SpikeSlab(0.1)
    assert kl_divergence(q.to_event(1), p.expand([2]).to_event(1)) == pytest.approx(kl_divergence(q, p).sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NonOverlappingMixture([0.5, 0.5], [dist.Normal(), dist.Uniform(0, 1)]), "overlap"),
        (lambda: NonOverlappingMixture([0.5, 0.5], [dist.Gamma(1.0), dist.TruncatedNormal(high=0.1)]), "overlap"),
        (lambda: NonOverlappingMixture([0.5, 0.5], [dist.Delta(1.0), dist.Delta(1.0)]), "overlap"),
        (lambda: NonOverlappingMixture([0.5, 0.6], [dist.Delta(0.0), dist.Normal()]), "sum to 1"),
        (lambda: NonOverlappingMixture([1.0], [dist.Delta(0.0), dist.Normal()]), "2 components"),
        (lambda: NonOverlappingMixture([1.0], [dist.Cauchy()]), "Cauchy cannot"),
        (lambda: jax.jit(lambda low: NonOverlappingMixture([1.0], [dist.Uniform(low, 2.0)]))(1.0), "must be fixed"),
        (lambda: SpikeSlab(1.5), "between 0 and 1"),
        (lambda: SpikeSlab(0.5, 0.0, -1.0), "positive"),
        (lambda: SpikeSlab(0.5).conjugate_update(dist.Gamma(2.0)), "conjugate to Normal"),
    ],
)
def test_what_is_not_such_a_mixture_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_nuts_is_refused_and_gibbs_on_indicators_is_right():
    y, prior = np.array([0.0, 1.5, 2.5]), SpikeSlab(0.4, 0.0, 1.5)

    def model():
        with numpyro.plate("j", 3):
            numpyro.sample("y", dist.Normal(numpyro.sample("x", prior), 1.0), obs=y)

    settings = {"num_warmup": 300, "num_samples": 20_000, "progress_bar": False}
    with pytest.raises(ValueError, match="cannot reach a point mass"):
        MCMC(NUTS(model), **settings).run(jax.random.key(0))
    with pytest.raises(ValueError, match="cannot reach a point mass"):
        SVI(model, AutoNormal(model), Adam(0.1), Trace_ELBO()).init(jax.random.key(0))
    mcmc = MCMC(DiscreteHMCGibbs(NUTS(with_indicators(model)), modified=True), **settings)
    mcmc.run(jax.random.key(0))
    exact = prior.conjugate_update(dist.Normal(y, 1.0))[0]
    assert_allclose(np.mean(mcmc.get_samples()["x"] != 0, axis=0), exact.inclusion_prob, atol=0.02)
