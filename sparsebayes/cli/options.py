"""The options that several commands share, in groups that a command takes whole."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import typer

if TYPE_CHECKING:
    from ..estimators.base import Estimator

type Flags = dict[str, Any]  # every argument of a command, by name
type Group = dict[str, tuple[Any, Any]]  # each option's annotation and default

Data = Annotated[Path, typer.Argument(help="A table: text, xlsx, Parquet, .npy, .h5ad, .h5mu, BIOM or a 10x folder.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes the result.")]
Standardize = Annotated[bool, typer.Option("--standardize", help="Scale each feature to unit variance.")]
Normalize = Annotated[
    Literal["log", "counts", "clr"] | None,
    typer.Option(help="For raw intensities, counts, or shares of a whole. The fit keeps it for new samples."),
]
DetectionLimit = Annotated[
    str | None, typer.Option(help="With Kendall's: the value at or under which nothing is detected, or 'missing'.")
]
Sumstats = Annotated[Path, typer.Argument(help="GWAS summary statistics, plain or gzipped.")]
Reference = Annotated[
    list[Path],
    typer.Option(help="A .bed, .pgen or VCF file (repeat for each chromosome), a panel of PRS-CS's, or an LD store."),
]
InclusionPrior = Annotated[
    float | None, typer.Option(help="The prior chance that a feature is selected; learnt unless given.")
]


def _option(kind: Any, default: Any, help: str, *names: str, **settings: Any) -> tuple[Any, Any]:
    """Return the annotation and the default of one Typer option."""
    return Annotated[kind, typer.Option(*names, help=help, **settings)], default


def _reading_option(kind: Any, help: str, *names: str) -> tuple[Any, Any]:
    return _option(
        kind, None, help, *names, rich_help_panel="Reading tables (detected unless given)", show_default=False
    )


def _selection_option(kind: Any, help: str, *names: str, default: Any = None) -> tuple[Any, Any]:
    return _option(
        kind, default, help, *names, rich_help_panel="Choosing data (as the file is written; repeat for more)"
    )


def _shortlist_option(kind: Any, help: str, **settings: Any) -> tuple[Any, Any]:
    return _option(kind, None, help, rich_help_panel="The shortlist", show_default=False, **settings)


READING: Group = {
    "transpose": _reading_option(bool | None, "Whether the data have features in rows.", "--transpose/--no-transpose"),
    "transpose_file": _reading_option(list[Path] | None, "One of the command's files that alone has features in rows."),
    "index": _reading_option(str | None, "The column of sample names: its name, 'first' or 'none'."),
    "header": _reading_option(bool | None, "Whether the first row holds names.", "--header/--no-header"),
    "delimiter": _reading_option(str | None, "One character, 'tab' or 'space'."),
    "decimal": _reading_option(str | None, "The decimal mark: '.' or ','."),
    "encoding": _reading_option(str | None, "Such as utf-8 or cp1252."),
    "sheet": _reading_option(str | None, "The sheet of a workbook."),
    "layer": _reading_option(str | None, "The layer of an .h5ad or .h5mu file, or 'raw'."),
    "modality": _reading_option(str | None, "The assay of an .h5mu or 10x file that has several."),
    "long": _reading_option(str | None, "Pivot a long table: its columns of SAMPLES,FEATURES,VALUES."),
    "keep_columns": _selection_option(
        list[str] | None, "Take only these columns: a name, or a pattern such as 'LFQ *'."
    ),
    "drop_columns": _selection_option(list[str] | None, "Leave these columns out."),
    "keep_rows": _selection_option(list[str] | None, "Take only these rows."),
    "drop_rows": _selection_option(list[str] | None, "Leave these rows out."),
    "plain": _selection_option(bool, "Recognise no instrument's layout.", "--plain", default=False),
}
PREPARING: Group = {
    "normalize": (Normalize, None),
    "max_missing": _option(float | None, None, "Leave out features that lack over this share of values.", min=0, max=1),
}
LABELS: Group = {
    "labels": _option(Path | None, None, "A sample sheet. It colours the plots, and components are tested against it."),
    "label_column": _option(str | None, None, "The column of labels: in --labels, or else in the data's file."),
}
COVARIATE_FILE: Group = {
    "covariate_file": _option(Path | None, None, "A table that holds the covariates, if the data's files do not.")
}
ADJUSTING: Group = {
    "covariate": _option(
        list[str] | None, None, "A column to adjust for, such as batch: in any file, --labels too. Repeat for more."
    )
} | COVARIATE_FILE
FITTING: Group = {
    "fdr": _option(float | None, None, "Mark the selections that pass this false discovery rate."),
    "seed": (Seed, 0),
}
OUTCOME: Group = {
    "target_file": _option(Path | None, None, "A table that holds --target, if DATA does not."),
    "covariate": _option(
        list[str] | None, None, "A column of numbers or categories, in either file, to keep unshrunk. Repeat for more."
    ),
}
GWAS: Group = {
    "n": _option(str | None, None, "The sample size, or CASES/CONTROLS.", "--n"),
    "column": _option(list[str] | None, None, "FIELD=HEADER, such as effect_allele=A2. Repeat for more."),
}
JUDGING: Group = {
    "target": _option(str | None, None, "For a polygenic score: a phenotype, by which to judge it."),
    "target_file": _option(Path | None, None, "The table that holds --target."),
    "covariate": _option(list[str] | None, None, "A column that the score should add to. Repeat for more."),
}
SHORTLISTING: Group = {
    "shortlist": _shortlist_option(int | None, "Its length. Otherwise it keeps 90%, with up to 50 features.", min=1),
    "keep_share": _shortlist_option(
        float | None, "The share that it should keep, with up to 200 features.", min=0, max=1
    ),
    "include": _shortlist_option(list[str] | None, "A feature to put in it. Repeat for more."),
    "exclude": _shortlist_option(list[str] | None, "A feature to keep out of it. Repeat for more."),
}
COMPONENTS: Group = SHORTLISTING | {
    "shortlist_component": _shortlist_option(
        list[str] | None, "A component, such as PC2, that it is for. All unless given."
    ),
}
MIN_EFFECT = 0.5
MARKERS: Group = {
    "min_effect": _option(
        float, MIN_EFFECT, "The correlation with a component that its markers exceed.", min=0, max=0.99
    )
}
_SHORTLIST_ARGUMENTS = {
    "shortlist": "n_features",
    "keep_share": "keep",
    "include": "include",
    "exclude": "exclude",
    "shortlist_component": "components",
}


def iterating(max_iter: int, tol: float) -> Group:
    """Return the options of a deterministic fit, with these defaults."""
    return {
        "max_iter": _option(int, max_iter, "The most iterations of a fit that is not sampled."),
        "tol": _option(float, tol, "The change under which such a fit stops."),
    }


def sampling(num_warmup: int = 500, num_samples: int | None = 1000) -> Group:
    """Return the options of an MCMC run, with these defaults."""
    return {
        "num_warmup": _option(int, num_warmup, "A sampler's warm-up draws in each chain."),
        "num_samples": _option(
            int | None,
            num_samples,
            "A sampler's kept draws in each chain." + " Until they agree, unless given." * (not num_samples),
        ),
        "num_chains": _option(int, 4, "A sampler's chains."),
        "n_jobs": _option(int | None, None, "Threads for chains or LD blocks; every core unless given.", "--jobs"),
    }


def sharing(*groups: Group) -> Callable[[Callable], Callable]:
    """Return a decorator that adds the groups' options to a command.

    The command's first parameter receives a dict of every value, and its other parameters receive their own.
    """

    def decorate(command: Callable) -> Callable:
        _, *declared = inspect.signature(command).parameters.values()
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
            for group in groups
            for name, (annotation, default) in group.items()
        ]

        @wraps(command)
        def run(**flags: Any) -> None:
            command(flags, **{parameter.name: flags[parameter.name] for parameter in declared})

        vars(run)["__signature__"] = inspect.Signature([*declared, *shared])
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*declared, *shared]}
        return run

    return decorate


class Output(NamedTuple):
    """Where a command writes, and the options that shape its results after the fit."""

    folder: Path
    fdr: float | None = None
    shortlist_options: dict[str, Any] = {}  # noqa: RUF012  the arguments of ``shortlist``
    min_effect: float = MIN_EFFECT


def output(estimator: "Estimator", flags: Flags) -> Output:
    """Return the output options. A false discovery rate that the estimator cannot give is refused before any work."""
    if (fdr := flags["fdr"]) is not None:
        from .wording import speaking_of

        with speaking_of({}):
            estimator._check_fdr(fdr)
    shortlist_options = {
        name: flags[flag] for flag, name in _SHORTLIST_ARGUMENTS.items() if flags.get(flag) not in (None, [], ())
    }
    return Output(Path(flags["out"]), fdr, shortlist_options, flags.get("min_effect", MIN_EFFECT))


def configured[E: "Estimator"](estimator: E, flags: Flags) -> E:
    """Return the estimator with its seed set, and each argument for which the command has a flag of the same name."""
    shared = flags.keys() & estimator.get_params().keys()
    return estimator.set_params(random_state=flags["seed"], **{name: flags[name] for name in shared})
