"""Reading GWAS summary statistics."""

import csv
import gzip
import io
import os
import zlib
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from ..errors import InputError
from ..files.opening import check_size
from .formats import map_columns
from .variants import chromosome_names

MISSING = ["", "NA", "#NA", "N/A", "n/a", "#N/A", "NaN", "nan", "-nan", "."]
TEXT_FIELDS = ("id", "chromosome", "effect_allele", "other_allele", "ref", "alt", "test", "failure", "p")


def read_sumstats(path: str | os.PathLike, *, columns: dict[str, str] | None = None, n: Any = None) -> pd.DataFrame:
    """Read one GWAS, plain or gzipped, in any format listed in docs/polygenic-scores.md.

    ``columns`` maps fields to the file's headers, such as ``{"effect_allele": "EA"}``, where the format is
    not recognised. ``n`` is the sample size, or ``(cases, controls)``; it overrides the file's.

    The result has ``id``, ``chromosome``, ``position``, ``effect_allele``, ``other_allele``, ``frequency``,
    ``beta``, ``se``, ``z`` and ``n``, with NaN for what the file lacks. ``attrs`` has the ``format`` and
    the ``columns`` that were used.
    """
    path = Path(path).expanduser()
    try:
        name, mapping, fields = _read(path, columns or {})
        table = standard_table(fields, n)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is truncated or damaged.") from None
    except (OSError, UnicodeError, pd.errors.ParserError) as error:
        raise InputError(f"{path}: cannot be read as a table of text ({' '.join(str(error).split())}).") from None
    table.attrs = {"format": name, "columns": mapping}
    return table


def _open(path: Path) -> io.TextIOWrapper:
    with path.open("rb") as file:
        raw: Any = gzip.open(path) if file.read(2) == b"\x1f\x8b" else path.open("rb")  # noqa: SIM115
    wide = raw.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")
    return io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", errors="replace")


def _read(path: Path, given: dict[str, str]) -> tuple[str, dict[str, str], pd.DataFrame]:
    check_size(path)
    with _open(path) as file:
        line = next((line for line in file if line.strip() and not line.startswith(("##", "# "))), "")
        if not line:
            raise InputError("the file is empty.")
        delimiter = next((mark for mark in "\t,;" if mark in line.strip()), None)
        header = [
            cell.strip() for cell in (next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split())
        ]
        name, mapping = map_columns(header, given)
        place, last = {field: header.index(column) for field, column in mapping.items()}, len(header) - 1
        options: dict[str, Any] = {
            "sep": delimiter or r"\s+",
            "decimal": "," if delimiter == ";" else ".",
            "skipinitialspace": True,
        }
        types = {place[field]: str for field in TEXT_FIELDS if field in place}
        # Reading every column makes a row with too many cells an error. The last tells a cut row from a missing value.
        cells = pd.read_csv(
            file, header=None, names=range(len(header) + 1), dtype=types, keep_default_na=False, low_memory=False,
            na_values={at: MISSING if delimiter or at != last else [""] for at in range(len(header) + 1)}, **options,
        )  # fmt: skip
    cells = cells.dropna(how="all")
    if cells.empty:
        raise InputError("the file has a header but no rows.")
    if not isinstance(cells.index, pd.RangeIndex | type(pd.Index([0]))) or cells[len(header)].notna().any():
        raise InputError("some rows have more cells than the header.")
    if delimiter is None:
        if (short := cells[last].isna()).any():
            raise InputError(f"data row {short.idxmax() + 1} has too few cells; the file may be truncated.")
        cells[last] = cells[last].mask(cells[last].isin(MISSING))
    elif cells[last].isna().iloc[-1] and _last_line(path).count(delimiter) < last:
        raise InputError("the last row has too few cells; the file may be truncated.")
    return name, mapping, pd.DataFrame({field: cells[at] for field, at in place.items()})


def _last_line(path: Path) -> str:
    last = ""
    with _open(path) as file:
        for line in file:
            last = line if line.strip() else last
    return last


def standard_table(fields: pd.DataFrame, n: Any = None) -> pd.DataFrame:
    """From columns named by field to the form that ``read_sumstats`` returns. A failed test has no z."""
    if "test" in fields:
        fields = fields[
            fields["test"].str.strip().str.startswith("ADD", na=False) & ~fields["test"].str.contains("x", na=False)
        ]
        if fields.empty:
            raise InputError("no row has the additive test, ADD.")

    def number(field: str) -> np.ndarray:
        if field not in fields:
            return np.full(len(fields), np.nan)
        values = pd.to_numeric(fields[field], errors="coerce")
        if (bad := values.isna() & fields[field].notna()).any():
            raise InputError(
                f"{fields[field][bad].iloc[0]!r}, the {field} in data row {bad.argmax() + 1}, is not a number."
            )
        return values.to_numpy(float, na_value=np.nan)

    def text(field: str) -> pd.Series:
        return fields.get(field, pd.Series(None, fields.index)).astype("str").str.strip()

    with np.errstate(divide="ignore", invalid="ignore"):
        beta, se = number("beta"), number("se")
        beta = np.where(np.isnan(beta), np.log(number("odds_ratio")), beta)
        z = np.where(np.isnan(se) | np.isnan(beta), number("z"), beta / np.where(se > 0, se, np.nan))
        if (unknown := np.isnan(z) & np.isnan(se) & ~np.isnan(beta)).any():
            log_p = np.where(np.isnan(given := number("minus_log10_p")), _log_p(text("p")), -given * np.log(10))
            z[unknown] = (-np.sign(beta) * ndtri_exp(np.where(log_p <= 0, log_p, np.nan) - np.log(2)))[unknown]
        se = np.where(np.isnan(se) & (beta != 0), beta / z, se)
        effective = 4 / (1 / number("cases") + 1 / number("controls"))
    z[text("failure").notna().to_numpy() | (number("converged") == 0) | np.isinf(z)] = np.nan
    size = np.where(np.isnan(effective), number("n"), effective) if n is None else np.full(len(z), _sample_size(n))
    if np.isnan(size).all():
        raise InputError("there is no sample size. Give it with n= or --n: one number, or cases and controls.")
    effect, other = text("effect_allele").str.upper(), text("other_allele").str.upper()
    if "ref" in fields:
        other = text("alt").str.upper().mask(effect != text("ref").str.upper(), text("ref").str.upper())
    table = {"id": text("id"), "chromosome": chromosome_names(text("chromosome")), "position": number("position")}
    table |= {"effect_allele": effect, "other_allele": other, "frequency": number("frequency")}
    return pd.DataFrame(table | {"beta": beta, "se": se, "z": z, "n": size}).reset_index(drop=True)


def _log_p(text: pd.Series) -> np.ndarray:
    """From the digits, since a p-value such as 1.2E-400 is zero as a float."""
    parts = (
        text.str.replace(",", ".").str.extract(r"^([\d.]+)(?:[eE]([-+]?\d+))?$").apply(pd.to_numeric, errors="coerce")
    )
    return np.log(parts[0].to_numpy(float)) + np.log(10) * parts[1].fillna(0).to_numpy(float)


def _sample_size(n: Any) -> float:
    counts = list(n) if isinstance(n, list | tuple) else [n]
    if len(counts) not in (1, 2) or not all(isinstance(count, Real) and 0 < float(count) < np.inf for count in counts):
        raise InputError(f"n must be a positive number, or cases and controls, not {n!r}.")
    return float(counts[0] if len(counts) == 1 else 4 / (1 / counts[0] + 1 / counts[1]))
