"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer


def _table_option(*names: str, help: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Reading tables (detected unless given)", show_default=False)


Data = Annotated[Path, typer.Argument(help="A table with samples in rows: CSV, TSV, xlsx, Parquet or .npy.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes the result.")]
Labels = Annotated[Path | None, typer.Option(help="A table of sample names and labels, to colour the score plots.")]
LabelColumn = Annotated[str | None, typer.Option(help="The column of --labels to use, if not the first.")]
Standardize = Annotated[bool, typer.Option("--standardize", help="Scale each feature to unit variance.")]
DetectionLimit = Annotated[
    str | None, typer.Option(help="With Kendall's: the value at or under which nothing is detected, or 'missing'.")
]
Fdr = Annotated[float | None, typer.Option(help="Mark the selections that pass this false discovery rate.")]
InclusionPrior = Annotated[
    float | None, typer.Option(help="The prior chance that a feature is selected; learnt unless given.")
]
Jobs = Annotated[int | None, typer.Option("--jobs", help="Threads for chains or LD blocks; every core unless given.")]
MaxIter = Annotated[int, typer.Option(help="The most iterations of a fit that is not sampled.")]
Tol = Annotated[float, typer.Option(help="The change under which such a fit stops.")]
NumWarmup = Annotated[int, typer.Option(help="A sampler's warm-up draws in each chain.")]
NumChains = Annotated[int, typer.Option(help="A sampler's chains.")]
NumSamples = Annotated[int, typer.Option(help="A sampler's kept draws in each chain.")]

Transpose = Annotated[bool, _table_option("--transpose", help="The file has features in rows.")]
Index = Annotated[str | None, _table_option(help="The column of sample names: its name, 'first' or 'none'.")]
Header = Annotated[bool | None, _table_option("--header/--no-header", help="Whether the first row holds names.")]
Delimiter = Annotated[str | None, _table_option(help="One character, 'tab' or 'space'.")]
Decimal = Annotated[str | None, _table_option(help="The decimal mark: '.' or ','.")]
Encoding = Annotated[str | None, _table_option(help="Such as utf-8 or cp1252.")]
Sheet = Annotated[str | None, _table_option(help="The sheet of a workbook.")]

TABLE_OPTIONS = ("transpose", "index", "header", "delimiter", "decimal", "encoding", "sheet")


class Output(NamedTuple):
    folder: Path
    fdr: float | None = None


def output(estimator: Any, context: typer.Context) -> Output:
    """Refuses a false discovery rate that the estimator cannot give, before any work is done."""
    if (fdr := context.params["fdr"]) is not None:
        estimator._check_fdr(fdr)
    return Output(Path(context.params["out"]), fdr)


def table_options(context: typer.Context) -> dict[str, Any]:
    return {name: context.params[name] for name in TABLE_OPTIONS}


def configured(estimator: Any, context: typer.Context) -> Any:
    """Set the seed, and each argument of the estimator that the command has a flag of the same name for."""
    shared = context.params.keys() & estimator.get_params().keys()
    return estimator.set_params(random_state=context.params["seed"], **{name: context.params[name] for name in shared})
