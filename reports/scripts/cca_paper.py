"""The paper's method of sparse CCA: Table 2 of Zhu and Atchadé, mixing time and latent correlations."""

import warnings
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

import sparsebayes as sb
from sparsebayes.data.column_types import detect_types
from sparsebayes.inference.cca.copula import latent_correlation

from .cca_tables import fit
from .common import markdown, run_peer, write_report

# Truncation level: the paper's TPR and TNR for x, then for y.
TABLE_2 = {-2: "0.99, 1.00, 1.00, 1.00", -1: "0.99, 1.00, 0.99, 1.00", 0: "0.99, 0.99, 0.98, 0.99"}


def table_2(count: int = 30) -> str:
    rows = []
    for level, paper in TABLE_2.items():
        rates = []
        for seed in range(count):
            X, Y, weights = sb.datasets.make_two_views(180, 100, random_state=seed)
            # Selection is judged alone, as in the paper, so the test of the pair is cut short.
            found = fit(
                X,
                np.maximum(Y, level),
                covariance="kendall",
                method="tempering",
                n_permutations=1,
                alpha=1,
                num_samples=600,
            )
            views = np.split(found.support_[0], 2)
            rates.append([rate for own in views for rate in (own[weights != 0].mean(), 1 - own[weights == 0].mean())])
        rows.append(
            {"Truncation": level, "Ours": ", ".join(f"{rate:.2f}" for rate in np.mean(rates, axis=0)), "Paper": paper}
        )
    return markdown(rows)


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_report(
        __file__,
        "Sparse CCA: the paper's method",
        "## Table 2: truncated Y, 180 x (100 + 100), 30 data sets",
        "True positive and true negative rates for x, then for y.",
        table_2(),
        "## Mixing time",
        "Twenty pairs of coupled chains with lag p, for at most 10p + 1000 iterations, at correlation 0.9. The wait is "
        "the iterations beyond the lag until a pair meets. The mixing time is the first at which the bound on total "
        "variation is under 0.1. The paper, which starts at random and updates 100 indicators at a time, finds it "
        "roughly proportional to p.",
        mixing(),
        "## Latent correlations",
        against_latentcor(),
    )
