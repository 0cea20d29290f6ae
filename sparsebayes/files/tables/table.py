"""An opened table, before its columns are sorted into names, text and numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import Notes
from .cells import SEPARATOR, Row
from .numbers import detect_decimal, parse_numbers


@dataclass
class TextTable:
    """A table whose cells are all text. `decimal` is None where the format does not settle it."""

    names: list[str] | None
    rows: list[Row]
    decimal: str | None = None
    points_may_group: bool = False

    @property
    def width(self) -> int:
        return self.rows[0].width

    def column(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def numbers(self, skip: list[int], decimal: str | None, notes: Notes) -> tuple[np.ndarray, list[int]]:
        """The values of the columns not in `skip`, and which of those hold text."""
        decimal = decimal or self.decimal or detect_decimal(self.rows, skip, self.points_may_group, notes)
        return parse_numbers(self.rows, column_titles(self, skip), skip, decimal)


@dataclass
class TypedTable:
    """A table from a format that stores numbers as numbers."""

    names: list[str] | None
    frame: pd.DataFrame
    first_column_is_index: bool = False

    @property
    def width(self) -> int:
        return self.frame.shape[1]

    def column(self, position: int) -> list[str]:
        cells = self.frame.iloc[:, position]
        return [
            "" if is_missing else str(cell).replace(SEPARATOR, "").strip()
            for cell, is_missing in zip(cells, cells.isna(), strict=True)
        ]

    def numbers(self, skip: list[int], decimal: str | None, notes: Notes) -> tuple[np.ndarray, list[int]]:
        """The values of the columns not in `skip`, and which of those hold text."""
        kept = np.delete(np.arange(self.width), skip)
        is_typed = np.array([dtype.kind in "biuf" for dtype in self.frame.dtypes])[kept]
        values = np.empty((len(self.frame), len(kept)))
        values[:, is_typed] = self.frame.iloc[:, kept[is_typed]].to_numpy(float, na_value=np.nan)
        # Categories are labels even when they are spelled with digits.
        is_category = np.array([dtype.name == "category" for dtype in self.frame.dtypes])[kept]
        values[:, is_category] = np.nan
        categories, untyped = np.flatnonzero(is_category).tolist(), np.flatnonzero(~is_typed & ~is_category)
        if not len(untyped):
            return values, categories
        cells = zip(*(self.column(position) for position in kept[untyped]), strict=True)
        rows = [Row(f"row {number}", SEPARATOR.join(row)) for number, row in enumerate(cells, 1)]
        titles = column_titles(self, skip)
        values[:, untyped], text = TextTable([titles[i] for i in untyped], rows).numbers([], decimal, notes)
        return values, sorted(untyped[text].tolist() + categories)


type Table = TextTable | TypedTable


def column_titles(table: Table, skip: list[int]) -> list[str]:
    """How messages refer to the columns not in `skip`: by name, or else by number."""
    names = table.names or [""] * table.width
    return [name or f"#{position + 1}" for position, name in enumerate(names) if position not in skip]
