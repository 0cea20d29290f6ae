"""Sparse CCA: recovery, Table 2 of Zhu and Atchadé, p-values, mixing time and real data."""

import warnings
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

import sparsebayes as sb
from sparsebayes.data.column_types import detect_types
from sparsebayes.inference.cca.copula import latent_correlation
from sparsebayes.inference.cca.problem import scaled
from sparsebayes.inference.cca.search import permutation_p_value
from sparsebayes.inference.drivers.sampling import Schedule

from .common import SHARED, load_designs, markdown, run_peer, write_report

# Truncation level: the paper's TPR and TNR for x, then for y.
TABLE_2 = {-2: "0.99, 1.00, 1.00, 1.00", -1: "0.99, 1.00, 0.99, 1.00", 0: "0.99, 0.99, 0.98, 0.99"}
BREAST = SHARED / "data" / "breast_tcga"
CCA_ZOO = f"""
import numpy as np, pandas as pd, cca_zoo.sparse
X, Y = (pd.read_csv({str(BREAST)!r} + f"/{{name}}_train.csv.gz", index_col=0).to_numpy() for name in ("mrna", "mirna"))
rows = []
for fold in range(5):
    test = np.arange(len(X)) % 5 == fold
    views = [(V - V[~test].mean(0)) / V[~test].std(0) for V in (X, Y)]
    model = cca_zoo.sparse.ADMMCCA(random_state=0).fit([V[~test] for V in views])
    x, y = model.transform([V[test] for V in views])
    rows.append([np.corrcoef(x[:, 0], y[:, 0])[0, 1], sum(int(np.count_nonzero(w)) for w in model.weights_)])
print(json.dumps(rows))
"""


def fit(X: Any, Y: Any, **settings: Any) -> sb.SparseCCA:
    return sb.SparseCCA(random_state=0, **settings).fit(X, Y)


def recovery() -> str:
    designs, results = load_designs(), []
    for X, Y, truth in map(designs.two_views, range(40)):
        found = fit(X, Y)
        results.append([designs.direction_error(found.x_weights_[:, 0], truth), found.found_[0], found.converged_])
    error, significant, converged = np.transpose(results)
    row = {"Error under 0.2": int(np.sum(error < 0.2)), "Mean error": error.mean(), "Median": np.median(error)}
    return markdown([row | {"p at most 0.05": int(significant.sum()), "Converged": int(converged.sum())}], 4)


def table_2(count: int = 30) -> str:
    rows = []
    for level, paper in TABLE_2.items():
        rates = []
        for seed in range(count):
            X, Y, weights = sb.datasets.make_two_views(180, 100, random_state=seed)
            # Selection is judged alone, as in the paper, so the test of the pair is cut short.
            found = fit(X, np.maximum(Y, level), covariance="kendall", n_permutations=1, alpha=1, num_samples=600)
            views = np.split(found.support_[0], 2)
            rates.append([rate for own in views for rate in (own[weights != 0].mean(), 1 - own[weights == 0].mean())])
        rows.append(
            {"Truncation": level, "Ours": ", ".join(f"{rate:.2f}" for rate in np.mean(rates, axis=0)), "Paper": paper}
        )
    return markdown(rows)


def false_alarms(count: int = 200) -> str:
    estimator, rng, p_values = sb.SparseCCA(), np.random.default_rng(0), []
    for seed in range(count):
        X, Y, _ = sb.datasets.make_two_views(100, 50, 0.0, random_state=seed)
        views = scaled(estimator._problem(X, Y)[1], options := estimator._options(Schedule())).tested
        p_values.append(permutation_p_value(options.target(views, 100), 99, rng, False))
    share = np.mean(np.array(p_values) <= 0.05)
    return f"Of {count} pairs of independent views, 100 x (50 + 50), {share:.1%} have p at most 0.05."


