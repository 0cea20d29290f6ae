"""Signs that numbers are not what a model of measurements expects. A few rows and columns stand for the whole."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import Notes, name_some
from .matrix.operator import dense
from .validation import Labelled

_COLUMNS, _ROWS, _FEWEST_FEATURES = 200, 300, 5
_DWARFING = 5  # times a typical sample's distance from the middle
_CODE_NAME = re.compile(
    r"(.*[ _.-])?(f?id|iid|batch|plate|group|class|label|site|cent(re|er)|cohort|run|family|cage|well|index|order)"
    r"([ _.-]?(id|no|nr|num|number|code))?",
    re.IGNORECASE,
)


def _spread(positions: np.ndarray, most: int) -> np.ndarray:
    return positions[:: len(positions) // most + 1]


def _sampled(values: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(
        dense(values[rows][:, columns]) if sparse.issparse(values) else values[np.ix_(rows, columns)], float
    )


def note_raw_scale(data: Labelled, measured: np.ndarray, name: str, notes: Notes) -> None:
    """``measured`` has the positions of the columns that are meant to be measurements."""
    if len(measured) < 2 * _FEWEST_FEATURES:
        return
    rows = _spread(np.arange(data.values.shape[0]), _ROWS)
    cells = _sampled(data.values, rows, _spread(measured, 10 * _COLUMNS if sparse.issparse(data.values) else _COLUMNS))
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


def note_dwarfing_samples(data: Labelled, measured: np.ndarray, name: str, notes: Notes) -> None:
    n = data.values.shape[0]
    if len(measured) < _FEWEST_FEATURES or n < 4:
        return
    cells = _sampled(data.values, np.arange(n), _spread(measured, max(20, min(_COLUMNS, 2**22 // n))))
    cells = cells[:, ~np.isnan(cells[:_ROWS]).all(axis=0)]
    middle = (np.nanmedian if data.n_missing else np.median)(cells[:_ROWS], axis=0)
    squares = np.nansum((cells - middle) ** 2, axis=1) / np.maximum(np.sum(~np.isnan(cells), axis=1), 1)
    far = np.flatnonzero((squares > _DWARFING**2 * np.median(squares)) & (squares > squares.sum() / 5))
    if len(far) and np.median(squares) > 0:
        notes.add(
            f"In {name}, sample {name_some(map(data.sample, far.tolist()))} dwarfs the rest: it lies "
            f"{np.sqrt(squares.max() / np.median(squares)):.3g} times as far from the middle as a typical one, and may "
            "decide the fit. If it is a total, an annotation or a failed run, leave it out."
        )


def note_codes(data: Labelled, measured: np.ndarray, name: str, notes: Notes) -> None:
    """Whole numbers that count up, that are named as codes, or that take few values where the rest take many."""
    n = data.values.shape[0]
    if sparse.issparse(data.values) or n < 6 or len(measured) < 2:
        return
    head = np.nan_to_num(_sampled(data.values, _spread(np.arange(n), 8), measured))
    whole = measured[(head == np.round(head)).all(axis=0) & (head.any(axis=0) | (len(measured) < 100))]
    stands_out = len(whole) <= max(1, len(measured) / 10) and len(measured) >= _FEWEST_FEATURES
    suspects = []
    for column in whole.tolist():
        is_named = _CODE_NAME.fullmatch(data.feature(column)) is not None
        if not (is_named or column in (measured[0], measured[-1]) or (stands_out and len(whole) < 10)):
            continue
        levels = np.unique(np.nan_to_num(data.values[:, column].astype(float), nan=np.nanmax(data.values[:, column])))
        if len(levels) < 2 or (levels != np.round(levels)).any():
            continue
        is_serial = len(levels) == n and levels[-1] - levels[0] < 1.2 * n
        if is_named or is_serial or (stands_out and len(levels) <= min(10, n / 3)):
            suspects.append(data.feature(column))
    if suspects:
        notes.add(
            f"In {name}, feature {name_some(suspects)} looks like an identifier or a code for groups, but was fitted "
            "as a measurement. If it is not one, leave it out."
        )
