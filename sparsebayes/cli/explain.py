"""The work of the explain command."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..estimators.outcome import OutcomeEstimator, SparseClassifier, SparseRegressor
from ..estimators.validating import FOLDS, Validation, cross_validate
from ..plots.reports.outcome import accuracies, accuracy_table, architecture, likeliest_table, outcome_report
from ..plots.reports.regression import sets_table
from ..plots.reports.shortlist import shortlist_facts, shortlist_sections
from . import console, options, shortlists
from .console import Journal
from .options import Flags, Output
from .outcomes import Study, predictions, read_study

_MAX_CODES = 5  # different whole numbers that may be codes for classes


def analyse_file(path: Path, flags: Flags) -> None:
    out = options.output(SparseRegressor(), flags)
    names = console.result_names("predictions.csv", "credible_sets.csv", "accuracy.csv", *shortlists.FILES)
    console.check_folder(out.folder, names, [path, flags["target_file"]])
    study = read_study(path, flags, journal := Journal(), covariates_apart=True)
    is_class = _is_class(study.y, flags["kind"], journal)
    if is_class and study.y.dtype.kind == "f":
        study = study._replace(y=study.y.map("{:.15g}".format))
    estimator = options.configured(SparseClassifier() if is_class else SparseRegressor(), flags)
    analyse(estimator, study, journal, out, flags["folds"])


def _is_class(y: pd.Series, kind: str, journal: Journal) -> bool:
    """Return whether the target is to be taken as classes, and tell the user."""
    counts, is_text = y.value_counts().sort_index(), y.dtype.kind != "f"
    if is_text and kind == "number":
        raise InputError(f"--target {y.name!r} holds text, such as {y.iloc[0]!r}, where numbers are needed.")
    may_be_codes = not is_text and len(counts) <= _MAX_CODES and not np.any(y % 1) and counts.min() > 1
    is_class = kind == "class" or (kind == "auto" and (is_text or len(counts) == 2 or may_be_codes))
    if is_class:
        listed = name_some([f"{name if is_text else format(name, 'g')} ({count})" for name, count in counts.items()], 8)
        print(console.printable(f"{y.name!r} was taken as {len(counts)} classes: {listed}."))
    else:
        print(console.printable(f"{y.name!r} was taken as a number."))
    if kind == "auto" and may_be_codes and len(counts) > 2:
        journal.add(f"{y.name!r} has a few whole numbers, taken as classes. If they are amounts, give --kind number.")
    return is_class


def analyse(fit: OutcomeEstimator, study: Study, journal: Journal, out: Output, folds: int = FOLDS) -> None:
    """Fit, cross-validate and shortlist, then print the summary and write the files."""
    X, y, covariates, weight = study
    shortlists.check_shortlist_options(out, [X])
    journal.fit(fit, X, y, covariates=covariates, sample_weight=weight)
    validation, sets = _validated(fit, study, folds, journal), fit.credible_sets()
    print(architecture(fit) + "\n")
    accuracy, table = None, predictions(fit, X, covariates).assign(observed=y.to_numpy())
    if validation is not None:
        console.print_table(accuracy_table(validation, covariates is not None))
        accuracy = accuracies(validation, covariates is not None).reset_index()
        table = table.join(_held_out_columns(validation))
    if fit.found_:
        console.print_table(sets_table(sets) if len(sets) else likeliest_table(fit, 5), "credible_sets.csv")
    shortlist = shortlists.find_shortlist(fit, [X], journal, out, "predictions")
    listing = shortlist_sections(shortlist, [X], y, "predictions", covariates)
    report = outcome_report(fit, y, validation, sets, listing, shortlist_facts(shortlist, "predictions"))
    tables = {"predictions.csv": table, "credible_sets.csv": sets, "accuracy.csv": accuracy}
    console.write_results(fit, tables | shortlists.shortlist_files(shortlist), report, journal, out)


def _validated(fit: OutcomeEstimator, study: Study, folds: int, journal: Journal) -> Validation | None:
    try:
        with journal.listening():
            return cross_validate(fit, *study, folds) if folds > 1 else None
    except InputError as error:
        journal.add(f"The accuracy could not be cross-validated. {error}")
        return None


def _held_out_columns(validation: Validation) -> pd.DataFrame:
    likelihood, forecast = validation.likelihood, validation.forecast
    columns = {"prediction": likelihood.best_guess(forecast)} | dict(
        zip(likelihood.forecast_names, forecast.T, strict=True)
    )
    return pd.DataFrame(columns).add_prefix("held_out_")