def mixing() -> str:
    rows = []
    for p in (100, 200, 500, 1000, 2000):
        X, Y, _ = sb.datasets.make_two_views(int(np.ceil(6**2.5 * np.log(p))), p // 2, 0.9, random_state=0)
        row: dict[str, Any] = {"p": p, "n": len(X)}
        for start in ("search", "random"):
            met = sb.SparseCCA(random_state=0).meeting_times(X, Y, n_pairs=20, max_iter=10 * p + 1000, start=start)
            row[f"Met, from {start}"] = int(np.isfinite(met.times).sum())
            row[f"Median wait, {start}"] = f"{np.median(met.times) - met.lag:.0f}"
            row[f"Mixing time, {start}"] = f"{met.mixing_time():.0f}"
        rows.append(row)
    return markdown(rows)


def against_latentcor() -> str:
    latent = sb.datasets.make_two_views(300, 12, random_state=0).X
    values = np.hstack([latent[:, 0::3], latent[:, 1::3] > 0.3, np.maximum(latent[:, 2::3], 0)])
    with NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, values)
        code = (
            f"import numpy as np; from latentcor import latentcor; X = np.load({file.name!r})\n"
            "result = latentcor(X, tps=['con'] * 4 + ['bin'] * 4 + ['tru'] * 4, method='original', use_nearPD=False)\n"
            "print(json.dumps(np.asarray(result['Rpointwise'], dtype=float).tolist()))"
        )
        gap = np.abs(latent_correlation(values, detect_types(values)) - run_peer(code)).max()
    return f"On 300 samples of four columns of each type, no entry differs from latentcor's by more than {gap:.0e}."


def breast() -> str:
    X, Y = (sb.read_table(BREAST / f"{name}_train.csv.gz") for name in ("mrna", "mirna"))
    ours = []
    for test in np.arange(len(X)) % 5 == np.arange(5)[:, None]:
        found = fit(X[~test], Y[~test])
        ours.append([found.score(X[test], Y[test]), found.support_.sum()])
    results = {"sparsebayes": ours, "cca-zoo ADMMCCA, defaults": run_peer(CCA_ZOO)}
    return markdown(
        {"Program": name, "Held-out correlation": np.mean(runs, 0)[0], "Features": f"{np.mean(runs, 0)[1]:.1f}"}
        for name, runs in results.items()
    )


def covid() -> str:
    clinical, proteins = (
        sb.read_table(SHARED / "data" / "covid_shen2020" / f"{name}.csv.gz") for name in ("clinical", "protein")
    )
    clinical = clinical.dropna()
    proteins = proteins.loc[clinical.index].dropna(axis=1, thresh=len(clinical) // 2 + 1)
    found = fit(clinical, proteins, covariance="kendall", y_detection_limit="missing", num_samples=5000)
    chances = dict(zip([*clinical, *proteins], found.inclusion_prob_[0], strict=True))
    leaders = ", ".join(f"{name} ({chances[name]:.2f})" for name in sorted(chances, key=chances.get, reverse=True)[:5])
    return (
        f"The {len(clinical)} people with all {clinical.shape[1]} clinical values, and the {proteins.shape[1]} "
        "proteins detected in over half of them, with Kendall's covariance. The paper has 86 people, and finds "
        f"C-reactive protein (inclusion probability 0.99) with P02763 (0.89). Here those have {chances['CRP']:.2f} and "
        f"{chances['P02763']:.2f}. The likeliest features are {leaders}. The correlation is "
        f"{found.correlations_[0]:.2f}, with p = {found.p_values_[0]:.2f}, and the chains "
        f"{'agree' if found.converged_ else 'do not agree'}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peer, real, proteins = against_latentcor(), breast(), covid()
    write_report(
        __file__,
        "Sparse CCA: accuracy",
        "## 200 x (250 + 250), 40 data sets, defaults",
        "The squared error of the unit x weights. On these data CCA on the true features has a mean of 0.0068, and "
        "cca-zoo's ADMMCCA 0.074.",
        recovery(),
        "## Table 2: truncated Y, 180 x (100 + 100), 30 data sets",
        "True positive and true negative rates for x, then for y.",
        table_2(),
        "## P-values",
        false_alarms(),
        "## Mixing time",
        "Twenty pairs of coupled chains with lag p, for at most 10p + 1000 iterations, at correlation 0.9. The wait is "
        "the iterations beyond the lag until a pair meets. The mixing time is the first at which the bound on total "
        "variation is under 0.1. The paper, which starts at random and updates 100 indicators at a time, finds it "
        "roughly proportional to p.",
        mixing(),
        "## Latent correlations",
        peer,
        "## Breast tumours: mRNA against miRNA",
        "Five folds, with row i in fold i mod 5.",
        real,
        "## Covid: clinical values against proteins",
        proteins,
    )
