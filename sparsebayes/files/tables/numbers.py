"""Rows of text to a matrix of numbers."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...errors import InputError, Notes
from .cells import SEPARATOR, SWAP_MARKS, Row, is_number, to_number
from .messages import option, quote


def detect_decimal(rows: Iterable[Row], skip: list[int], points_may_group: bool, notes: Notes) -> str:
    """The decimal mark, from the first cell that is a number under only one of the two."""
    doubtful: dict[str, str] = {}
    for row in rows:
        if "." not in row.packed and "," not in row.packed:
            continue
        for cell in _without(row.packed, skip):
            if ("." in cell or "," in cell) and is_number(cell):
                if to_number(cell, ",") is None:
                    return "."
                if to_number(cell, ".") is None:
                    notes.add(f"Commas were read as decimal marks, as in {quote(cell)} on {row.place}.")
                    return ","
                doubtful.setdefault("," if "," in cell else ".", f"{quote(cell)} on {row.place}")
    if example := doubtful.get(",") or (points_may_group and doubtful.get(".")):
        raise InputError(
            f"the mark in {example} could be a decimal mark or a thousands separator. "
            f"Set {option('decimal', '.')} or {option('decimal', ',')}."
        )
    if doubtful:
        notes.add(
            f"Points were read as decimal marks, as in {doubtful['.']}. "
            f"If they separate thousands, set {option('decimal', ',')}."
        )
    return "."


def parse_numbers(rows: list[Row], names: list[str], skip: list[int], decimal: str) -> tuple[np.ndarray, list[int]]:
    """The values of the columns not in `skip`, which `names` names, and which of those hold text."""
    values = np.empty((len(rows), len(names)))
    words: defaultdict[int, list[str]] = defaultdict(list)
    first_word_at: dict[int, int] = {}
    for position, row in enumerate(rows):
        # float() would read the name "1_2" as twelve.
        packed = row.packed.replace("_", "?")
        cells = _without(_with_decimal_points(packed) if decimal == "," else packed, skip)
        parsed: list[float] = []
        remaining = map(float, cells)
        # Plain numbers are converted at C speed. After any other cell, the same iterator carries on.
        while len(parsed) < len(cells):
            try:
                parsed.extend(remaining)
            except ValueError:
                column = len(parsed)
                value = to_number(cells[column])
                if value is None:
                    words[column].append(cells[column].strip())
                    first_word_at.setdefault(column, position)
                parsed.append(math.nan if value is None else value)
        values[position] = np.fromiter(parsed, float, len(parsed))

    kept = np.delete(np.arange(len(names) + len(skip)), skip)
    for column, position in first_word_at.items():
        if not _is_text_column(words[column], int(np.isfinite(values[:, column]).sum())):
            row = rows[position]
            whole_row = len(names) > 1 and bool(np.isnan(values[position]).all())
            raise _stray_word(row, names[column], row.cell(kept[column]), decimal, whole_row)
    return values, sorted(words)


def _with_decimal_points(packed: str) -> str:
    # A lone "." stands for a missing value, and must not turn into a lone ",".
    if "." not in packed:
        return packed.replace(",", ".")
    return SEPARATOR.join("" if cell.strip() == "." else cell.translate(SWAP_MARKS) for cell in packed.split(SEPARATOR))


def _without(packed: str, skip: list[int]) -> list[str]:
    cells = packed.split(SEPARATOR)
    for column in sorted(skip, reverse=True):
        del cells[column]
    return cells


def _is_text_column(words: list[str], number_count: int) -> bool:
    if all(map(is_number, words)):  # Numbers with the other decimal mark.
        return False
    # One word over and over, or "<0.1", marks failed measurements, however many there are.
    are_flags = len(set(words)) == 1 or all(word.startswith(("<", ">")) for word in words)
    return number_count == 0 or (len(words) > number_count and not are_flags)


def _stray_word(row: Row, name: str, word: str, decimal: str, whole_row: bool) -> InputError:
    if is_number(word):
        fix = f"The decimal mark is {decimal!r}: use one mark throughout, or set decimal (--decimal)."
    elif whole_row:
        fix = "If that row holds units, labels or a second header, delete it."
    else:
        fix = "Correct it, write NA if it is missing, or delete the column if it is not data."
    return InputError(f"{row.place}, column {quote(name)}: {quote(word)} is not a number. {fix}")
