"""The demonstration on the nutrimouse study."""

from pathlib import Path

from ..data.table import NamedTable
from ..datasets.examples import load_nutrimouse
from ..estimators.cca import SparseCCA
from ..estimators.factor import SparseFactorAnalysis
from ..estimators.outcome import SparseClassifier, SparseRegressor
from ..estimators.pca import SparsePCA
from . import cca, console, explain, latent
from .console import Journal
from .options import Output
from .outcomes import Study
from .sheets import SampleInfo
from .views import joined_views


def run_demo(out: Path, seed: int) -> None:
    """Run each kind of analysis on the nutrimouse study, and write each one's results to a folder in ``out``."""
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
    latent.analyse(pca, genes, SampleInfo(labels["genotype"], sheet=labels), Journal(names), Output(out / "pca"))
    print("\nFactor analysis: which patterns show in the genes, which in the fatty acids, and which in both?")
    views = {"genes": genes, "lipids": lipids}
    both = joined_views(views)[0]
    factors, journal = SparseFactorAnalysis(standardize=True, random_state=seed), Journal({"X": "the nutrimouse study"})
    latent.analyse(factors, both, SampleInfo(labels["diet"], sheet=labels), journal, Output(out / "factor"), views)

    print("\nSparse CCA: which genes go with which fatty acids?")
    pair = SparseCCA(2, random_state=seed)
    cca.analyse(pair, genes, lipids, SampleInfo(labels["genotype"]), Journal(names), Output(out / "cca"))
    print("\nExplaining a number: which genes go with palmitic acid (C16.0)?")
    study = Study(genes, tables[1]["C16.0"])
    explain.analyse(SparseRegressor(random_state=seed), study, Journal(names), Output(out / "regress"))
    print(f"\nOpen report.html in each folder of {out} in a browser.")
