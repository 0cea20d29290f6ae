"""Time of a 100-step path beside glmnet's, and memory on very wide data."""

import shutil
import subprocess
import sys
import warnings
from tempfile import NamedTemporaryFile

import numpy as np

import sparsebayes as sb

from .common import MACHINE, duration, in_new_process, load_designs, markdown, timed, write_report

GLMNET = """
suppressMessages(library(glmnet))
data <- matrix(readBin("{file}", "double", {n} * ({p} + 1)), {n})
X <- data[, -1]; y <- data[, 1]
seconds <- replicate({repeats}, {{ start <- Sys.time(); glmnet(X, y); as.numeric(Sys.time() - start, units = "secs") }})
cat(median(seconds))
"""


def beside_glmnet(n: int, p: int, correlation: float, repeats: int) -> dict[str, str]:
    X, y, _ = load_designs().blocks(0, n, p, correlation)
    with NamedTemporaryFile() as file:
        np.vstack([y, X.T]).tofile(file.name)
        script = GLMNET.format(file=file.name, n=n, p=p, repeats=repeats)
        theirs = float(subprocess.run(["Rscript", "-e", script], check=True, capture_output=True, text=True).stdout)
    row, told = {"Size": f"{n} x {p}", "glmnet": duration(theirs)}, {"slab": 1.0, "noise_variance": 1.0}
    fits = {
        "100 spikes, √n to 10√n": sb.SpikeSlabLasso(spike=np.linspace(1, 10, 100) * np.sqrt(n), **told),
        "100 spikes, 1 to 100": sb.SpikeSlabLasso(spike=np.arange(1, 101), **told),
    }
    return row | {name: duration(timed(lambda fit=fit: fit.fit(X, y), repeats)[1]) for name, fit in fits.items()}


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("Skipped: this benchmark needs R and its glmnet package.")
    warnings.simplefilter("ignore")
    paths = markdown([beside_glmnet(100, 1000, 0.9, 21), beside_glmnet(1000, 10_000, 0.6, 3)])
    setup = "import sparsebayes as sb; X, y, truth = sb.datasets.make_blocks(1000, 200_000, 0.6, random_state=0)"
    wide = in_new_process(setup, "fit = sb.SpikeSlabLasso().fit(X, y)", "int((fit.support_ != (truth != 0)).sum())")
    write_report(
        __file__,
        "Spike-and-Slab LASSO: speed and memory",
        f"Measured on {MACHINE}. Times are warm, and for the whole of `fit`. glmnet runs its default path of up to "
        "100 steps. Spikes from √n to 10√n are the automatic range. Spikes far under √n give a nearly saturated lasso, "
        "which glmnet's path stops short of.",
        paths,
        "## 1000 x 200,000, with defaults",
        markdown(
            [
                {
                    "First call": duration(wide["seconds"]),
                    "Data": "1.49 GiB",
                    "Peak memory": f"{wide['peak'] / 2**30:.2f} GiB",
                    "Wrong selections": wide["value"],
                }
            ]
        ),
    )
