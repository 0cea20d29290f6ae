"""The commands and their arguments."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from .._version import __version__
from ..errors import InputError
from . import options as opt

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sparsebayes {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Sparse Bayesian models for wide data: which few variables matter, and how sure can we be?"""


@app.command()
def demo(out: opt.Out = Path("sparsebayes-demo"), seed: opt.Seed = 0) -> None:
    """Analyse the nutrimouse study, which ships with the package."""
    from .demo import run_demo

    run_demo(out, seed)


@app.command()
@opt.sharing(opt.OUTCOME, opt.PREPARING, opt.FITTING, opt.SHORTLISTING, opt.sampling(80, None), opt.READING)
def explain(
    flags: opt.Flags,
    data: opt.Data,
    target: Annotated[str, typer.Option(help="The column to explain: numbers or classes.")],
    out: opt.Out,
    kind: Annotated[Literal["auto", "number", "class"], typer.Option(help="What the target is.")] = "auto",
    weight: Annotated[str | None, typer.Option(help="A column of the samples' weights, in either file.")] = None,
    folds: Annotated[int, typer.Option(min=0, help="Of the cross-validation; 0 skips it.")] = 5,
) -> None:
    """Predict a number or a class, and find the few features that stand out."""
    from .explain import analyse_file

    analyse_file(data, flags)


@app.command()
@opt.sharing(
    opt.PREPARING,
    opt.LABELS,
    opt.ADJUSTING,
    opt.FITTING,
    opt.MARKERS,
    opt.COMPONENTS,
    opt.iterating(2000, 1e-5),
    opt.sampling(),
    opt.READING,
)
def pca(
    flags: opt.Flags,
    data: opt.Data,
    out: opt.Out,
    components: Annotated[str, typer.Option(help="The number of components, or 'auto'.")] = "auto",
    support: Annotated[
        Literal["shared", "per_component"],
        typer.Option(help="Select features for all components at once, or for each."),
    ] = "shared",
    method: Literal["px_cavi", "px_em", "cavi", "svi", "nuts"] = "px_cavi",
    slab: Literal["normal", "laplace"] = "normal",
    standardize: opt.Standardize = False,
    inclusion_prior: opt.InclusionPrior = None,
) -> None:
    """Find principal components that use few features."""
    from ..estimators.pca import SparsePCA
    from .latent import analyse_files

    if components != "auto" and not (components.isdecimal() and int(components) > 0):
        raise InputError(f"--components must be a whole number of at least 1 or 'auto', not {components!r}.")
    estimator = opt.configured(SparsePCA(components if components == "auto" else int(components)), flags)
    analyse_files(estimator, [data], flags, opt.output(estimator, flags))


@app.command()
@opt.sharing(
    opt.PREPARING,
    opt.LABELS,
    opt.ADJUSTING,
    opt.FITTING,
    opt.MARKERS,
    opt.COMPONENTS,
    opt.iterating(2000, 1e-6),
    opt.sampling(),
    opt.READING,
)
def factor(
    flags: opt.Flags,
    data: opt.Data,
    out: opt.Out,
    more_views: Annotated[
        list[Path] | None, typer.Argument(help="Other assays of overlapping samples. Each is named after its file.")
    ] = None,
    max_factors: Annotated[int, typer.Option(help="The most factors to consider.")] = 50,
    prior: Literal["auto", "spike_slab", "l_half", "mgp", "csp"] = "auto",
    method: Literal["vi", "gibbs", "svi", "nuts"] = "vi",
    standardize: opt.Standardize = False,
    view_normalize: Annotated[
        list[str] | None, typer.Option(help="VIEW=METHOD, such as rna=counts or drugs=none. Repeat for more.")
    ] = None,
    no_binary: Annotated[bool, typer.Option("--no-binary", help="Take zeros and ones for measurements.")] = False,
) -> None:
    """Find sparse factors, and how many there are, in one table or several."""
    from ..estimators.factor import SparseFactorAnalysis
    from .latent import analyse_files

    estimator = opt.configured(SparseFactorAnalysis(binary=False if no_binary else "auto"), flags)
    analyse_files(estimator, [data, *(more_views or ())], flags, opt.output(estimator, flags))


@app.command()
@opt.sharing(
    opt.PREPARING, opt.LABELS, opt.ADJUSTING, opt.FITTING, opt.COMPONENTS, opt.sampling(300, 1500), opt.READING
)
def cca(
    flags: opt.Flags,
    x: opt.Data,
    y: Annotated[Path, typer.Argument(help="Other features of the same samples.")],
    out: opt.Out,
    n_components: Annotated[int, typer.Option("--components", help="The number of pairs to seek.")] = 1,
    covariance: Annotated[
        Literal["pearson", "kendall"], typer.Option(help="Kendall's suits skewed, binary and truncated columns.")
    ] = "pearson",
    method: Annotated[
        Literal["auto", "gibbs", "ridge", "tempering", "nuts"],
        typer.Option(help="gibbs takes a few features and ridge many; auto chooses. The rest are the paper's model."),
    ] = "auto",
    x_normalize: opt.Normalize = None,
    y_normalize: opt.Normalize = None,
    max_selected: Annotated[int, typer.Option(help="The most features in a pair that has few.")] = 24,
    size_decay: Annotated[
        float, typer.Option(help="For a pair that has few features: the prior odds of one more in a table.")
    ] = 0.8,
    ridge: Annotated[float, typer.Option(help="For a pair that has many: the penalty for each feature.")] = 0.25,
    x_detection_limit: opt.DetectionLimit = None,
    y_detection_limit: opt.DetectionLimit = None,
    n_permutations: Annotated[int, typer.Option("--permutations", help="Shuffles behind each p-value.")] = 99,
) -> None:
    """Find what two tables share, and the features that carry it."""
    from ..estimators.cca import SparseCCA
    from .cca import analyse_files

    estimator = opt.configured(SparseCCA(), flags)
    analyse_files(estimator, x, y, flags, opt.output(estimator, flags))


