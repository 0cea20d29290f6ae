"""A quick way through large text that is regular: ASCII, a header, then rows of a name and plain numbers.

The usual rules judge its first and last lines, and Arrow's reader vouches for the rest. Any doubt gives the file back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ...errors import InputError, Notes
from .cells import Row, is_missing, is_word
from .numbers import ROWS_READ_IN_FULL, Parsed, detect_decimal
from .splitting import COMMENT_MARKS, split_lines
from .table import TextTable

SMALLEST = 2**21  # bytes
_JUDGED_LINES, _WIDEST = 120, 30_000


class _Lines(Sequence):
    """Rows that are split only when they are looked at."""

    def __init__(self, content: bytes, ends: list[int], first: int, delimiter: str) -> None:
        self._content, self._ends, self._first, self._delimiter = content, ends, first, delimiter

    def __len__(self) -> int:
        return len(self._ends) - self._first

    def __getitem__(self, position: Any) -> Any:
        at = range(self._first, len(self._ends))[position]
        line = self._content[self._ends[at - 1] + 1 : self._ends[at]].decode().rstrip("\r")
        return Row(f"line {at + 1}", split_lines([line], self._delimiter)[0][0].packed)


@dataclass(kw_only=True)
class RegularTable(TextTable):
    texts: dict[int, list[str]]  # the first column, and any other with words
    values: np.ndarray  # of the rest

    def column(self, position: int) -> list[str]:
        return list(self.texts[position]) if position in self.texts else super().column(position)

    def decimal_mark(self, rows: np.ndarray, columns: np.ndarray, notes: Notes) -> str:
        if any("," in cell for at in self.texts.keys() & columns.tolist() for cell in self.texts[at]):
            return super().decimal_mark(rows, columns, notes)
        skip = np.delete(np.arange(self.width), columns).tolist()
        return self.decimal or detect_decimal((self.rows[at] for at in rows[:ROWS_READ_IN_FULL]), skip, False, notes)

    def numbers(self, rows: np.ndarray, columns: np.ndarray, decimal: str) -> Parsed:
        if decimal != ".":
            return super().numbers(rows, columns, decimal)
        numeric, is_word = np.delete(np.arange(self.width), list(self.texts)), np.zeros((len(rows), len(columns)), bool)
        if len(rows) == self.height and np.array_equal(columns, numeric):
            return Parsed(self.values, is_word)
        values = self.values[np.ix_(rows, np.searchsorted(numeric, columns).clip(max=len(numeric) - 1))]
        for place in np.flatnonzero(~np.isin(columns, numeric)):
            cells = TextTable(None, [Row("", cell) for cell in self.texts[columns[place]]])
            values[:, [place]], is_word[:, [place]] = cells.numbers(rows, np.array([0]), decimal)
        return Parsed(values, is_word)


def open_regular(
    content: bytes, as_table: Callable[[list[str], Notes], tuple[TextTable, str]], notes: Notes
) -> TextTable | None:
    """``as_table`` is the usual way from lines to a table and its delimiter."""
    if (
        len(content) < SMALLEST
        or b"\0" in content
        or not content.isascii()
        or len(ends := _line_ends(content)) < 4 * _JUDGED_LINES
    ):
        return None
    ends_only = content[: ends[_JUDGED_LINES]] + content[ends[-_JUDGED_LINES] : ends[-1]]
    lines = ends_only.decode().replace("\r\n", "\n").removesuffix("\r").split("\n")
    try:
        judged, delimiter = as_table(lines, own := Notes())
    except InputError:
        return None
    first = len(lines) - judged.height
    if judged.preamble or not first or judged.rows[0].place != f"line {first + 1}" or delimiter not in "\t,":
        return None
    has_words = [any(map(is_word, cells)) for cells in zip(*(row.cells for row in judged.rows[:2]), strict=True)]
    worded = [at for at, found in enumerate(has_words) if found or at == 0]
    if (
        not len(worded) < judged.width <= _WIDEST
        or (read := _read(content, ends[first - 1] + 1, delimiter, judged.width, worded)) is None
    ):
        return None
    texts, values = read
    if len(values) != len(ends) - first or any(is_missing(name) or name.startswith(COMMENT_MARKS) for name in texts[0]):
        return None
    if any('"' in cell for cells in texts.values() for cell in cells):
        return None
    notes.sentences += own.sentences
    rows: Any = _Lines(content, ends, first, delimiter)
    return RegularTable(judged.names, rows, judged.decimal, texts=texts, values=values)


def _line_ends(content: bytes) -> list[int]:
    ends, at = [], -1
    while (at := content.find(b"\n", at + 1)) >= 0:
        ends.append(at)
    return ends if content.endswith(b"\n") else [*ends, len(content)]


def _read(content: bytes, start: int, delimiter: str, width: int, worded: list[int]) -> tuple[dict, np.ndarray] | None:
    names = list(map(str, range(width)))
    types = dict.fromkeys(names, pa.float64()) | {str(at): pa.string() for at in worded}
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            csv.ReadOptions(column_names=names, block_size=max(2**22, 2**10 * width)),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=["", "NA", "N/A", "#N/A", "null", "."]),
        )
    except pa.ArrowInvalid:
        return None
    values, done = np.empty((len(table), width - len(worded)), order="F"), 0
    for batch in table.drop_columns(list(map(str, worded))).to_batches():
        values[done : done + len(batch)] = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
        done += len(batch)
    return {at: [cell.strip() for cell in table[at].to_pylist()] for at in worded}, values
