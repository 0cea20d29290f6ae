"""Checks that the data look like measurements on a sensible scale. Each looks at a subset of the rows and columns.

In each check, ``measured`` has the positions of the columns that are meant to be measurements.
"""

import re

import numpy as np

from ..errors import Notes, name_some
from .arrays import DenseOrSparse, is_sparse
from .matrix.operator import dense
from .validation import Labelled

_MAX_COLUMNS, _MAX_ROWS, _MIN_FEATURES = 200, 300, 5
_OUTLIER_DISTANCE = 5  # an outlier is this many times as far from the median as a typical sample
_CODE_NAME = re.compile(
    r"(.*[ _.-])?(f?id|iid|batch|plate|group|class|label|site|cent(re|er)|cohort|run|family|cage|well|index|order)"
    r"([ _.-]?(id|no|nr|num|number|code))?",
    re.IGNORECASE,
)


def _evenly_spaced(positions: np.ndarray, max_count: int) -> np.ndarray:
    return positions[:: len(positions) // max_count + 1]


def _submatrix(values: DenseOrSparse, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(dense(values[rows][:, columns]) if is_sparse(values) else values[np.ix_(rows, columns)], float)


def note_raw_scale(data: Labelled, measured: np.ndarray, name: str, notes: Notes) -> None:
    """Add a note if the values look like raw counts or intensities that have not been normalised."""
    if len(measured) < 2 * _MIN_FEATURES:
        return
    rows = _evenly_spaced(np.arange(data.values.shape[0]), _MAX_ROWS)
    cells = _submatrix(
        data.values, rows, _evenly_spaced(measured, 10 * _MAX_COLUMNS if is_sparse(data.values) else _MAX_COLUMNS)
    )
    if (cells < 0).any() or not len(positive := cells[cells > 0]):
        return
    # Counts are whole and some are small. Genotypes, scores and logs span little, and have no long tail.
    if not positive.min() < 1000 or positive.max() < 10 or (positive != np.round(positive)).any():
        if positive.max() > 100 and np.mean(positive) > (1.5 if positive.min() > 1000 else 3) * np.median(positive):
            notes.add(
                f"{name} looks like raw intensities or abundances, whose largest features will rule the fit. "
                "normalize='log' takes their logs, and normalize='clr' suits shares of a whole."
            )
    elif positive.max() > 100 or positive.max() > 4 * np.median(positive):
        notes.add(
            f"{name} looks like raw counts, so the fit may find mostly sequencing depth and the most abundant "
            "features. normalize='counts' corrects for both; for rounded intensities, use normalize='log'."
        )


def note_outlying_samples(data: Labelled, measured: np.ndarray, name: str, notes: Notes) -> None:
    """Add a note if a sample is far from the median, and alone makes over a fifth of the total sum of squares."""
    n = data.values.shape[0]
    if len(measured) < _MIN_FEATURES or n < 4:
        return
    cells = _submatrix(data.values, np.arange(n), _evenly_spaced(measured, max(20, min(_MAX_COLUMNS, 2**22 // n))))
    cells = cells[:, ~np.isnan(cells[:_MAX_ROWS]).all(axis=0)]
    median = (np.nanmedian if data.n_missing else np.median)(cells[:_MAX_ROWS], axis=0)
    squares = np.nansum((cells - median) ** 2, axis=1) / np.maximum(np.sum(~np.isnan(cells), axis=1), 1)
    outliers = np.flatnonzero((squares > _OUTLIER_DISTANCE**2 * np.median(squares)) & (squares > squares.sum() / 5))
    if len(outliers) and np.median(squares) > 0:
        notes.add(
            f"In {name}, sample {name_some(map(data.sample, outliers.tolist()))} dwarfs the rest: it lies "
            f"{np.sqrt(squares.max() / np.median(squares)):.3g} times as far from the middle as a typical one, and may "
            "decide the fit. If it is a total, an annotation or a failed run, leave it out."
        )


def note_codes(data: Labelled, measured: np.ndarray, name: str, notes: Notes) -> None:
    """Add a note if a column looks like an identifier or a group code.

    Such a column holds integers, and counts up, is named like a code, or has few values where other columns have many.
    """
    n = data.values.shape[0]
    if is_sparse(data.values) or n < 6 or len(measured) < 2:
        return
    head = np.nan_to_num(_submatrix(data.values, _evenly_spaced(np.arange(n), 8), measured))
    integer_columns = measured[(head == np.round(head)).all(axis=0) & (head.any(axis=0) | (len(measured) < 100))]
    integers_are_rare = len(integer_columns) <= max(1, len(measured) / 10) and len(measured) >= _MIN_FEATURES
    suspects = []
    for column in integer_columns.tolist():
        is_named = _CODE_NAME.fullmatch(data.feature(column)) is not None
        if not (is_named or column in (measured[0], measured[-1]) or (integers_are_rare and len(integer_columns) < 10)):
            continue
        levels = np.unique(np.nan_to_num(data.values[:, column].astype(float), nan=np.nanmax(data.values[:, column])))
        if len(levels) < 2 or (levels != np.round(levels)).any():
            continue
        is_serial = len(levels) == n and levels[-1] - levels[0] < 1.2 * n
        if is_named or is_serial or (integers_are_rare and len(levels) <= min(10, n / 3)):
            suspects.append(data.feature(column))
    if suspects:
        notes.add(
            f"In {name}, feature {name_some(suspects)} looks like an identifier or a code for groups, but was fitted "
            "as a measurement. If it is not one, leave it out."
        )
