"""The demonstration on the nutrimouse study."""

from pathlib import Path

from ..data.table import NamedTable
from ..datasets.examples import load_nutrimouse
from ..estimators.cca import SparseCCA
from ..estimators.factor import SparseFactorAnalysis
from ..estimators.outcome import SparseClassifier
from ..estimators.pca import SparsePCA
from ..estimators.regression import SpikeSlabLasso
from . import cca, console, explain, latent, regression
from .console import Journal
from .options import Output
from .outcomes import Study
from .sheets import Known


def run_demo(out: Path, seed: int) -> None:
    console.check_folder(out / "pca", console.result_names(), [])
    *tables, labels = load_nutrimouse()
    genes, lipids = map(NamedTable.of, tables)
    names = {"X": "the nutrimouse genes", "Y": "their fatty acids"}
    print("The nutrimouse study (Martin et al. 2007): 120 liver genes in 40 mice, half of them lacking PPAR-alpha.")
    print("\nExplaining an outcome: which genes tell the two kinds of mice apart?")
    study = Study(genes, labels["genotype"])
    explain.analyse(SparseClassifier(random_state=seed), study, Journal(names), Output(out / "explain"))
    print("\nSparse PCA: which genes vary together?")
    pca = SparsePCA(3, support="per_component", random_state=seed)
    latent.analyse(pca, genes, Known(labels["genotype"], sheet=labels), Journal(names), Output(out / "pca"))
    print("\nFactor analysis: how many patterns are there, when each gene has noise of its own?")
    latent.analyse(
        SparseFactorAnalysis(random_state=seed),
        genes,
        Known(labels["diet"], sheet=labels),
        Journal(names),
        Output(out / "factor"),
    )
    print("\nSparse CCA: which genes go with which fatty acids?")
    pair = SparseCCA(covariance="kendall", random_state=seed)  # many fatty acids are skewed, or zero under some diets
    cca.analyse(pair, genes, lipids, Known(labels["genotype"]), Journal(names), Output(out / "cca"))
    print("\nSpike-and-Slab LASSO: which genes explain palmitic acid (C16.0)?")
    lasso = SpikeSlabLasso("gibbs", num_samples=4000, random_state=seed)
    regression.analyse(lasso, Study(genes, tables[1]["C16.0"]), Journal(names), Output(out / "regress"))
    print(f"\nOpen report.html in each folder of {out} in a browser.")
