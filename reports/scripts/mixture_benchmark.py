"""Time of the two Spence models beside the paper's own programs."""

import warnings

import numpy as np

import sparsebayes as sb

from .common import MACHINE, duration, in_new_process, load_designs, markdown, timed, write_report

REGRESSION = (
    "sb.SummaryRegression(inclusion_prior=0.01, slab_variance=1.0, max_iter=100, tol={})"
    ".fit(*data[:2], noise_variance=0.05)"
)
PCA = "sb.SparsePCA(2, support='per_component', method='cavi', random_state=0{}).fit(data[0])"
# The work, its input in the designs, and the seconds that the paper's program takes.
CASES = {
    "1000 effects, 100 sweeps": (REGRESSION.format(0), "summary", 1.3),
    "1000 effects, to convergence": (REGRESSION.format(1e-7), "summary", 1.3),
    "500 x 10,000 PCA, the paper's prior": (
        PCA.format(", inclusion_prior=0.01, slab_variance=0.5, noise_variance=1.0"),
        "clusters",
        49.0,
    ),
    "500 x 10,000 PCA, all learnt": (PCA.format(""), "clusters", 49.0),
}


def measure(name: str, code: str, design: str, baseline: float) -> dict[str, object]:
    scope = {"sb": sb, "np": np, "data": getattr(load_designs(), design)(0)}
    fit, warm = timed(lambda: eval(code, scope), 11)
    setup = f"import designs, warnings; warnings.simplefilter('ignore'); data = designs.{design}(0)"
    first = in_new_process(setup, f"import sparsebayes as sb; {code}")["seconds"]
    row = {"Work": name, "Iterations": fit.n_iter_, "Warm": duration(warm), "First call": duration(first)}
    return row | {"Baseline": duration(baseline), "Times faster, warm": f"{baseline / warm:.0f}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_report(
        __file__,
        "Spence's models: speed",
        f"Measured on {MACHINE}. Times are for the whole of `fit`, checks included. A first call is import and fit "
        "in a new process, with Numba's cache filled. The baselines are the paper's programs, at 100 and 250 sweeps, "
        "timed apart on the same kind of machine. A sweep skips the row of any coefficient that did not move.",
        markdown(measure(name, *case) for name, case in CASES.items()),
    )
