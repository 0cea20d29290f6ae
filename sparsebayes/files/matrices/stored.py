"""A matrix as such a format stores it, and the steps from there that all share."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...data.memory import require_memory
from ...data.names import repeated_names
from ...data.table import NamedTable
from ...errors import InputError, Notes, name_some
from ..contents import Contents, Reading, chosen
from ..messages import option
from ..tables.naming import feature_names, sample_index
from ..tables.table import as_text
from ..variables import as_variable

_USUAL_KIND = "Gene Expression"


class Stored(NamedTuple):
    layout: str
    values: Any  # as written
    rows: list[str] | None
    columns: list[str] | None
    features_in_rows: bool
    kinds: list[str] | None = None  # of the features, where a file has several assays
    about: pd.DataFrame | None = None  # a row for each sample


def require_entries(count: float, shape: Any) -> None:
    require_memory(5 * count + 20 * sum(map(int, shape)), f"reading {count:,.0f} stored values", "Take fewer cells.")


def sort_matrix(stored: Stored, reading: Reading, notes: Notes) -> Contents:
    matched: set[tuple[str, str]] = set()
    values, names, masks = stored.values, [stored.rows, stored.columns], []
    for own, size, noun in zip(names, values.shape, ("rows", "columns"), strict=True):
        if own is not None and len(own) != size:
            raise InputError(f"the matrix has {size} {noun}, but there are {len(own)} names for them.")
        masks.append(chosen(own or [f"#{at + 1}" for at in range(size)], noun, reading, matched))
    usual = "rows" if stored.features_in_rows else "columns"
    notes.add(f"Recognised as {stored.layout}, with features in {usual}.")
    is_turned, about = stored.features_in_rows if reading.transpose is None else reading.transpose, stored.about
    if is_turned != stored.features_in_rows:
        notes.add(f"It was read the other way round, because of {option('transpose', is_turned)}.")
        about = None
    if stored.kinds is not None:
        masks[1 - stored.features_in_rows] &= _of_one_kind(stored.kinds, reading.modality, notes)
    if is_turned:
        values, names, masks = values.T, names[::-1], masks[::-1]
    if not (masks[0].any() and masks[1].any()):
        raise InputError("no measurement is left once the named rows and columns are set aside.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"the matrix holds {values.dtype.name} values, not real numbers.")
    values = sparse.csr_array(values, dtype=float) if sparse.issparse(values) else np.asarray(values, dtype=float)
    samples, features = (
        own and [own[at] for at in np.flatnonzero(mask)] for own, mask in zip(names, masks, strict=True)
    )
    everything = NamedTable(values, *map(pd.RangeIndex, values.shape))
    index = sample_index(samples, None, int(masks[0].sum()), notes)
    columns = pd.Index(feature_names(features, int(masks[1].sum()), notes))
    table = NamedTable(everything.rows(masks[0]).features(masks[1]).values, index, columns)
    described = {} if about is None else about[masks[0]]
    variables: dict = {str(name): partial(_variable, str(name), cells, index) for name, cells in described.items()}
    return Contents(table, notes, variables, stored.layout, repeated=repeated_names(features or []), matched=matched)


def _of_one_kind(kinds: list[str], wanted: str | None, notes: Notes) -> np.ndarray:
    """Antibodies' counts and genes' are on scales of their own, and do not belong in one table."""
    present = list(dict.fromkeys(kinds))
    if wanted is not None and wanted not in present:
        raise InputError(f"there is no modality {wanted!r}. Set modality (--modality) to one of {name_some(present)}.")
    taken = wanted or (_USUAL_KIND if _USUAL_KIND in present else present[0])
    if wanted is None and len(present) > 1:
        others = name_some(kind for kind in present if kind != taken)
        notes.add(f"Only {taken!r} was read. Set modality (--modality) to read another: {others}.")
    return np.array(kinds) == taken


def _variable(name: str, cells: pd.Series, index: pd.Index, as_numbers: bool) -> pd.Series:
    if as_numbers and cells.dtype.kind in "iuf":
        return pd.Series(cells.to_numpy(float, na_value=np.nan), index, name=name)
    return as_variable(name, as_text(cells), index, None)
