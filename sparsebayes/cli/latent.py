"""The work of the commands that find components or factors."""

from pathlib import Path

import pandas as pd

from ..data.table import NamedTable
from ..plots.fits import LatentFit
from ..plots.reports.latent import Markers, SampleAnnotations, latent_report
from ..posterior.calibration import FDR
from . import console, inputs, shortlists, views
from .console import Journal
from .options import Flags, Output
from .sheets import SampleInfo, describe_samples, metadata_columns

WORDS = {"SparsePCA": ("Sparse PCA", "component"), "SparseFactorAnalysis": ("Factor analysis", "factor")}
_FILES = "scores.csv", "markers.csv", "associations.csv", "view_variance.csv", *shortlists.FILES


def analyse_files(estimator: LatentFit, paths: list[Path], flags: Flags, out: Output) -> None:
    """Read one table or several views, drop what is empty, find the covariates and labels, and run :func:`analyse`."""
    others, journal = [flags["labels"], flags["covariate_file"]], Journal()
    console.check_folder(out.folder, console.result_names(*_FILES), [*paths, *others])
    named = views.view_paths(paths, flags) if "more_views" in flags else {"": paths[0]}
    inputs.check_turned_files(flags, [*named.values(), *others])
    methods = views.view_methods(list(named), flags)
    files = dict(
        zip(named, inputs.read_files(list(named.values()), flags, journal, metadata_columns(flags)), strict=True)
    )
    if len(files) == 1:
        (data,), (method,) = files.values(), methods.values()
        estimator.set_params(normalize=method)
        data = inputs.without_empty_samples(data, method, journal)
        data = inputs.without_empty_features(data, flags["max_missing"], journal)
    else:
        files = {name: views.without_empty(each, methods[name], flags, journal) for name, each in files.items()}
        data = views.join_files(files, journal)
        estimator.set_params(normalize=methods if any(methods.values()) else None)
    (data,), known = describe_samples([data], flags, journal)
    journal.names["X"] = data.name
    parts = views.split_views(data.table, files) if len(files) > 1 else None
    analyse(estimator, data.table, known, journal, out, parts)


def analyse(
    fit: LatentFit,
    X: NamedTable,
    known: SampleInfo,
    journal: Journal,
    out: Output,
    parts: dict[str, NamedTable] | None = None,
) -> None:
    """Fit the model, and print and write its results. If ``X`` joins several views, ``parts`` has them separately."""
    shortlists.check_shortlist_options(out, [X])
    journal.fit(fit, parts or X, covariates=known.covariates)
    (model, noun), fdr = WORDS[type(fit).__name__], out.fdr or FDR
    _print_headline(fit, noun)
    shortlist = shortlists.find_shortlist(fit, [X], journal, out, "scores", covariates=known.covariates)
    markers = Markers(out.min_effect, fdr, fit.select(fdr, min_effect=out.min_effect))
    with journal.listening():
        is_described = known.sheet is not None and not known.sheet.empty
        tests = fit.associations(X, known.sheet, known.covariates) if is_described else None
        tests = tests if tests is not None and len(tests) else None
        _print_markers(fit, markers.table, tests, fdr, noun)
        about = SampleAnnotations(known.labels, known.covariates, tests)
        report = latent_report(
            fit, X, about, shortlist, markers=markers, title=f"{model} of {journal.names['X']}", noun=noun
        )
        tables = [
            console.scores_table(fit, X, known.covariates),
            markers.table,
            tests,
            _view_variance(fit) if parts else None,
        ]
    console.write_results(
        fit, dict(zip(_FILES, tables, strict=False)) | shortlists.shortlist_files(shortlist), report, journal, out
    )


def _view_variance(fit: LatentFit) -> pd.DataFrame:
    """Return the fraction of each view's variance that each factor explains, with a row for each view."""
    ratios = pd.DataFrame(fit.view_variance_ratio_, fit.view_names_, fit.get_feature_names_out())
    return ratios.rename_axis("view").reset_index()


def _print_headline(fit: LatentFit, noun: str) -> None:
    selected, found = fit.support_.any(axis=0).sum(), f"{fit.support_.any(axis=1).sum()} {noun}(s)"
    explained = f"which explain {fit.explained_variance_ratio_.sum():.1%} of the variance."
    if not selected:
        print("Nothing was found: no feature was selected.")
    elif selected > fit.n_features_in_ / 2:
        print(f"Found {found}, {explained}")
    else:
        print(f"Selected {selected} of {fit.n_features_in_} features in {found}, {explained}")


def _print_markers(fit: LatentFit, markers: pd.DataFrame, tests: pd.DataFrame | None, fdr: float, noun: str) -> None:
    """Print each component's variance, its strongest markers and the known variable that it follows most closely."""
    rows = []
    for at in fit.support_.any(axis=1).nonzero()[0]:
        features = markers.loc[markers["component"] == (name := fit.get_feature_names_out()[at]), "feature"]
        rows.append(
            (name, f"{fit.explained_variance_ratio_[at]:.1%}", len(features), ", ".join(map(str, features[:4])))
        )
    columns = [noun.capitalize(), "Variance", "Markers", "The strongest"]
    table = pd.DataFrame(rows, columns=columns)
    if tests is not None and len(passed := tests[tests["q_value"] <= fdr]):
        table["Follows"] = table[columns[0]].map(passed.groupby("component")["variable"].first()).fillna("")
    console.print_table(table, "markers.csv")
