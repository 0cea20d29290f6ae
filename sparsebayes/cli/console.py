"""What commands read, print and write, whichever model they fit."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ..data.joins import align_labels
from ..errors import DataWarning, InputError, name_some
from ..files.tables import read_labels, read_table
from ..files.writing import write_csv
from ..posterior.selection import q_values
from .options import Output

PRINTED_ROWS = 20


def printable(text: object) -> str:
    """A user's text with no character that could steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def tell(notes: list[str]) -> list[str]:
    for note in notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    return notes


@contextmanager
def _warnings_kept_as_notes(*categories: type[Warning]) -> Iterator[None]:
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


def read_data(path: Path, options: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    with _warnings_kept_as_notes(DataWarning):
        table = read_table(path, **options)
    print(
        f"Read {table.shape[0]} samples and {table.shape[1]} features from {printable(path.name)}.",
        flush=True,
    )
    return table, tell(table.attrs.pop("notes", []))


def read_sample_labels(path: Path | None, column: str | None, X: pd.DataFrame) -> tuple[pd.Series | None, list[str]]:
    """A label for each row of ``X``, in its order."""
    if path is None:
        if column is not None:
            raise InputError("--label-column needs --labels.")
        return None, []
    given = read_labels(path, column)
    notes = given.attrs.pop("notes", [])
    labels = align_labels(given, X)
    if isinstance(given.index, pd.RangeIndex) or isinstance(X.index, pd.RangeIndex):
        notes.append("The labels were matched to the samples by position, since one of the files has no sample names.")
    if len(unlabelled := X.index[labels.isna().to_numpy()]):
        notes.append(f"{len(unlabelled)} sample(s) have no label: {name_some(unlabelled)}.")
    return labels, tell(notes)


def fit_and_tell(estimator: Any, *data: Any) -> list[str]:
    """Fit with a progress bar on a terminal, and print the fit's notes with arguments spelled as flags."""
    from sklearn.exceptions import ConvergenceWarning

    with _warnings_kept_as_notes(DataWarning, ConvergenceWarning):
        estimator.set_params(progress=sys.stderr.isatty()).fit(*data)
    notes = list(estimator.notes_)
    if not estimator.converged_:
        notes[-1] = re.sub(
            r"\b(max_iter|tol|num_warmup|num_samples)\b", lambda m: "--" + m[0].replace("_", "-"), notes[-1]
        )
    tell(notes)
    print(f"{'Converged' if estimator.converged_ else 'NOT converged'} after {estimator.n_iter_} iterations.")
    return notes


def scores_table(estimator: Any, X: pd.DataFrame) -> pd.DataFrame:
    return with_sample_names(estimator.transform(X), estimator.get_feature_names_out(), X.index)


def with_sample_names(values: Any, columns: Any, samples: pd.Index) -> pd.DataFrame:
    """Values beside the sample names or, where there are none, row numbers from 1."""
    table = pd.DataFrame(values, columns=columns)
    table.insert(0, "sample", samples + 1 if isinstance(samples, pd.RangeIndex) else samples)
    return table


def print_table(table: pd.DataFrame) -> None:
    print(table.head(PRINTED_ROWS).map(printable).to_string(index=False))
    print(f"... and {len(table) - PRINTED_ROWS} more in summary.csv\n" if len(table) > PRINTED_ROWS else "")


def result_names(*tables: str) -> list[str]:
    return ["fit.nc", "summary.csv", *(tables or ["scores.csv"]), "report.html"]


def write_results(fit: Any, tables: dict[str, Any], report: Any, notes: list[str], out: Output) -> None:
    """``tables`` maps file names to tables, or to functions that write to a path."""
    from ..plots.reports.page import discoveries_section, render

    summary = fit.summary()
    if out.fdr is not None:
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
            discoveries = fit.select(out.fdr)
        notes = notes + tell([str(warning.message) for warning in caught or []])
        print(f"{len(discoveries)} of {len(summary)} selections pass a false discovery rate of {out.fdr:g}.")
        summary["q_value"] = q_values(summary["inclusion_prob"].to_numpy())
        summary["discovery"] = summary["q_value"] <= out.fdr
        report = report._replace(sections=[discoveries_section(discoveries, out.fdr), *report.sections])
    with results_folder(out.folder) as folder:
        fit.save(folder / "fit.nc")
        for name, table in {"summary.csv": summary, **tables}.items():
            write = table if callable(table) else partial(write_csv, table)
            write(folder / name)
        page = render(report._replace(title=printable(report.title)), fit, notes)
        (folder / "report.html").write_text(page, encoding="utf-8")


def check_not_overwriting(outputs: list[Path], inputs: list[Path | None]) -> None:
    for output in outputs:
        if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
            raise InputError(f"Writing {output} would overwrite an input. Choose another --out.")


def check_folder(out: Path, names: list[str], inputs: list[Path | None]) -> None:
    """Refuse, before any work is done, a place where the results could not be written."""
    existing = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out must be a folder that can be written, and {existing} is not.")
    if folders := [name for name in names if (out / name).is_dir()]:
        raise InputError(f"{out / folders[0]} is a folder, so the result of that name cannot be written.")
    check_not_overwriting([out / name for name in names], inputs)


@contextmanager
def results_folder(out: Path) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into ``out`` only when all are written."""
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=out, prefix=".writing-") as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir())
        for file in files:
            file.replace(out / file.name)
    print(f"Wrote {', '.join(file.name for file in files)} to {printable(out)}")
