"""The work of the regress command."""

from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..plots.fits import Fit
from ..plots.reports.page import format_summary
from ..plots.reports.regression import regression_report, sets_table
from ..plots.reports.shortlist import shortlist_sections
from . import console, shortlists
from .console import Journal
from .options import Flags, Output
from .outcomes import Study, has_posterior, predictions, read_study


def analyse_file(estimator: Fit, path: Path, flags: Flags, out: Output) -> None:
    """Read the features and the numeric target, and run :func:`analyse`."""
    names = console.result_names("predictions.csv", "credible_sets.csv", *shortlists.FILES)
    console.check_folder(out.folder, names, [path, flags["target_file"]])
    study = read_study(path, flags, journal := Journal())
    if study.y.dtype.kind != "f":
        raise InputError(
            f"--target {study.y.name!r} holds text, such as {study.y.iloc[0]!r}, where numbers are needed. "
            "For classes, use sparsebayes explain."
        )
    within = [name for name in dict.fromkeys(flags["covariate"] or ()) if name in study.X.columns]
    analyse(estimator.set_params(unpenalized=within or None), study, journal, out)


def analyse(fit: Fit, study: Study, journal: Journal, out: Output) -> None:
    """Fit the regression, and print and write its coefficients, credible sets, predictions and shortlist."""
    X, y, covariates, _ = study
    shortlists.check_shortlist_options(out, [X])
    journal.fit(fit, X, y, covariates=covariates)
    if X.shape[1] > X.shape[0] and fit.spike != "cv":
        journal.add("With more features than samples, sparsebayes explain usually predicts better, and says how well.")
    sets = fit.credible_sets() if has_posterior(fit) else None
    print(f"Selected {fit.support_.sum()} of {X.shape[1]} features.\n")
    shortlist = shortlists.find_shortlist(fit, [X], journal, out, "predictions")
    if len(summary := fit.summary()):
        console.print_table(format_summary(summary))
    if sets is not None and len(sets):
        console.print_table(sets_table(sets))
    elif not fit.support_.any():
        print("Nothing was found.\n")
    # An empty table replaces the sets of any earlier fit in the folder.
    tables = {"predictions.csv": predictions(fit, X, covariates).assign(observed=y.to_numpy())}
    tables["credible_sets.csv"] = pd.DataFrame(columns=["set", "feature"]) if sets is None else sets
    leading = shortlist_sections(shortlist, [X], y, "predictions", covariates)
    report = regression_report(fit, y, tables["predictions.csv"]["prediction"], sets, leading)
    console.write_results(fit, tables | shortlists.shortlist_files(shortlist), report, journal, out)
