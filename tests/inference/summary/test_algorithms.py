import itertools
from functools import partial

import arviz as az
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, Predictive, Trace_ELBO, log_likelihood
from scipy import linalg, special, stats

import sparsebayes as sb
from sparsebayes.data.ld import check_ld
from sparsebayes.inference import SpikeSlabELBO, SummaryGibbs
from sparsebayes.inference.drivers.ascent import Control
from sparsebayes.inference.summary import cavi
from sparsebayes.inference.summary.target import Target
from sparsebayes.models import summary_regression
from sparsebayes.models.guides.fitted_regression import SummaryGuide

FIXED = {"inclusion_prior": 0.2, "slab_variance": 1.5}
INFORMED = {"expected_effects": 0.5, "effect_scale": 3.0}
SIGNS = np.array([1, -1, 1, 1, -1, 1, 1, 1])
LD = 0.9 ** np.abs(np.subtract.outer(range(8), range(8))) * np.outer(SIGNS, SIGNS)
NOISE = np.linspace(0.1, 0.3, 8)
COVARIANCE = LD * np.sqrt(np.outer(NOISE, NOISE))
EFFECTS = np.random.default_rng(0).multivariate_normal(COVARIANCE / NOISE @ [0, 1.8, 0, 0, 0, 0, 1.2, 0], COVARIANCE)


def enumerate_models(inclusion_prior=None, slab_variance=None, expected_effects=None, effect_scale=None):
    """Inclusion probabilities and means from all 256 dense Gaussians, and a grid of slab variances."""
    patterns, design = np.array(list(itertools.product([0, 1], repeat=8))), COVARIANCE / NOISE
    sizes, variances = patterns.sum(axis=1), [slab_variance] if slab_variance else np.geomspace(0.005, 1e4, 60)
    excluded = 8 / expected_effects - 1 if expected_effects else 1 + 8**0.5
    slab_rate = effect_scale**2 if effect_scale else 1 / np.mean(1 / NOISE)
    prior = (
        stats.bernoulli(inclusion_prior).pmf(patterns).prod(1)
        if inclusion_prior
        else special.beta(1 + sizes, excluded + 8 - sizes)
    )
    weights, means = [], []
    for variance, (pattern, chance) in itertools.product(variances, zip(patterns, prior, strict=True)):
        marginal = COVARIANCE + variance * design * pattern @ design.T
        solved, hyper = np.linalg.solve(marginal, EFFECTS), np.exp(-slab_rate / variance) / variance
        weights.append(hyper * chance * np.exp(-EFFECTS @ solved / 2) / np.sqrt(np.linalg.det(marginal)))
        means.append(variance * pattern * (design.T @ solved))
    weights = np.array(weights) / np.sum(weights)
    return weights @ np.tile(patterns, (len(variances), 1)), weights @ np.array(means)


def as_guide(state, target):
    sd, prior = np.sqrt(target.noise_variance), target.prior
    rate = None if prior.inclusion_prior else target.rate.posterior(state.inclusion)
    slab = None if prior.slab_variance else cavi.slab_posterior(state, target)
    return SummaryGuide(state.inclusion, state.mean * sd, np.sqrt(state.variance) * sd, rate, slab)


def errors(draws):
    return az.mcse(az.from_dict({"posterior": {"x": draws * 1.0}}))["x"].values


@pytest.mark.parametrize("prior", [FIXED, {}, INFORMED], ids=["fixed", "learnt", "informed"])
def test_gibbs_matches_enumeration(prior):
    inclusion, mean = enumerate_models(**prior)
    fit = sb.SummaryRegression("gibbs", num_samples=10_000, random_state=0, **prior).fit(
        EFFECTS, LD, noise_variance=NOISE
    )
    coef = fit.to_arviz()["posterior"]["coef"].values
    assert np.all(np.abs(fit.inclusion_prob_ - inclusion) < 4 * errors(coef != 0))
    assert np.all(np.abs(fit.coef_ - mean) < 4 * errors(coef))
    assert errors(coef != 0).max() < 0.01


