"""Time and memory of PX-CAVI on lung, beside the paper's R package, and on very wide data."""

import sparsebayes as sb

from .common import MACHINE, SHARED, duration, in_new_process, load_designs, markdown, timed, write_report

LUNG_BASELINE = 50.0  # seconds for VBsparsePCA 0.1.0 on the same kind of machine
FIRST_CALL = "import sparsebayes as sb; fit = sb.SparsePCA({}, random_state=0).fit(X)"


def on_lung() -> str:
    load_designs()  # stops where the shared folder is absent
    folder = SHARED / "data" / "lung"
    X = sb.read_table(folder / "X.csv.gz")
    fit, warm = timed(lambda: sb.SparsePCA(8, random_state=0).fit(X), 7)
    read = f"import pandas as pd; X = pd.read_csv({str(folder / 'X.csv.gz')!r}, index_col=0)"
    first = in_new_process(read, FIRST_CALL.format(8))["seconds"]
    row = {"Warm": duration(warm), "First call": duration(first)}
    row |= {"Baseline": duration(LUNG_BASELINE), "Times faster, warm": f"{LUNG_BASELINE / warm:.0f}"}
    fixed = sb.SparsePCA(8, slab_precision=1.0, inclusion_prior=1 / 5002, random_state=0).fit(X)
    return (
        f"{markdown([row])}\n\nThe baseline is the paper's R package, VBsparsePCA 0.1.0, timed apart on the same "
        "kind of machine. It selects 2019 genes. The defaults here learn the inclusion rate and select "
        f"{fit.support_[0].sum()}; "
        f"with the paper's fixed prior they select {fixed.support_[0].sum()}. The first component's five largest "
        f"loadings are {', '.join(fit.summary()['feature'][:5])}."
    )


def on_wide() -> str:
    setup = "import sparsebayes as sb; data = sb.datasets.make_spiked(1000, 100_000, random_state=0); X = data.X"
    after = "sb.datasets.projection_loss(fit.loadings_, data.loadings)"
    result, size = in_new_process(setup, FIRST_CALL.format(3), after), 8 * 1000 * 100_000
    row = {"First call": duration(result["seconds"]), "Loss": result["value"], "Data": f"{size / 2**20:.0f} MiB"}
    row |= {"Peak of the whole process": f"{result['peak'] / 2**20:.0f} MiB", "Ratio": f"{result['peak'] / size:.2f}"}
    return markdown([row])


if __name__ == "__main__":
    write_report(
        __file__,
        "Sparse PCA: speed and memory",
        f"Measured on {MACHINE}. A first call is import and fit in a new process.",
        "## Lung, 56 x 5000, rank 8",
        on_lung(),
        "## 1000 x 100,000, rank 3",
        on_wide(),
    )
