"""Recognise a file by its content and open it."""

import gzip
import io
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError, Notes
from .decoding import decode_lines
from .layout import find_layout
from .messages import first_line
from .splitting import split_lines
from .table import Table, TextTable, TypedTable
from .workbooks import open_workbook

_FROM_SPREADSHEET = "Save it as xlsx or CSV from a spreadsheet program."
_FROM_PYTHON = "Load it in Python and save the table with DataFrame.to_csv() or numpy.save()."
_UNPACK = "Unpack it first."
_CONVERSIONS = {
    ".h5ad": "Convert it in Python: anndata.read_h5ad(path).to_df().to_parquet('data.parquet').",
    ".rds": "Convert it in R: write.csv(readRDS(path), 'data.csv').",
    ".mtx": "Convert it in Python: numpy.save('data.npy', scipy.io.mmread(path).toarray()).",
    **dict.fromkeys([".rda", ".rdata"], "Load it in R and save the table with write.csv()."),
    **dict.fromkeys([".xls", ".xlsb", ".ods", ".numbers"], _FROM_SPREADSHEET),
    **dict.fromkeys([".h5", ".hdf5", ".loom", ".npz", ".pkl", ".pickle", ".feather", ".json"], _FROM_PYTHON),
    **dict.fromkeys([".mat", ".sav", ".dta", ".sas7bdat"], "Export it as CSV from the program that wrote it."),
    **dict.fromkeys([".zip", ".tar", ".tgz", ".bz2", ".xz", ".zst", ".7z"], _UNPACK),
}
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": f"the file is an old or password-protected workbook. {_FROM_SPREADSHEET}",
    b"\x89HDF": f"HDF5 files are not read. {_FROM_PYTHON}",
    b"version https://git-lfs": "the file is a Git LFS pointer. Fetch the data with 'git lfs pull'.",
}


def open_table(
    path: Path,
    notes: Notes,
    *,
    header: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    content = _read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return open_workbook(content, sheet, header, decimal, notes)
    if content.startswith(b"\x93NUMPY"):
        return _open_array(content)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or content[4:5] == b"\x15"):
        return _open_parquet(content)
    for signature, message in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(message)
    lines = decode_lines(content, encoding, notes)
    del content
    rows, delimiter = split_lines(lines, delimiter)
    del lines
    names, body = find_layout(rows, header, notes)
    # Those who write decimal commas part their cells with semicolons, or else must quote the numbers.
    has_points = delimiter == "," and not any("," in row.packed for row in body)
    return TextTable(names, body, "." if has_points else None, points_may_group=delimiter == ";")


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError("this is a folder. Give the path of a table file.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _CONVERSIONS and path.exists():
        raise InputError(f"{suffix} files are not read. {_CONVERSIONS[suffix]}")
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file.") from None
    except OSError as error:
        raise InputError(f"the file cannot be opened ({error.strerror}).") from error
    try:
        while content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (EOFError, OSError, zlib.error) as error:
        raise InputError("the gzip file is cut short or damaged. Copy or download it again.") from error
    return content


def _open_array(content: bytes) -> TypedTable:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # A damaged header fails in NumPy's parser or in Python's.
        if "allow_pickle" in str(error):
            raise InputError("the array holds pickled objects, which are never loaded. Save it as floats.") from None
        raise InputError(f"the .npy file is cut short or damaged ({first_line(error)}).") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"the array holds {array.dtype.name} values. Save it as real numbers.")
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"the array has shape {array.shape}, but a table has rows and columns.")
    return TypedTable(None, pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False))


def _open_parquet(content: bytes) -> TypedTable:
    import pyarrow

    try:
        frame = pd.read_parquet(pyarrow.BufferReader(content))
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"the Parquet file cannot be read ({first_line(error)}).") from error
    if frame.empty:
        raise InputError("the file holds no data.")
    names = [_join_levels(name) for name in frame.columns]
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        return TypedTable(names, frame)
    stored_names = pd.Series([_join_levels(name) for name in frame.index])
    table = pd.concat([stored_names, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    return TypedTable([str(frame.index.name or ""), *names], table, first_column_is_index=True)


def _join_levels(name: object) -> str:
    return "_".join(map(str, name)) if isinstance(name, tuple) else str(name)
