"""Sparse CCA: recovery, p-values, later pairs and real data."""

import itertools
import warnings
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
import pandas as pd

import sparsebayes as sb

from .common import SHARED, load_designs, markdown, run_peer, side_by_side, write_report
from .views_designs import real_views

BRIEF = {"num_warmup": 10, "num_samples": 50, "num_chains": 1}  # where only the p-value counts
CCA_ZOO = """
import numpy as np, cca_zoo.sparse
X, Y = np.load({file!r}).values()
rows = []
for fold in range(3):
    test = np.arange(len(X)) % 3 == fold
    views = [(V - V[~test].mean(0)) / V[~test].std(0) for V in (X, Y)]
    model = cca_zoo.sparse.ADMMCCA(random_state=0).fit([V[~test] for V in views])
    x, y = model.transform([V[test] for V in views])
    rows.append([np.corrcoef(x[:, 0], y[:, 0])[0, 1], sum(int(np.count_nonzero(w)) for w in model.weights_)])
print(json.dumps(rows))
"""


def fit(X: Any, Y: Any, **settings: Any) -> sb.SparseCCA:
    return sb.SparseCCA(random_state=0, **settings).fit(X, Y)


def recovered(seed: int) -> list:
    X, Y, truth = (designs := load_designs()).two_views(seed)
    found = fit(X, Y)
    return [designs.direction_error(found.x_weights_[:, 0], truth), found.found_[0], found.converged_]


def recovery() -> str:
    error, significant, converged = np.transpose(side_by_side(recovered, [(seed,) for seed in range(40)]))
    row = {"Error under 0.2": int(np.sum(error < 0.2)), "Mean error": error.mean(), "Median": np.median(error)}
    return markdown([row | {"p at most 0.05": int(significant.sum()), "Converged": int(converged.sum())}], 4)


def null_p_value(seed: int) -> float:
    X, Y, _ = sb.datasets.make_two_views(60, 30, 0.0, random_state=seed)
    return sb.SparseCCA(n_permutations=39, random_state=seed, **BRIEF).fit(np.exp(X), np.exp(Y)).p_values_[0]


def false_alarms(count: int = 200) -> str:
    share = np.mean(np.array(side_by_side(null_p_value, [(seed,) for seed in range(count)])) <= 0.05)
    return f"Of {count} pairs of independent, log-normal views, 60 x (30 + 30), {share:.1%} have p at most 0.05."


def second_pair(seed: int) -> list[bool]:
    """Two independent problems side by side. The second is also fitted with the first's Y shuffled."""
    first, second = (sb.datasets.make_two_views(200, 60, r, random_state=[seed, k]) for k, r in enumerate((0.8, 0.7)))
    X, truth, hits = np.hstack([first.X, second.X]), np.append(0 * second.weights, second.weights), []
    for Y, count in ((first.Y, 2), (first.Y[::-1], 1)):
        found = fit(X, np.hstack([Y, second.Y]), n_components=count, n_permutations=19, num_samples=500)
        errors = [load_designs().direction_error(own, truth) for own in found.x_weights_.T[found.found_]]
        hits.append(min(errors, default=1.0) < 0.2)
    return hits


def later_pairs(count: int = 20) -> str:
    later, alone = np.sum(side_by_side(second_pair, [(seed,) for seed in range(count)]), axis=0)
    return (
        f"In 200 x (120 + 120), a pair of correlation 0.7 is found, with an error under 0.2, in {later} of {count} "
        f"data sets beside a pair of 0.8, and in {alone} when it is the only one."
    )


def ridge_scores(X: np.ndarray, Y: np.ndarray, test: np.ndarray, penalties: list) -> list[float]:
    """Held-out correlations of ridge CCA, for pairs of penalties in units of the number of features."""
    parts = []
    for view in (X, Y):
        view = (view - view[~test].mean(axis=0)) / view[~test].std(axis=0)
        left, values, right = np.linalg.svd(view[~test], full_matrices=False)
        parts.append((left * values, values, view[test] @ right.T, view.shape[1]))
    across, scores = parts[0][0].T @ parts[1][0], []
    for pair in penalties:
        a, b = ((values**2 + penalty * p) ** -0.5 for (_, values, _, p), penalty in zip(parts, pair, strict=True))
        left, _, right = np.linalg.svd((a[:, None] * across * b)[:100, :100])
        x, y = parts[0][2][:, :100] @ (a[:100] * left[:, 0]), parts[1][2][:, :100] @ (b[:100] * right[0])
        scores.append(np.corrcoef(x, y)[0, 1])
    return scores


