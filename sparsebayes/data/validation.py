"""Turning what a user passes into a matrix of finite numbers with names."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, name_some
from .matrix import row_blocks

LARGEST_VALUE = 1e100  # whose square, summed over any matrix, is still a float


class NotANumberError(InputError, TypeError):
    """A cell holds something else. scikit-learn expects a ``TypeError`` here."""


class Labelled(NamedTuple):
    values: Any  # a NumPy array of a real type, or SciPy CSR; may share memory with the input
    features: np.ndarray | None
    samples: np.ndarray | None

    def feature(self, position: int) -> str:
        return str(position if self.features is None else self.features[position])

    def sample(self, position: int) -> str:
        return str(position if self.samples is None else self.samples[position])

    def cell(self, row: int, column: int) -> str:
        return f"row {self.sample(row)!r}, column {self.feature(column)!r}"


def as_names(labels: pd.Index) -> np.ndarray:
    """Labels as text, with the levels of a MultiIndex joined by slashes."""
    names = ["/".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels.tolist()]
    return np.array(names, dtype=object)


def check_matrix(
    X: Any, *, name: str = "X", min_samples: int = 1, features: np.ndarray | None = None, allow_missing: bool = False
) -> Labelled:
    """Check ``X``. Where it has column labels and ``features`` is given, take those columns in that order."""
    if hasattr(X, "to_pandas"):
        X = X.to_pandas()
    if isinstance(X, pd.DataFrame):
        names = as_names(X.columns)
        if features is not None and not np.array_equal(names, features):
            X, names = X.iloc[:, match_labels(names, features, f"The columns of {name}")], features
        data = Labelled(_frame_values(X), names, as_names(X.index))
    else:
        data = Labelled(X if sparse.issparse(X) else _array_values(X, name), None, None)
    _check_shape(data.values.shape, name, min_samples)
    data = data._replace(values=_as_real(data, name))
    _check_finite(data, name, allow_missing)
    return data


def check_vector(values: Any, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Finite numbers along one axis, and their labels if they are a Series."""
    if np.ndim(values) != 1:
        raise InputError(f"{name} must have one dimension, but has shape {np.shape(values)}.")
    series = pd.Series(values)
    names = as_names(series.index) if isinstance(values, pd.Series) else None
    numbers = series.to_numpy() if series.dtype == np.float64 else pd.to_numeric(series, errors="coerce")
    if series.dtype.kind in "cmM" or not len(series):
        raise InputError(f"{name} must hold at least one real number, and nothing else.")
    numbers = np.asarray(numbers, dtype=np.float64)
    if len(bad := np.flatnonzero(~(np.abs(numbers) < LARGEST_VALUE))):
        raise InputError(
            f"{name} has {len(bad)} entries that are missing (NaN), infinite or not numbers; the first is "
            f"{str(series.iloc[bad[0]])!r} at {str(series.index[bad[0]])!r}. Drop or correct them."
        )
    return numbers, names


def match_labels(given: np.ndarray, wanted: np.ndarray, subject: str) -> np.ndarray:
    """The position in ``given`` of each wanted label."""
    given_index, wanted_index = pd.Index(given), pd.Index(wanted)
    if len(absent := wanted_index[~wanted_index.isin(given_index)]):
        recased = absent.str.casefold().isin(given_index.str.casefold()).any()
        raise InputError(
            f"{subject} lack {len(absent)} of the {len(wanted)} names needed: {name_some(absent)}."
            + " Some are there in another letter case, which counts as another name." * bool(recased)
        )
    usable = np.flatnonzero(given_index.isin(wanted_index))
    for index in (given_index[usable], wanted_index):
        if index.has_duplicates:
            repeated = name_some(index[index.duplicated()].unique())
            raise InputError(f"{subject} cannot be matched by name, because {repeated} occurs more than once.")
    return usable[given_index[usable].get_indexer(wanted_index)]


def _frame_values(frame: pd.DataFrame) -> np.ndarray:
    types = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in types):
        return frame.to_numpy()
    if all(dtype.kind in "fiub" for dtype in types):
        return frame.to_numpy(np.float64, na_value=np.nan)
    return frame.astype(object).to_numpy(na_value=np.nan)


def _array_values(X: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(X):
        return X.astype(np.float64).filled(np.nan)
    try:
        return np.asarray(X)
    except ValueError as error:
        raise InputError(f"The rows of {name} are not all of one length.") from error


def _check_shape(shape: tuple[int, ...], name: str, min_samples: int) -> None:
    if len(shape) != 2:
        raise InputError(
            f"{name} must be a table of samples by features, but has {len(shape)} dimensions. Reshape your data, "
            "or read a file with sparsebayes.read_table."
        )
    for count, least, noun in ((shape[0], min_samples, "sample"), (shape[1], 1, "feature")):
        if count < least:
            raise InputError(f"{name} has {count} {noun}(s) (shape={shape}) while a minimum of {least} is required.")


def _as_real(data: Labelled, name: str) -> Any:
    values = data.values
    if values.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {name} must hold real numbers.")
    if sparse.issparse(values):
        values = sparse.csr_array(values, dtype=np.float64)
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
        return values
    if values.dtype.kind in "fiub":
        return values.astype(np.float64) if values.dtype.itemsize > 8 else values
    if values.dtype.kind in "mM":
        raise NotANumberError(f"{name} holds dates or times, not numbers.")
    numbers = np.empty(values.shape)
    for (row, column), cell in np.ndenumerate(values):
        try:
            numbers[row, column] = np.nan if cell is None or cell is pd.NA else float(cell)
        except (TypeError, ValueError) as error:
            raise NotANumberError(
                f"{name} holds {str(cell)!r} at {data.cell(row, column)}, which is not a number ({error}). "
                "Correct the cell or drop the column."
            ) from None
    return numbers


def _check_finite(data: Labelled, name: str, allow_missing: bool) -> None:
    stored = data.values.data if sparse.issparse(data.values) else data.values
    if stored.dtype.kind != "f" or max(-float(stored.min(initial=0)), float(stored.max(initial=0))) < LARGEST_VALUE:
        return
    n_rows, n_columns = data.values.shape
    by_row, by_column = np.zeros(n_rows, int), np.zeros(n_columns, int)
    first_missing = None
    for rows in row_blocks(data.values):
        block = data.values[rows]
        block = block.toarray() if sparse.issparse(block) else block.astype(np.float64)
        if len(huge := np.argwhere(np.abs(block) >= LARGEST_VALUE)):
            row, column = huge[0]
            raise InputError(
                f"{name} holds {block[row, column]} at {data.cell(rows.start + row, column)}. Infinite values, "
                f"such as the log of zero, and values beyond {LARGEST_VALUE:g} cannot be used."
            )
        missing = np.isnan(block)
        by_row[rows], by_column = missing.sum(axis=1), by_column + missing.sum(axis=0)
        if first_missing is None and missing.any():
            row, column = np.argwhere(missing)[0]
            first_missing = data.cell(rows.start + row, column)
    if allow_missing:
        return
    for noun, empty, label in (
        ("column", by_column == n_rows, data.feature),
        ("row", by_row == n_columns, data.sample),
    ):
        if empty.any():
            names = name_some(map(label, np.flatnonzero(empty).tolist()))
            raise InputError(f"In {name}, every cell of {noun} {names} is missing (NaN). Drop each such {noun}.")
    raise InputError(
        f"{name} has {by_row.sum()} missing (NaN) cell(s), the first at {first_missing}. "
        "Drop those rows or columns, or impute the cells first."
    )
