"""The time of factor analysis on real data: beside MOFA, and with gaps."""

import warnings
from typing import Any

import numpy as np

import sparsebayes as sb

from .common import MACHINE, duration, markdown, real_data, timed, write_report
from .views_designs import mofa, real_views

REPEATS = 3


def timing(name: str, X: Any, with_mofa: bool = False) -> dict[str, Any]:
    sb.SparseFactorAnalysis(2, max_iter=3).fit(X)  # compiles the loops
    fit, ours, peers = None, [], []
    for _ in range(REPEATS):
        fit, seconds = timed(lambda: sb.SparseFactorAnalysis(random_state=0).fit(X))
        ours.append(seconds)
        peers += [mofa(list(X.values()) if isinstance(X, dict) else [X], fit.n_factors_)[1]] if with_mofa else []
    seconds = min(ours)
    row = {"Data": name, "Factors": fit.n_factors_, "Ours": duration(seconds), "mofapy2": "", "Ratio": ""}
    if with_mofa:
        theirs = min(peers)
        row |= {"mofapy2": duration(theirs), "Ratio": f"{theirs / seconds:.1f}"}
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    X = np.hstack(list((views := real_views("brca_jive")).values()))
    draws = np.random.default_rng(0).random(X.shape)
    rows = [
        timing("brca_jive, 348 x 1642", X, with_mofa=True),
        timing("As three views", views, with_mofa=True),
        timing("One cell missing", np.where(draws == draws.min(), np.nan, X)),
        timing("A tenth missing", np.where(draws < 0.1, np.nan, X)),
        timing("pbmc3k, 2638 x 2000", real_data("pbmc3k", "lognorm_hvg2000.csv.gz")),
    ]
    write_report(
        __file__,
        "Factor analysis of real data: speed",
        f"Measured on {MACHINE}. Defaults, the best of three in turn. Our time includes the search for the number of "
        "factors, and the draws for ArviZ. mofapy2 is given the number that we found.",
        markdown(rows),
    )
