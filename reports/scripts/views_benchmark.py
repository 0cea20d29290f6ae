"""The time of factor analysis on real data: compared with MOFA, and with missing values."""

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
    row = {
        "Data": name,
        "Factors found": fit.n_factors_,
        "sparsebayes": duration(seconds),
        "mofapy2": "",
        "Time ratio, mofapy2 / sparsebayes": "",
    }
    if with_mofa:
        theirs = min(peers)
        row |= {"mofapy2": duration(theirs), "Time ratio, mofapy2 / sparsebayes": f"{theirs / seconds:.1f}"}
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    X = np.hstack(list((views := real_views("brca_jive")).values()))
    draws = np.random.default_rng(0).random(X.shape)
    rows = [
        timing("brca_jive as one table, 348 x 1642", X, with_mofa=True),
        timing("brca_jive as three views", views, with_mofa=True),
        timing("brca_jive as one table, with one missing value", np.where(draws == draws.min(), np.nan, X)),
        timing(
            "brca_jive as one table, with 10% of the values missing", np.where(draws < 0.1, np.nan, X), with_mofa=True
        ),
        timing("pbmc3k, 2638 x 2000", real_data("pbmc3k", "lognorm_hvg2000.csv.gz")),
    ]
    write_report(
        __file__,
        "Factor analysis of real data: speed",
        f"Times were measured on {MACHINE}. `SparseFactorAnalysis` runs with its defaults. Each time is the fastest "
        "of three runs, and the two programs run alternately. The time for sparsebayes includes choosing the number "
        "of factors and making the posterior draws for ArviZ. mofapy2 is given the number of factors that sparsebayes "
        "found, and was not timed where a cell is empty. Sizes are given as samples x features. The real data sets "
        "are described in [the index of reports](README.md#data-sets).",
        markdown(rows),
    )