def real_pair(name: str, X: np.ndarray, Y: np.ndarray) -> dict[str, Any]:
    with NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, X, Y)
        theirs, rows = run_peer(CCA_ZOO.format(file=file.name)), []
    penalties = list(itertools.product([0.01, 0.1, 1, 10], repeat=2))
    for fold, (correlation, length) in enumerate(theirs):
        test = np.arange(len(X)) % 3 == fold
        x, y = X[~test], Y[~test]
        inner = np.mean([ridge_scores(x, y, np.arange(len(x)) % 4 == k, penalties) for k in range(4)], axis=0)
        found = fit(x, y)
        listed = found.shortlist(x, y, length).transform(X[test], Y[test])
        rows.append(
            {"Ours": found.score(X[test], Y[test]), "Our own estimate": found.cv_correlations_[0]}
            | {"Ridge CCA": ridge_scores(X, Y, test, [penalties[inner.argmax()]])[0], "cca-zoo": correlation}
            | {"Our shortlist": np.corrcoef(listed[0].T, listed[1].T)[0, 1], "Its length": length}
            | {"Many": 1.0 * (found.pair_kinds_[0] == "many"), "Converged": 1.0 * found.converged_}
        )
    return {"Views": name} | pd.DataFrame(rows).mean().to_dict()


def real() -> str:
    pairs = [("nutrimouse", *(table.to_numpy() for table in sb.datasets.load_nutrimouse()[:2]))]
    for name in ("breast_tcga", "brca_jive"):
        for (first, X), (second, Y) in itertools.combinations(real_views(name).items(), 2):
            pairs.append((f"{name}: {first}, {second}", X, Y))
    table = pd.DataFrame(side_by_side(real_pair, pairs))
    table.loc[len(table)] = ["Mean", *table.iloc[:, 1:].mean()]
    return markdown(
        table.assign(
            **{name: table[name].map("{:.0%}".format) for name in ("Many", "Converged")},
            **{"Its length": table["Its length"].round().astype(int)},
        )
    )


def covid() -> str:
    clinical, proteins = (
        sb.read_table(SHARED / "data" / "covid_shen2020" / f"{name}.csv.gz") for name in ("clinical", "protein")
    )
    clinical = clinical.dropna()
    proteins = proteins.loc[clinical.index].dropna(axis=1, thresh=len(clinical) // 2 + 1)
    found = fit(clinical, proteins, covariance="kendall", y_detection_limit="missing")
    chances = dict(zip([*clinical, *proteins], found.inclusion_prob_[0], strict=True))
    leaders = ", ".join(f"{name} ({chances[name]:.2f})" for name in sorted(chances, key=chances.get, reverse=True)[:5])
    return (
        f"The {len(clinical)} people with all {clinical.shape[1]} clinical values, and the {proteins.shape[1]} "
        "proteins detected in over half of them, with Kendall's covariance. The paper has 86 people, and finds "
        f"C-reactive protein (inclusion probability 0.99) with P02763 (0.89). Here those have {chances['CRP']:.2f} and "
        f"{chances['P02763']:.2f}. The likeliest features are {leaders}. The correlation is "
        f"{found.correlations_[0]:.2f}, with p = {found.p_values_[0]:.2f}, and the chains "
        f"{'agree' if found.converged_ else 'do not agree'}. The pair has {found.pair_kinds_[0]} features."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_report(
        __file__,
        "Sparse CCA: accuracy",
        "## Real pairs of views",
        "Held-out correlation of the first pair with defaults, in three folds, with row i in fold i mod 3. Our own "
        "estimate is `cv_correlations_`. Ridge CCA's two penalties are cross-validated within each fold. cca-zoo is "
        "its ADMMCCA, and our shortlist has as many features as that selects.",
        real(),
        "## 200 x (250 + 250), 40 data sets, defaults",
        "The squared error of the unit x weights. On these data CCA on the true features has a mean of 0.0068, and "
        "cca-zoo's ADMMCCA 0.074.",
        recovery(),
        "## P-values",
        false_alarms(),
        "## Later pairs",
        later_pairs(),
        "## Covid: clinical values against proteins",
        covid(),
    )
