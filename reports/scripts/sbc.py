"""Simulation-based calibration (Talts et al. 2018) of every sampler that has a true posterior."""

import sys
from importlib import import_module
from itertools import islice
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import Predictive
from scipy import stats

from sparsebayes.plots.style import COLOURS, GREY, panels

from .common import FOLDER, markdown, side_by_side, write_report
from .sbc_checks.check import KEPT, Check

REPLICATES, BINS = 300, 10
FAMILIES = sorted({path.stem for path in Path(__file__).with_name("sbc_checks").glob("*.py")} - {"check"})


def checks() -> dict[str, Check]:
    modules = [import_module(f"{__package__}.sbc_checks.{family}") for family in FAMILIES]
    return {name: check for module in modules for name, check in module.checks().items()}


def rank_counts(name: str, replicates: int) -> dict[str, np.ndarray]:
    check, rng, ranks = checks()[name], np.random.default_rng(0), {}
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
        rows.append({"Sampler": name, "Quantities": len(counts), "Least uniform": worst})
        rows[-1]["p"] = f"{min(1, len(counts) * p_values[worst]):.2g}"
        panel.axhspan(*stats.binom.interval(0.99, counts[worst].sum(), 1 / BINS), color=GREY, alpha=0.3, linewidth=0)
        panel.stairs(counts[worst], color=COLOURS[0], linewidth=1.5)
        panel.set_title(f"{name}\n{worst}", fontsize=9)
        panel.set_xticks([])
    figure.savefig(FOLDER / "sbc.png", dpi=90)
    n_right = sum(not name.startswith("Control") for name in results)
    write_report(
        __file__,
        "Simulation-based calibration",
        f"Parameters and data are drawn {REPLICATES} times from each NumPyro model, at a small size that each file in "
        "`scripts/sbc_checks/` gives. If a sampler is right, the true value of any quantity has a uniform rank among "
        f"{KEPT} thinned draws. The p-value is from a chi-square test on {BINS} bins, for the least uniform quantity, "
        "times the number of quantities. A control has a wrong prior, and should fail. Among "
        f"{n_right} right samplers, some p-value falls under 0.01 in about {1 - 0.99**n_right:.0%} of runs.",
        "The defaults that sample are those of the outcome models, CCA (Gibbs and ridge) and polygenic scores (the "
        "mixture). The defaults of PCA, factor analysis, summary regression and the Spike-and-Slab LASSO do not "
        "sample, and are in [the calibration report](calibration.md).",
        markdown(rows),
        "The ranks of each sampler's least uniform quantity, with the band that holds 99% of uniform counts:",
        "![Histograms of ranks](sbc.png)",
        "CCA's model functions have no observed site, so its checks simulate from generative models with exactly the "
        "same posteriors. For the Gibbs sampler, Y's samples are rotated so that its variate has a von Mises-Fisher "
        "distribution about X's. For the ridge draws, the whitened correlations are normal about a matrix of rank one. "
        "The tests compare the paper's quasi-posterior with numerical integration instead.",
    )


if __name__ == "__main__":
    # Given the starts of some checks' names, it prints their p-values and writes no report.
    for name in (name for name in checks() if name.startswith(tuple(sys.argv[1:]))):
        counts = rank_counts(name, REPLICATES)
        print(name, {quantity: f"{stats.chisquare(own).pvalue:.2g}" for quantity, own in counts.items()})
    if not sys.argv[1:]:
        names = sorted(checks(), key=lambda name: name.startswith("Control"))
        write(dict(zip(names, side_by_side(rank_counts, [(name, REPLICATES) for name in names]), strict=True)))
