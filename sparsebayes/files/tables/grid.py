"""A table's rows and columns seen alike, so that one rule serves a file in either orientation."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import Notes
from ..contents import Reading, chosen, parts_of
from .cells import count_up
from .naming import choose_name_column, squash
from .table import Table, TypedTable


@dataclass(eq=False)
class Axis:
    """The rows or the columns. A line is one of them, and has a cell for each line of the other axis."""

    noun: str
    names: list[str] | None
    is_data: np.ndarray
    cells: Callable[[int], list[str]]
    title: str = ""  # the cell at the corner
    about: list[int] = field(default_factory=list)  # lines that were set aside, and that describe the other axis
    insisted: Collection[str] = ()  # names that the user asked to keep
    is_renamable: bool = True

    @cached_property
    def places(self) -> dict[str, int]:
        """The first line of each name, without case or punctuation."""
        return {squash(name): at for at, name in reversed(list(enumerate(self.names or ())))}

    @property
    def data(self) -> np.ndarray:
        return np.flatnonzero(self.is_data)

    @property
    def data_names(self) -> list[str] | None:
        return None if self.names is None else [self.names[at] for at in self.data]

    def has(self, *keys: str) -> bool:
        return all(key in self.places or key == squash(self.title) for key in keys)

    def line(self, key: str) -> list[str] | None:
        return self.cells(self.places[key]) if key in self.places else None

    def name(self, position: int) -> str:
        return (self.names and self.names[position]) or f"#{position + 1}"

    def set_aside(self, positions: Iterable[int]) -> list[str]:
        """Returns the names of those that were data until now."""
        moved = sorted(at for at in set(positions) if self.is_data[at] and self.name(at) not in self.insisted)
        self.is_data[moved] = False
        self.about += moved
        return list(map(self.name, moved))

    def set_aside_named(self, *keys: str) -> list[str]:
        return self.set_aside(self.places[key] for key in keys if key in self.places)

    def rename(self, names: list[str] | None) -> None:
        if names is not None and self.is_renamable:
            self.names = names
            vars(self).pop("places", None)


def find_axes(table: Table, reading: Reading, notes: Notes) -> tuple[Axis, Axis]:
    """The rows and the columns. The column of names is not data, nor are the row numbers to its left."""
    at, is_data = name_column(table, reading.index, notes), np.ones(table.width, dtype=bool)
    is_data[non_data_columns(table, at)] = False
    names = None if at is None else table.column(at)
    title = table.names[at] if table.names and at is not None else ""
    rows = Axis("rows", names if names and any(names) else None, np.ones(table.height, dtype=bool), table.row, title)
    rows.is_renamable = reading.index is None
    return rows, Axis("columns", table.names, is_data, table.column, title)


def apply_patterns(axis: Axis, reading: Reading, matched: set[tuple[str, str]]) -> None:
    if reading.patterns(f"keep_{axis.noun}") or reading.patterns(f"drop_{axis.noun}"):
        kept = chosen([axis.name(at) for at in range(len(axis.is_data))], axis.noun, reading, matched)
        axis.set_aside(np.flatnonzero(~kept).tolist())
        axis.insisted = {part for pattern in reading.patterns(f"keep_{axis.noun}") for part in parts_of(pattern)}


def name_column(table: Table, index: str | bool | None, notes: Notes) -> int | None:
    if index is None and (table.preamble or (isinstance(table, TypedTable) and table.first_column_is_index)):
        return 0
    return choose_name_column(table.names, table.column, index, notes)


def non_data_columns(table: Table, name_column: int | None) -> list[int]:
    """The column of names, and the row numbers that pandas and R write to the left of it."""
    if name_column is None:
        return []
    has_row_numbers = table.names and table.names[0] in ("", "Unnamed: 0") and count_up(table.column(0))
    return sorted({0, name_column}) if has_row_numbers else [name_column]
