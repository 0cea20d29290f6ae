"""The time and memory of SparseRegressor and SparseClassifier."""

from .common import MACHINE, duration, in_new_process, markdown, write_report
from .league import outcome
from .outcome_tables import shuffled_blocks
from .programs import Program, measure


def beside(name: str, data: list[tuple], estimator: str, peer: str, call: str) -> dict:
    arrays = [{"X": X, "y": y} for X, y, *_ in data]
    fit = f"import sparsebayes as sb; fit = sb.{estimator}(random_state=0).fit(X, y)"
    ours, theirs = (
        measure(Program("Ours", fit, "fit.converged_"), arrays),
        measure(Program(peer, f"fit <- {call}", "0", "R"), arrays),
    )
    row = {"Data": name, "Ours": duration(ours.warm), "Converged": all(map(all, ours.results)), "Peer": peer}
    return row | ({"Its time": duration(theirs.warm), "Ratio": ours.warm / theirs.warm} if theirs else {})


def large() -> str:
    setup = (
        "import numpy as np, sparsebayes as sb\nrng = np.random.default_rng(0)\n"
        "X = rng.standard_normal((1000, 100_000))\ny = X[:, :10].sum(axis=1) / 3 + rng.standard_normal(1000)"
    )
    run = in_new_process(
        setup, "fit = sb.SparseRegressor(random_state=0).fit(X, y)", "fit.support_.nonzero()[0].tolist()"
    )
    real = sum(j < 10 for j in run["value"])
    return (
        f"It takes {duration(run['seconds'])}. The whole process, with the data, peaks at {run['peak'] / 8e8:.1f} "
        f"times their size. It selects {real} of 10 effects, and {len(run['value']) - real} others."
    )


if __name__ == "__main__":
    rows = [
        beside(
            "`blocks`, five sets",
            list(map(shuffled_blocks, range(5))),
            "SparseRegressor",
            "susieR",
            "susieR::susie(X, y)",
        ),
        beside("riboflavin", [outcome("riboflavin", False)], "SparseRegressor", "cv.glmnet", "glmnet::cv.glmnet(X, y)"),
        beside(
            "golub",
            [outcome("golub", True)],
            "SparseClassifier",
            "cv.glmnet",
            'glmnet::cv.glmnet(X, y, family = "binomial")',
        ),
    ]
    write_report(
        __file__,
        "The speed of explaining an outcome",
        f"Warm fits with defaults, measured on {MACHINE}. Our chains use both cores, and run until they agree.",
        markdown(rows, 2),
        "## 1000 x 100,000",
        large(),
    )
