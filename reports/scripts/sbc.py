"""Simulation-based calibration (Talts et al. 2018) of every sampler that has a true posterior."""

import sys
from importlib import import_module
from itertools import islice
from pathlib import Path
from textwrap import fill

import jax
import numpy as np
from numpyro.infer import Predictive
from scipy import stats

from sparsebayes.plots.style import COLOURS, GREY, panels

from .common import markdown, side_by_side, write_report
from .pages import FOLDER
from .sbc_checks.check import KEPT, Check

REPLICATES, BINS = 300, 10
FAMILIES = sorted({path.stem for path in Path(__file__).with_name("sbc_checks").glob("*.py")} - {"check"})


def checks() -> dict[str, Check]:
    modules = [import_module(f"{__package__}.sbc_checks.{family}") for family in FAMILIES]
    return {name: check for module in modules for name, check in module.checks().items()}


def rank_counts(name: str, replicates: int) -> dict[str, np.ndarray]:
    return count_ranks(checks()[name], replicates)


def count_ranks(check: Check, replicates: int) -> dict[str, np.ndarray]:
    rng, ranks = np.random.default_rng(0), {}
    with jax.enable_x64(True):
        n_simulated = replicates * (1 if check.is_usable is None else 10)
        truths = jax.device_get(Predictive(check.simulate, num_samples=n_simulated)(jax.random.key(0)))
        usable = (pair for pair in enumerate(truths[check.observed]) if not check.is_usable or check.is_usable(pair[1]))
        for number, data in islice(usable, replicates):
            draws = check.sample(data, rng)
            length = next(iter(draws.values())).shape[1]
            kept = [
                check.quantities({k: v[0, at] for k, v in draws.items()}, data)
                for at in range(0, length, length // KEPT)[:KEPT]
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
        rows.append({"Sampler": name, "Quantities tested": len(counts), "Quantity with the smallest p-value": worst})
        rows[-1]["Adjusted p-value"] = f"{min(1, len(counts) * p_values[worst]):.2g}"
        panel.axhspan(*stats.binom.interval(0.99, counts[worst].sum(), 1 / BINS), color=GREY, alpha=0.3, linewidth=0)
        panel.stairs(counts[worst], color=COLOURS[0], linewidth=1.5)
        panel.set_title(f"{fill(name, 30)}\n{worst}", fontsize=9)
        panel.set_xticks([])
    figure.savefig(FOLDER / "sbc.png", dpi=90)
    n_right = sum(not name.startswith("Control") for name in results)
    write_report(
        __file__,
        "Simulation-based calibration",
        "Simulation-based calibration checks that a sampler draws from the posterior of its model. Parameters and "
        f"data are drawn {REPLICATES} times from each NumPyro model, at a small size that is set in the model's file "
        "in `scripts/sbc_checks/`, and the sampler is run on each data set. If the sampler is correct, the rank of "
        f"the true value of any quantity among {KEPT} thinned posterior draws is uniformly distributed.",
        "Several quantities are ranked for each sampler, and the ranks of each are tested for uniformity by a "
        f"chi-square test on {BINS} bins. The table names the quantity with the smallest p-value, and gives that "
        "p-value multiplied by the number of quantities (a Bonferroni adjustment). The last row is a negative "
        f"control: its sampler is given the wrong prior, so it should fail. Even if all {n_right} other samplers are "
        f"correct, at least one p-value falls below 0.01 in about {1 - 0.99**n_right:.0%} of runs.",
        "The default method is a sampler for the outcome models (`SparseRegressor` and `SparseClassifier`), for CCA "
        "(Gibbs sampling for sparse canonical pairs, and direct draws for dense, ridge pairs) and for polygenic "
        "scores (Gibbs sampling of the mixture prior). The default methods of PCA, factor analysis, summary "
        "regression and the Spike-and-Slab LASSO do not sample, and are evaluated in [the calibration "
        "report](calibration.md#intervals-probabilities-and-false-discovery-rates).",
        'In the table, "Factors" is factor analysis, "Regression" is the Spike-and-Slab LASSO, and "Outcome, '
        'Gibbs, normal" is the model for a continuous outcome. Among the quantities, "correlation" is the sample '
        'correlation of the two canonical variates, "signal variance" is the total variance that the loadings '
        'imply, and "one covariance" is the covariance that they imply between two features. "effect_size" is the '
        'prior scale of the large effects, "rate" is the prior inclusion rate, and "all coefficients\' size" is '
        'the sum of the absolute coefficients. "position" is the only parameter of the bimodal model on which '
        "`SimulatedTempering` is checked. `SpikeSlabMCMC` is checked in [its own "
        "report](speed.md#spikeslabmcmc-three-models-that-the-package-does-not-ship).",
        markdown(rows),
        "The figure shows a histogram of the ranks for each sampler's quantity with the smallest p-value. If the "
        "ranks are uniform, the count in a bin falls within the grey band with probability 99%.",
        "![Histograms of ranks](sbc.png)",
        "The NumPyro model functions for CCA have no observed site, so data cannot be simulated from them. The CCA "
        "checks therefore simulate from generative models that have exactly the same posteriors. For the Gibbs "
        "sampler, the samples of Y are rotated so that Y's canonical variate has a von Mises-Fisher distribution "
        "centred on X's. For the ridge draws, the whitened cross-correlation matrix is normally distributed around a "
        "matrix of rank one. The quasi-posterior of Zhu and Atchadé is not checked here; the test suite compares it "
        "with numerical integration instead.",
    )


if __name__ == "__main__":
    # Given the starts of some checks' names, it prints their p-values and writes no report.
    for name in (name for name in checks() if name.startswith(tuple(sys.argv[1:]))):
        counts = rank_counts(name, REPLICATES)
        print(name, {quantity: f"{stats.chisquare(own).pvalue:.2g}" for quantity, own in counts.items()})
    if not sys.argv[1:]:
        names = sorted(checks(), key=lambda name: name.startswith("Control"))
        write(dict(zip(names, side_by_side(rank_counts, [(name, REPLICATES) for name in names]), strict=True)))