@app.command()
@opt.sharing(
    opt.OUTCOME, opt.PREPARING, opt.FITTING, opt.SHORTLISTING, opt.iterating(10_000, 1e-8), opt.sampling(), opt.READING
)
def regress(
    flags: opt.Flags,
    data: opt.Data,
    target: Annotated[str, typer.Option(help="The column to explain.")],
    out: opt.Out,
    method: Literal["coordinate", "em", "gibbs", "svi", "nuts"] = "coordinate",
    spike: Annotated[Literal["auto", "cv"], typer.Option(help="Aim at the true features, or at prediction.")] = "auto",
    screen: Annotated[int, typer.Option(help="The most features that a sampler considers.")] = 5000,
    inclusion_prior: opt.InclusionPrior = None,
) -> None:
    """Fit the Spike-and-Slab LASSO, for a number with only a few effects. Otherwise see explain."""
    from ..estimators.regression import SpikeSlabLasso
    from .regression import analyse_file

    estimator = opt.configured(SpikeSlabLasso(), flags)
    analyse_file(estimator, data, flags, opt.output(estimator, flags))


@app.command()
@opt.sharing(opt.GWAS, opt.FITTING, opt.iterating(3000, 1e-3), opt.sampling())
def pgs(
    flags: opt.Flags,
    sumstats: opt.Sumstats,
    reference: opt.Reference,
    out: opt.Out,
    ld_store: Annotated[Path | None, typer.Option(help="A folder in which to keep the LD, or find it again.")] = None,
    prevalence: Annotated[float | None, typer.Option(help="Of a disease, for its heritability of liability.")] = None,
    genome_build: Annotated[
        Literal["GRCh37", "GRCh38", "NR"], typer.Option(help="The reference's, for the PGS Catalog's file.")
    ] = "NR",
    method: Literal["auto", "gibbs", "cavi"] = "auto",
    inclusion_prior: opt.InclusionPrior = None,
) -> None:
    """Make a polygenic score from a GWAS and reference genotypes."""
    from ..estimators.polygenic import PolygenicScore
    from .polygenic import analyse_files

    estimator = opt.configured(PolygenicScore(), flags)
    analyse_files(estimator, flags, opt.output(estimator, flags))


@app.command()
@opt.sharing(opt.GWAS, opt.FITTING, opt.iterating(2000, 1e-4), opt.sampling())
def finemap(
    flags: opt.Flags,
    sumstats: opt.Sumstats,
    reference: opt.Reference,
    out: opt.Out,
    region: Annotated[str | None, typer.Option(help="CHROMOSOME:START-END. Otherwise every significant locus.")] = None,
    p_value: Annotated[float, typer.Option(help="Under which a variant is significant.")] = 5e-8,
    window: Annotated[int, typer.Option(help="Bases on each side of a significant variant.")] = 250_000,
    ci_prob: Annotated[float, typer.Option(help="That a credible set holds an effect.")] = 0.95,
    reference_size: Annotated[int | None, typer.Option(help="The people behind stored LD that does not say.")] = None,
    method: Literal["cavi", "gibbs"] = "cavi",
) -> None:
    """Find sets of variants that hold a GWAS's effects."""
    from ..estimators.summary import SummaryRegression
    from .finemap import analyse_files

    estimator = opt.configured(SummaryRegression(), flags)
    analyse_files(estimator, flags, opt.output(estimator, flags))


@app.command()
@opt.sharing(opt.COVARIATE_FILE, opt.JUDGING, opt.READING)
def apply(
    flags: opt.Flags,
    fit: Annotated[Path, typer.Argument(help="A saved fit.nc or shortlist.nc.")],
    data: Annotated[
        list[Path], typer.Argument(help="A table, any views of a factor fit, or .bed, .pgen or VCF files.")
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    view: Annotated[
        Literal["X", "Y"], typer.Option(case_sensitive=False, help="Which table of a CCA fit this is.")
    ] = "X",
) -> None:
    """Score or predict new samples with a saved fit. Features are matched by name."""
    from .apply import apply_fit

    apply_fit(fit, data, view, flags, out)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input ends it with a one-line error and a non-zero status, without a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:  # the process is ours, and imports leave much for the collector to scan in vain
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="sparsebayes")
    except (InputError, OSError, FloatingPointError) as error:
        from .wording import with_flags_only

        sys.exit(f"Error: {with_flags_only(str(error))}")
    except MemoryError:
        sys.exit("Error: there is not enough memory for these data.")
