"""Shortlists on real data, on simulations, and against the clock."""

import warnings

import numpy as np
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression

import sparsebayes as sb

from .common import MACHINE, duration, load_designs, markdown, real_data, timed, write_report

SETS = {name: (name,) for name in ("lung", "srbct", "stemcells")} | {
    "breast mRNA": ("breast_tcga", "mrna_train.csv.gz")
}
RANK, LENGTH, FOLDS = 5, 30, 3


def scorers(train: np.ndarray) -> dict:
    full = PCA(RANK, svd_solver="full").fit(train)
    top = np.argsort(-np.abs(full.components_), axis=1)[:, : LENGTH // RANK]
    cut = np.zeros_like(full.components_)
    np.put_along_axis(cut, top, np.take_along_axis(full.components_, top, axis=1), axis=1)
    return {
        "PCA, all features": full.transform,
        "Its top 6 loadings each": lambda X: X @ cut.T,
        "Shortlist": sb.SparsePCA(RANK, random_state=0).fit(train).shortlist(train, LENGTH).transform,
    }


def explained(name: str) -> dict:
    X, errors, total = real_data(*SETS[name]).to_numpy(), {}, 0.0
    for held in (np.arange(len(X)) % FOLDS == k for k in range(FOLDS)):
        total += np.sum((X[held] - X[~held].mean(axis=0)) ** 2)
        for method, score in scorers(X[~held]).items():
            predicted = LinearRegression().fit(score(X[~held]), X[~held]).predict(score(X[held]))
            errors[method] = errors.get(method, 0.0) + np.sum((X[held] - predicted) ** 2)
    shares = {method: 1 - error / total for method, error in errors.items()}
    auto = sb.SparsePCA("auto", random_state=0).fit(X).n_components_
    return {"Set": name, **shares, "Ratio": shares["Shortlist"] / shares["PCA, all features"], '`"auto"`': auto}


def lung_classes() -> str:
    X, y = real_data("lung").to_numpy(), real_data("lung", "labels.csv").iloc[:, 0].to_numpy()
    right = {}
    for held in (np.arange(len(X)) % 5 == k for k in range(5)):
        for method, score in scorers(X[~held]).items():
            classifier = LinearDiscriminantAnalysis().fit(score(X[~held]), y[~held])
            right[method] = right.get(method, 0) + np.sum(classifier.predict(score(X[held])) == y[held])
    return markdown([{method: f"{count} of {len(y)}" for method, count in right.items()}])


def simulations() -> str:
    listed, false, in_noise = 0, 0, 0
    for seed in range(20):
        X, truth = load_designs().spiked(seed)[:2]
        positions = [int(name[1:]) for name in sb.SparsePCA(3, random_state=0).fit(X).shortlist(X, LENGTH).features]
        listed, false = listed + len(positions), false + np.sum(~truth[positions].any(axis=1))
        noise = np.random.default_rng(seed).normal(size=X.shape)
        for fit in (sb.SparsePCA(3, random_state=0), sb.SparseFactorAnalysis(random_state=0)):
            in_noise += len(fit.fit(noise).shortlist(noise, LENGTH))
    return (
        f"On 20 `spiked` data sets, lists of {LENGTH} held {listed} features, of which {false} were false. On 20 of "
        f"pure noise, the lists of PCA and of factor analysis held {in_noise}."
    )


def speed(n: int) -> dict:
    X = load_designs().factors(0, n=n, p=20_000)[0]
    sb.SparseFactorAnalysis(random_state=0).fit(X[:, :200])
    fit, fitting = timed(lambda: sb.SparseFactorAnalysis(random_state=0).fit(X))
    listing = timed(lambda: fit.shortlist(X, LENGTH), 3)[1]
    return {"Samples": n, "Factor fit": duration(fitting), "Shortlist": duration(listing)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = list(map(explained, SETS))
    write_report(
        __file__,
        "Shortlists",
        "## Real data",
        f"{RANK} scores are made from {LENGTH} features, and every feature is regressed on them in the training rows. "
        f"The figure is the share of held-out variance that this explains, over {FOLDS} folds. The last column is the "
        "number of components that PCA chooses on all rows.",
        markdown(rows),
        f"The mean ratio is {np.mean([row['Ratio'] for row in rows]):.3f}.",
        "## Lung's four classes",
        "Held-out samples that linear discriminant analysis of the scores gets right, over five folds. The features "
        "are chosen in each fold, without the labels.",
        lung_classes(),
        "## Simulations",
        simulations(),
        f"## {LENGTH} of 20,000 features",
        f"With 20 resamples, on the `factors` design. Measured on {MACHINE}.",
        markdown(map(speed, (100, 500))),
    )
