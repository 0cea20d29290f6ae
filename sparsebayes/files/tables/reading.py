"""The two public readers."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from ...data.names import repeated_names
from ...errors import DataWarning, InputError, Notes, name_some
from .cells import MISSING_LABELS, count_up
from .formats import open_table
from .messages import option
from .naming import choose_name_column, feature_names, may_be_id_header, note_id_features, note_sample_names
from .table import Table, TypedTable, column_titles

_SUMMARY_NAME = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    transpose: bool = False,
    index: str | bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read delimited text (plain or gzip), xlsx, Parquet or .npy as samples by features.

    An option left at None is detected. One that does not apply to the file's format is ignored.

    Parameters
    ----------
    path
        The file. Its format is recognised from its content.
    transpose
        Whether the file has features in rows. The other options describe the file as it is written.
    index
        The column that names the rows: its header, "first" (or True), or "none" (or False).
    header
        Whether the table begins with a row of column names.
    delimiter
        One character, "tab", or "space" for any run of spaces and tabs.
    decimal
        "." or ",". The other mark then separates thousands.
    encoding
        The name of a Python codec, such as "cp1251".
    sheet
        The name of a sheet in a workbook.

    Returns
    -------
    DataFrame
        float64 in one block, NaN where a cell is missing, with distinct column names. The index holds
        the sample names as text, or is a RangeIndex if the file has none. `attrs["notes"]` lists, as
        sentences, what was guessed, skipped or renamed.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in two ways.

    Warns
    -----
    DataWarning
        If text columns or a row of totals were left out.
    """
    notes = Notes()
    with _naming_the_file(path):
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}.")
        table = open_table(
            Path(path).expanduser(),
            notes,
            header=header,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            sheet=sheet,
        )
        name_column = _name_column(table, index, notes)
        values, column_names = _numbers(table, _non_data_columns(table, name_column), decimal, notes)

    row_names, corner = _row_names(table, name_column)
    if row_names and _ends_in_summary(row_names[-1], values, notes):
        row_names, values = row_names[:-1], values[:-1]
    if transpose:
        values, row_names, column_names, corner = values.T, column_names, row_names, None
    features = feature_names(column_names, values.shape[1], notes)
    note_id_features(features, notes)
    samples = _sample_index(row_names, corner, len(values), notes)
    frame = pd.DataFrame(values, index=samples, columns=features, copy=False)
    frame.attrs["notes"] = notes.sentences
    frame.attrs["repeated_features"] = repeated_names(column_names or [])
    for alert in notes.alerts:
        warnings.warn(alert, DataWarning, stacklevel=2)
    return frame


def read_labels(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    header: bool | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one label for each sample, as text.

    Parameters
    ----------
    path
        A table with a column of sample names and columns of labels, or with one column of labels.
    column
        The header of the column to read. By default, the first that is not the sample names.
    header, encoding
        As for `read_table`.

    Returns
    -------
    Series
        Text, NA where a label is missing. The index and `attrs["notes"]` are as for `read_table`.
    """
    notes = Notes()
    with _naming_the_file(path):
        table = open_table(Path(path).expanduser(), notes, header=header, encoding=encoding)
        name_column = _label_name_column(table, column)
        skip = _non_data_columns(table, name_column)
        positions = [position for position in range(table.width) if position not in skip]
        titles = column_titles(table, skip)
        if column is not None and column not in titles:
            raise InputError(f"there is no label column {column!r}. The file has {name_some(titles, 20)}.")
        position = positions[0 if column is None else titles.index(column)]

    labels = [None if cell in MISSING_LABELS else cell for cell in table.column(position)]
    samples = _sample_index(*_row_names(table, name_column), len(labels), notes)
    series = pd.Series(labels, index=samples, dtype="str", name=table.names[position] if table.names else None)
    series.attrs["notes"] = notes.sentences
    return series


@contextmanager
def _naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__


def _name_column(table: Table, index: str | bool | None, notes: Notes) -> int | None:
    if index is None and isinstance(table, TypedTable) and table.first_column_is_index:
        return 0
    return choose_name_column(table.names, table.column, index, notes)


def _label_name_column(table: Table, column: str | None) -> int | None:
    if table.width == 1:
        return None
    # The notes of this choice speak of data and of an option that labels do not have.
    position = _name_column(table, None, Notes()) or 0
    title = table.names[position] if table.names else ""
    cells = table.column(position)
    # Labels repeat. In a file of several label columns and no names, the first is a label too.
    are_names = may_be_id_header(title) or len(set(cells)) > len(cells) / 2
    return position if are_names and title != column else None


def _non_data_columns(table: Table, name_column: int | None) -> list[int]:
    """The column of names, and the row numbers that pandas and R write to the left of it."""
    if name_column is None:
        return []
    has_row_numbers = table.names and table.names[0] in ("", "Unnamed: 0") and count_up(table.column(0))
    return sorted({0, name_column}) if has_row_numbers else [name_column]


def _numbers(table: Table, skip: list[int], decimal: str | None, notes: Notes) -> tuple[np.ndarray, list[str] | None]:
    """The number columns and their names."""
    values, text = table.numbers(skip, decimal, notes)
    titles = column_titles(table, skip)
    names = table.names and [name for position, name in enumerate(table.names) if position not in skip]
    values[:, text] = np.nan
    if np.isnan(values).all():
        found = name_some(title[:40] for title in column_titles(table, []))
        raise InputError(
            f"no column holds numbers; the columns are {found}. "
            f"If the cells were split wrongly, set the delimiter, as in {option('delimiter', ';')}."
        )
    if text:
        notes.alert(f"Text columns were set aside: {name_some((titles[i] for i in text), 20)}.")
    spacers = [i for i, name in enumerate(names or []) if not name and np.isnan(values[:, i]).all()]
    if dropped := sorted({*text, *spacers}):
        values = np.delete(values, dropped, axis=1)
        names = names and np.delete(np.array(names, dtype=object), dropped).tolist()
    return values, names


def _row_names(table: Table, name_column: int | None) -> tuple[list[str] | None, str | None]:
    """The names of the rows and the header above them."""
    if name_column is None or not any(names := table.column(name_column)):
        return None, None
    return names, (table.names and table.names[name_column]) or None


def _ends_in_summary(last_name: str, values: np.ndarray, notes: Notes) -> bool:
    """Whether the last row is named as the total or mean of the others, and its numbers agree."""
    if len(values) < 3 or not _SUMMARY_NAME.fullmatch(last_name):
        return False
    above, last = values[:-1], values[-1]
    with np.errstate(all="ignore"):
        total = np.nansum(above, axis=0)
        mean = total / np.sum(~np.isnan(above), axis=0)
        agrees = np.isclose(last, total, rtol=0.01, atol=0) | np.isclose(last, mean, rtol=0.01, atol=0)
    if agrees.sum() > np.sum(~np.isnan(last)) / 2:
        notes.alert(f"The last row, {last_name!r}, summarises the others and was left out.")
        return True
    notes.add(f"The last row, {last_name!r}, was read as data. If it summarises the others, delete it.")
    return False


def _sample_index(names: list[str] | None, title: str | None, count: int, notes: Notes) -> pd.Index:
    if names is None:
        return pd.RangeIndex(count)
    note_sample_names(names, notes)
    return pd.Index(names, dtype="str", name=title)
