"""Time, mixing and memory of factor analysis, beside mofapy2 and the paper's own programs."""

import warnings

import numpy as np
from arviz_stats.base import array_stats

import sparsebayes as sb
from sparsebayes.data.matrix import Matrix
from sparsebayes.inference.ascent import Control
from sparsebayes.inference.factor import chains
from sparsebayes.inference.factor.spike_slab import fit_spike_slab
from sparsebayes.inference.sampling import Schedule

from .common import duration, in_new_process, load_designs, machine, markdown, run_peer, timed, write_report

GIBBS_BASELINE, VI_BASELINE = 0.229, 112.0
MOFA = """
import designs, numpy as np
from mofapy2.run.entry_point import entry_point
rows = []
for seed in range(3):
    X, _, covariance = designs.factors(seed)
    start = time.perf_counter()
    mofa = entry_point()
    mofa.set_data_options(scale_views=False)
    mofa.set_data_matrix([[X]], likelihoods=["gaussian"])
    mofa.set_model_options(factors=50, spikeslab_weights=True, ard_weights=True)
    mofa.set_train_options(dropR2=0.01, seed=0, quiet=True)
    mofa.build()
    mofa.run()
    seconds = time.perf_counter() - start
    W, Z = (mofa.model.nodes[name].getExpectation() for name in "WZ")
    W, noise = W[0] * Z.std(axis=0), 1 / mofa.model.nodes["Tau"].getExpectation()[0][0]
    rows.append([float(np.linalg.norm(W @ W.T + np.diag(noise) - covariance)), seconds, W.shape[1]])
print(json.dumps(rows))
"""


def variational() -> str:
    results, first = {"mofapy2": run_peer(MOFA, "mofapy2")}, {"mofapy2": ""}
    for name, prior in (("Default", "auto"), ("L1/2", "l_half")):
        results[name] = []
        for X, _, covariance in map(load_designs().factors, range(3)):
            fit, seconds = timed(
                lambda X=X, prior=prior: sb.SparseFactorAnalysis(prior=prior, random_state=0).fit(X), 3
            )
            results[name].append([np.linalg.norm(fit.get_covariance() - covariance), seconds, fit.n_factors_])
        work = f"import sparsebayes as sb; sb.SparseFactorAnalysis(prior={prior!r}).fit(X)"
        first[name] = duration(in_new_process("import designs; X = designs.factors(0)[0]", work)["seconds"])
    rows = [
        {
            "Fit": name,
            "Errors": ", ".join(f"{run[0]:.1f}" for run in runs),
            "Factors": ", ".join(str(run[2]) for run in runs),
        }
        | {"Warm": duration(np.mean(runs, axis=0)[1]), "First call": first[name]}
        for name, runs in results.items()
    ]
    speed = VI_BASELINE / np.mean(results["L1/2"], axis=0)[1]
    return (
        f"{markdown(rows)}\n\nThe paper's L1/2 program takes {VI_BASELINE:.0f} s, which is {speed:.0f} times as long."
    )


def gibbs() -> str:
    matrix, rng, rows = Matrix.centred(load_designs().factors(0)[0]), np.random.default_rng(0), []
    start = fit_spike_slab(matrix, 50, Control(), rng).state
    for prior, n_chains in (("l_half", 1), ("l_half", 2), ("mgp", 2), ("csp", 2)):
        schedule = Schedule(200, 800 // n_chains, n_chains)
        warm = chains.start_chains(matrix, start, prior, 50, schedule, rng)
        run, seconds = timed(lambda warm=warm, schedule=schedule: chains.extend_chains(matrix, warm, schedule))
        draws, (i, j) = run.chains.draws("loadings"), rng.integers(1000, size=(2, 500))
        sizes = array_stats.ess(np.moveaxis(np.sum(draws[:, :, i] * draws[:, :, j], axis=-1), 2, 0), method="bulk")
        rows.append(
            {"Prior": prior, "Chains": n_chains, "Per iteration": duration(seconds / 800)}
            | {"Times faster": f"{GIBBS_BASELINE * 800 / seconds:.0f}"}
            | {
                f"ESS per second, {name}": f"{np.quantile(sizes, q) / seconds:.0f}"
                for name, q in (("median", 0.5), ("worst tenth", 0.1))
            }
        )
    return markdown(rows)


def long_run() -> str:
    setup = "import sparsebayes as sb; X = sb.datasets.make_factors(500, 5000, random_state=0).X"
    work = "fit = sb.SparseFactorAnalysis(method='gibbs', num_warmup=500, num_samples=4500, num_chains=2).fit(X)"
    result = in_new_process(setup, work, "fit.n_factors_")
    return markdown(
        [
            {
                "Time": duration(result["seconds"]),
                "Peak memory": f"{result['peak'] / 2**30:.2f} GiB",
                "Factors": result["value"],
            }
        ]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_report(
        __file__,
        "Factor analysis: speed and memory",
        f"Measured on {machine()}. The paper's programs were timed apart, on the same kind of machine.",
        "## Variational fits, 100 x 1000, three data sets",
        "mofapy2 starts with 50 factors and drops those under 1%. Our times include 400 draws and their likelihoods.",
        variational(),
        "## Gibbs, 100 x 1000, 50 columns",
        f"The paper's sampler takes {duration(GIBBS_BASELINE)} an iteration. With two chains, each has a core "
        "and the time is per iteration of either. ESS is of 500 random covariance entries, over 800 draws.",
        gibbs(),
        "## 10,000 Gibbs iterations at 500 x 5000",
        "Two chains of 5000, with 50 columns.",
        long_run(),
    )
