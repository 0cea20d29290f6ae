"""What commands print and write, whichever model they fit."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.arrays import TableLike
from ..data.table import NamedTable
from ..errors import DataWarning, InputError
from ..files.writing import write_csv
from ..plots.fits import Fit
from ..posterior.selection import q_values
from .options import Output
from .wording import for_command, speaking_of, with_flags_only

if TYPE_CHECKING:
    from ..plots.reports.page import Report

PRINTED_ROWS = 20


def printable(text: object) -> str:
    """Return a user's text without any control character that could affect the terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


@dataclass
class Journal:
    """The notes of one run, which are printed as they come and repeated in its report."""

    names: dict[str, str] = field(default_factory=dict)  # what the estimator's X, Y and y are to the user
    notes: list[str] = field(default_factory=list)

    def add(self, note: str) -> None:
        """Print and record a note, unless it has been given already."""
        if (note := with_flags_only(note)) not in self.notes:
            self.notes.append(note)
            print(f"Note: {printable(note)}", file=sys.stderr)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block, turn warnings into notes, and reword errors in terms of the command's files and flags."""
        with (
            warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught,
            speaking_of(self.names),
        ):
            yield
        for warning in caught or []:
            self.add(for_command(str(warning.message), self.names))

    def fit(self, estimator: Fit, *data: TableLike, **more: TableLike) -> None:
        """Fit the estimator inside :meth:`fitting`."""
        with self.fitting(estimator):
            estimator.fit(*data, **more)

    @contextmanager
    def fitting(self, estimator: Fit) -> Iterator[None]:
        """Show a progress bar on a terminal while the block fits, and then print the fit's notes and convergence."""
        from sklearn.exceptions import ConvergenceWarning

        with self.listening(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            estimator.set_params(progress=sys.stderr.isatty())
            yield
        for note in estimator.notes_:
            self.add(for_command(note, self.names))
        print(f"{'Converged' if estimator.converged_ else 'NOT converged'} after {estimator.n_iter_} iterations.")


def scores_table(estimator: Fit, X: NamedTable, covariates: pd.DataFrame | None) -> pd.DataFrame:
    """Return the samples' scores, with their names in the first column."""
    return with_sample_names(estimator.transform(X, covariates=covariates), estimator.get_feature_names_out(), X.index)


def with_sample_names(values: np.ndarray | pd.DataFrame, columns: Iterable[str], samples: pd.Index) -> pd.DataFrame:
    """Return the values after a ``sample`` column of names or, if there are none, of row numbers from 1."""
    table = pd.DataFrame(values, columns=columns)
    table.insert(0, "sample", samples + 1 if samples.dtype.kind == "i" else samples)
    return table


def print_table(table: pd.DataFrame, file: str = "summary.csv") -> None:
    """Print the first rows of a table, and say that ``file`` has the rest."""
    if table.empty:
        return
    print(table.head(PRINTED_ROWS).map(printable).to_string(index=False))
    print(f"... and {len(table) - PRINTED_ROWS} more in {file}\n" if len(table) > PRINTED_ROWS else "")


def result_names(*tables: str) -> list[str]:
    """Return the names of the files that a command writes, given those of its own tables."""
    return ["fit.nc", "summary.csv", *(tables or ["scores.csv"]), "report.html"]


def write_results(fit: Fit, tables: dict[str, Any], report: "Report", journal: Journal, out: Output) -> None:
    """Write the fit, its summary, the tables and the report to the output folder, all or none.

    ``tables`` maps each file name to a table, or to a function that writes to a path, or to None, which removes an
    earlier file of that name.
    """
    from ..plots.reports.page import discoveries_section, render

    summary = fit.summary()
    if out.fdr is not None:
        with journal.listening():
            discoveries = fit.select(out.fdr)
        print(f"{len(discoveries)} of {len(summary)} selections pass a false discovery rate of {out.fdr:g}.")
        summary["q_value"] = q_values(summary["inclusion_prob"].to_numpy())
        summary["discovery"] = summary["q_value"] <= out.fdr
        report = report._replace(sections=[*report.sections, discoveries_section(discoveries, out.fdr)])
    with results_folder(out.folder) as folder:
        fit.save(folder / "fit.nc")
        for name, table in {"summary.csv": summary, **tables}.items():
            if table is not None:
                (table if callable(table) else partial(write_csv, table))(folder / name)
        page = render(report._replace(title=printable(report.title)), fit, journal.notes)
        (folder / "report.html").write_text(page, encoding="utf-8")
    for name in [name for name, table in tables.items() if table is None]:
        (out.folder / name).unlink(missing_ok=True)


def check_not_overwriting(outputs: list[Path], inputs: list[Path | None]) -> None:
    """Raise an InputError if any output is one of the input files."""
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
