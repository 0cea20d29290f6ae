"""The demonstration on the nutrimouse study."""

from pathlib import Path

from ..datasets.examples import load_nutrimouse
from ..estimators.cca import SparseCCA
from ..estimators.factor import SparseFactorAnalysis
from ..estimators.pca import SparsePCA
from ..estimators.regression import SpikeSlabLasso
from . import cca, console, latent, regression
from .options import Output


def run_demo(out: Path, seed: int) -> None:
    console.check_folder(out / "pca", console.result_names(), [])
    genes, lipids, labels = load_nutrimouse()
    print("The nutrimouse study (Martin et al. 2007): 120 liver genes in 40 mice, half of them lacking PPAR-alpha.")
    print("\nSparse PCA: which genes vary together?")
    pca = SparsePCA(3, support="per_component", random_state=seed)
    latent.analyse(pca, genes, labels["genotype"], "the nutrimouse genes", [], Output(out / "pca"))
    print("\nFactor analysis: how many patterns are there, when each gene has noise of its own?")
    latent.analyse(
        SparseFactorAnalysis(random_state=seed),
        genes,
        labels["diet"],
        "the nutrimouse genes",
        [],
        Output(out / "factor"),
    )
    print("\nSparse CCA: which genes go with which fatty acids?")
    pair = SparseCCA(covariance="kendall", random_state=seed)  # many fatty acids are skewed, or zero under some diets
    cca.analyse(pair, genes, lipids, labels["genotype"], "the genes and fatty acids", [], Output(out / "cca"))
    print("\nSpike-and-Slab LASSO: which genes explain palmitic acid (C16.0)?")
    lasso = SpikeSlabLasso("gibbs", num_samples=4000, random_state=seed)
    regression.analyse(lasso, genes, lipids["C16.0"], [], Output(out / "regress"))
    print(f"\nOpen report.html in each folder of {out} in a browser.")
