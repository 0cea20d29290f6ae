"""Simulation-based calibration (Talts et al. 2018) of every sampler that has a true posterior."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, Predictive
from scipy import stats

from sparsebayes import models
from sparsebayes.data.ld import check_ld
from sparsebayes.data.matrix.operator import Matrix
from sparsebayes.inference import SimulatedTempering
from sparsebayes.inference.drivers.compiled import CompiledAdvance, raw_key
from sparsebayes.inference.drivers.sampling import Schedule
from sparsebayes.inference.drivers.stock import Bound, run_nuts
from sparsebayes.inference.factor import gibbs as factor_gibbs
from sparsebayes.inference.latent.target import Prior
from sparsebayes.inference.pca import stock as pca_stock
from sparsebayes.inference.regression import gibbs as regression_gibbs
from sparsebayes.inference.regression.target import Target as LassoTarget
from sparsebayes.inference.summary import gibbs as summary_gibbs
from sparsebayes.inference.summary.target import Target as SummaryTarget
from sparsebayes.plots.style import COLOURS, GREY, panels

from .common import FOLDER, markdown, side_by_side, write_report

REPLICATES, KEPT, BINS = 300, 19, 10
GIBBS, NUTS = Schedule(300, 40 * KEPT, 1), Schedule(200, 10 * KEPT, 1)
SHAPE, RANK = (15, 6), 2
LD = 0.8 ** np.abs(np.subtract.outer(range(12), range(12)))
X = np.random.default_rng(0).multivariate_normal(np.zeros(12), LD, 15)
LASSO = {"spike": 10.0, "slab": 1.0, "noise_prior": (3.0, 1.0)}
# Each noise prior is of the size of its prior's loadings, so that the data say something.
NOISE_PRIORS = {"l_half": (3.0, 0.003), "mgp": (3.0, 1.0), "csp": (3.0, 1.0)}
Values = dict[str, np.ndarray]  # a type statement could not be pickled for the workers


class Check(NamedTuple):
    simulate: Callable  # the NumPyro model, without data
    observed: str
    sample: Callable[[np.ndarray, np.random.Generator], Values]  # one chain, with a leading axis for it
    quantities: Callable[[Values, np.ndarray], dict[str, float]]


def coefficients(log_likelihood: Callable, values: Values, data: np.ndarray) -> dict[str, float]:
    coef = values["coef"]
    found = {"one coefficient": coef[5], "all coefficients' size": np.abs(coef).sum(), "rate": values["inclusion_rate"]}
    return found | {
        "variance": values.get("noise_variance", values.get("slab_variance")),
        "log likelihood": log_likelihood(values, data),
    }


def lasso_likelihood(values: Values, y: np.ndarray) -> float:
    return -np.sum((y - X @ values["coef"]) ** 2 / values["noise_variance"] + np.log(values["noise_variance"])) / 2


def summary_likelihood(values: Values, effects: np.ndarray) -> float:
    return values["coef"] @ (effects - LD @ values["coef"] / 2)


def covariances(values: Values, data: np.ndarray) -> dict[str, float]:
    signal, noise = values["loadings"] @ values["loadings"].T, values["noise_variance"] * np.ones(SHAPE[1])
    total = signal + np.diag(noise)
    found = {"one covariance": signal[0, 1], "signal variance": np.trace(signal), "noise variance": noise[0]}
    return found | {
        "log likelihood": -np.sum(data.T * np.linalg.solve(total, data.T)) - len(data) * np.linalg.slogdet(total)[1]
    }


def sample_summary(effects: np.ndarray, rng: np.random.Generator) -> Values:
    return summary_gibbs.sample_gibbs(
        SummaryTarget.from_effects(effects, check_ld(LD, len(LD)), 1.0), GIBBS, rng
    ).joint_draws()


def sample_lasso(y: np.ndarray, rng: np.random.Generator, **changed: float) -> Values:
    target = LassoTarget(X.T.copy(), y, *X.shape, **LASSO | changed)
    return regression_gibbs.sample_gibbs(target, np.zeros(X.shape[1]), GIBBS, rng).joint_draws()


def sample_stock(model: Bound, data: np.ndarray, rng: np.random.Generator) -> Values:
    return run_nuts(model.on(data), dict, NUTS, rng).values


def sample_pca(prior: Prior, data: np.ndarray, rng: np.random.Generator) -> Values:
    draws = sample_stock(pca_stock.model_function(RANK, SHAPE[1], prior, collapsed=True), data, rng)
    return pca_stock.with_loadings(data, draws, prior, rng)


def observe_factors(state: Any, _: Any) -> dict:
    return {"loadings": state.loadings.T, "noise_variance": state.noise_variance}


def sample_factors(prior: str, contrasts: np.ndarray, rng: np.random.Generator) -> Values:
    """On centred data, as the estimator runs it."""
    centred = Matrix.from_contrasts(contrasts)
    target = factor_gibbs.Target(centred, centred**2, *np.array(NOISE_PRIORS[prior]), prior, True, RANK)
    first = 0.1 * rng.normal(size=(RANK, SHAPE[1])) * centred.std(axis=0), centred.var(axis=0)
    chain = (
        raw_key(rng),
        jax.device_get(jax.jit(factor_gibbs.init)(raw_key(rng), *first, target)),
    )
    advance = CompiledAdvance(factor_gibbs.step, observe_factors, target, GIBBS.num_samples)
    kept = advance(advance(chain, GIBBS.num_warmup)[0], GIBBS.num_samples)[1]
    return {name: values[None] for name, values in kept.items()}


def two_roots(y: Any = None) -> None:
    """Its posterior has two modes of unequal weight."""
    x = numpyro.sample("x", dist.Normal(0.5, 1.5))
    numpyro.sample("y", dist.Normal(x**2, 0.7), obs=y)


@jax.jit
def tempered_chain(y: jax.Array, key: jax.Array) -> dict:
    mcmc = MCMC(
        SimulatedTempering(two_roots), num_warmup=GIBBS.num_warmup, num_samples=GIBBS.num_samples, progress_bar=False
    )
    mcmc.run(key, y)
    return mcmc.get_samples(group_by_chain=True)


def checks() -> dict[str, Check]:
    lasso, of_lasso = Bound(models.spike_slab_lasso, X, **LASSO), partial(coefficients, lasso_likelihood)
    summary = Bound(models.summary_regression, None, LD, np.ones(len(LD)))
    found = {}
    for prior in (Prior(support, "normal", 1.0, 0.4) for support in ("shared", "per_component")):
        model = pca_stock.model_function(RANK, SHAPE[1], prior, shape=SHAPE)
        found[f"PCA, NUTS, {prior.support}"] = Check(model, "X", partial(sample_pca, prior), covariances)
    for name, noise_prior in NOISE_PRIORS.items():
        settings = {"n_components": RANK, "prior": name, "noise_prior": noise_prior}
        model = partial(models.factor_analysis, shape=SHAPE, **settings)
        stock = Bound(models.factor_analysis, scale_mixture=True, **settings)
        found[f"Factors, Gibbs, {name}"] = Check(model, "X", partial(sample_factors, name), covariances)
        found[f"Factors, NUTS, {name}"] = Check(model, "X", partial(sample_stock, stock), covariances)
    return found | {
        "Regression, Gibbs": Check(lasso, "y", sample_lasso, of_lasso),
        "Regression, NUTS": Check(lasso, "y", partial(sample_stock, lasso), of_lasso),
        "Summary and polygenic, Gibbs": Check(
            summary, "effects", sample_summary, partial(coefficients, summary_likelihood)
        ),
        "SimulatedTempering": Check(
            two_roots,
            "y",
            lambda y, rng: jax.device_get(tempered_chain(y, raw_key(rng))),
            lambda values, y: {"position": values["x"], "log likelihood": -((y - values["x"] ** 2) ** 2)},
        ),
        "Control: the wrong spike": Check(lasso, "y", partial(sample_lasso, spike=2 * LASSO["spike"]), of_lasso),
    }


def rank_counts(name: str, replicates: int) -> dict[str, np.ndarray]:
    check, rng, ranks = checks()[name], np.random.default_rng(0), {}
    with jax.enable_x64(True):
        truths = jax.device_get(Predictive(check.simulate, num_samples=replicates)(jax.random.key(0)))
        for number, data in enumerate(truths[check.observed]):
            draws = check.sample(data, rng)
            length = next(iter(draws.values())).shape[1]
            kept = [
                check.quantities({k: v[0, at] for k, v in draws.items()}, data)
                for at in range(0, length, length // KEPT)
            ]
            for quantity, truth in check.quantities({k: v[number] for k, v in truths.items()}, data).items():
                values = np.array([each[quantity] for each in kept])
                ranks.setdefault(quantity, []).append(
                    np.sum(values < truth) + rng.integers(np.sum(values == truth) + 1)
                )
    return {
        quantity: np.bincount(np.array(own) * BINS // (KEPT + 1), minlength=BINS) for quantity, own in ranks.items()
    }


def write(results: dict[str, dict[str, np.ndarray]]) -> None:
    (figure, axes), rows = panels(len(results), 4, 2.7, 1.9), []
    for panel, (name, counts) in zip(axes, results.items(), strict=True):
        p_values = {quantity: stats.chisquare(own).pvalue for quantity, own in counts.items()}
        worst = min(p_values, key=p_values.get)
        rows.append({"Sampler": name, "Quantities": len(counts), "Least uniform": worst})
        rows[-1]["p"] = f"{min(1, len(counts) * p_values[worst]):.2g}"
        panel.axhspan(*stats.binom.interval(0.99, counts[worst].sum(), 1 / BINS), color=GREY, alpha=0.3, linewidth=0)
        panel.stairs(counts[worst], color=COLOURS[0], linewidth=1.5)
        panel.set_title(f"{name}\n{worst}", fontsize=9)
        panel.set_xticks([])
    figure.savefig(FOLDER / "sbc.png", dpi=90)
    write_report(
        __file__,
        "Simulation-based calibration",
        f"Parameters and data are drawn {REPLICATES} times from each NumPyro model, at 15 x 6 with two components or "
        f"with 12 correlated coefficients. If a sampler is right, the true value of any quantity has a uniform "
        f"rank among {KEPT} thinned draws. The p-value is from a chi-square test on {BINS} bins, for the least "
        "uniform quantity, times the number of quantities. The control has a wrong prior, and should fail. Among "
        "twelve right samplers, one p-value falls under 0.01 in about one run in nine.",
        markdown(rows),
        "The ranks of each sampler's least uniform quantity, with the band that holds 99% of uniform counts:",
        "![Histograms of ranks](sbc.png)",
        "CCA samples a quasi-posterior, from which no data can be drawn. The tests compare both of its samplers with "
        "numerical integration instead.",
    )


if __name__ == "__main__":
    names = list(checks())
    write(dict(zip(names, side_by_side(rank_counts, [(name, REPLICATES) for name in names]), strict=True)))