@pytest.mark.parametrize("chain_method", ["sequential", "vectorized"])
@pytest.mark.slow
def test_the_numpyro_kernel_matches_enumeration(chain_method):
    mcmc = MCMC(
        SummaryGibbs(), num_warmup=100, num_samples=2000, num_chains=2, chain_method=chain_method, progress_bar=False
    )
    mcmc.run(jax.random.key(0), EFFECTS, LD, NOISE, **FIXED)
    coef = az.from_numpyro(mcmc)["posterior"]["coef"]
    assert coef.dims == ("chain", "draw", "feature")
    assert np.all(
        np.abs((coef.values != 0).mean(axis=(0, 1)) - enumerate_models(**FIXED)[0]) < 4 * errors(coef.values != 0)
    )


@pytest.mark.parametrize("prior", [FIXED, {}, INFORMED], ids=["fixed", "learnt", "informed"])
@pytest.mark.slow
def test_closed_form_elbo_equals_that_of_model_and_guide(prior, x64):
    target = Target.from_effects(EFFECTS, check_ld(LD, 8), NOISE, **prior)
    run = cavi.fit_cavi(target, Control(tol=1e-10))
    guide, keys = as_guide(run.state, target), jax.random.split(jax.random.key(0), 50_000)
    model = partial(summary_regression, normalized=False)  # the objective is relative to no effects
    for elbo in (Trace_ELBO(), SpikeSlabELBO()):
        loss = jax.vmap(lambda key, e=elbo: e.loss(key, {}, model, guide, EFFECTS, LD, NOISE, **prior))
        draws = -np.asarray(jax.jit(loss)(keys))
        assert run.objective == pytest.approx(draws.mean(), abs=1e-9 + 4 * draws.std() / len(draws) ** 0.5)


@pytest.mark.parametrize("prior", [FIXED, {}], ids=["fixed", "learnt"])
@pytest.mark.parametrize("spike_variance", [None, 0.05])
def test_sweeps_climb_to_a_maximum(prior, spike_variance):
    target, rng = Target.from_effects(EFFECTS, check_ld(LD, 8), NOISE, **prior), np.random.default_rng(0)
    state, trace = cavi.init(target, spike_variance), []
    for _ in range(1000):
        state, info = cavi.step(state, target, spike_variance)
        trace.append(info.objective)
    assert np.diff(trace).min() > -1e-11
    for field, step in itertools.product(["inclusion", "mean", "variance"], [-1e-4, 1e-4]):
        value = getattr(state, field)
        direction = value * rng.normal(size=8) * (1 - value if field == "inclusion" else 1)
        moved = state._replace(**{field: value + step * direction})
        moved = moved._replace(fitted=LD @ cavi.coefficients(moved, spike_variance))
        assert sum(cavi.elbo(moved, target, spike_variance)) < trace[-1] + 1e-11


def test_the_model_simulates_from_its_likelihood(x64):
    coef = np.tile(np.arange(8.0), (20_000, 1))
    draws = Predictive(summary_regression, {"coef": coef})(jax.random.key(0), None, LD, NOISE, **FIXED)["effects"]
    assert_allclose(draws.mean(axis=0), COVARIANCE / NOISE @ coef[0], atol=0.015)
    assert_allclose(np.cov(draws.T), COVARIANCE, atol=0.012)


def test_blocks_give_the_model_the_density_of_the_whole_matrix(x64):
    blocks, coef = [LD[:3, :3], LD[3:, 3:]], np.linspace(-1, 1, 8)
    covariance = linalg.block_diag(*blocks) * np.sqrt(np.outer(NOISE, NOISE))
    found = log_likelihood(summary_regression, {"coef": coef[None]}, EFFECTS, blocks, NOISE, **FIXED)["effects"]
    assert_allclose(found, stats.multivariate_normal(covariance / NOISE @ coef, covariance).logpdf(EFFECTS))


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (summary_regression, "effect_scale"),
        (summary_regression, "expected_effects"),
        (partial(sb.models.summary_mixture, slab_variances=[2.0]), "background_scale"),
    ],
)
def test_the_model_functions_refuse_a_negative_hyperparameter(model, name):
    with pytest.raises(sb.InputError, match=name):
        model(EFFECTS, LD, NOISE, **{name: -1.0})
