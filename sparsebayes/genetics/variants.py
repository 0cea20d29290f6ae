"""Matching variants and their alleles between two tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}


class Matches(NamedTuple):
    """For each row of the first table."""

    located: np.ndarray  # whether its ID or position is in the second
    position: np.ndarray  # there, of the variant with its alleles; else -1
    sign: np.ndarray  # 1 if its effect allele is that variant's allele_1, else -1
    ambiguous: np.ndarray  # A/T or C/G, for which the sign assumes the same strand


def chromosome_names(names: pd.Series) -> pd.Series:
    """``chr1`` and ``01`` are ``1``, and ``23`` is ``X``."""
    spelled = {
        name: str(name).upper().removeprefix("CHR").removesuffix(".0").lstrip("0") or "0"
        for name in names.dropna().unique()
    }
    return names.map(
        {name: {"23": "X", "24": "Y", "26": "MT", "M": "MT"}.get(s, s) for name, s in spelled.items()}
    ).astype("str")


def match_variants(table: pd.DataFrame, variants: pd.DataFrame) -> Matches:
    """Match by ID, else by position, and then by alleles: as given, swapped, or on the other strand."""
    rows, others = table.assign(row=np.arange(len(table))), variants.assign(at=np.arange(len(variants)))
    by_id = rows[["row", "id"]].dropna().merge(others.loc[others["id"] != ".", ["at", "id"]], on="id")
    place = ["chromosome", "position"]
    rest = (
        rows.loc[~np.isin(rows["row"], by_id["row"]), ["row", *place]]
        .dropna()
        .astype({"position": int, "chromosome": "str"})
    )
    pairs = pd.concat([by_id, rest.merge(others[["at", *place]], on=place)])
    row, at = (pairs[name].to_numpy(int) for name in ("row", "at"))
    effect, other = (table[name].iloc[row].reset_index(drop=True) for name in ("effect_allele", "other_allele"))
    first, second = (variants[name].iloc[at].reset_index(drop=True) for name in ("allele_1", "allele_2"))
    flipped = first.map(_COMPLEMENT).astype("str"), second.map(_COMPLEMENT).astype("str")
    readings = [(first, second), (second, first), flipped, flipped[::-1]]
    fits = np.stack([(effect == a) & ((other == b) | other.isna()) for a, b in readings], axis=1)
    reading = np.where(fits.any(axis=1), fits.argmax(axis=1), len(readings))
    # Of several variants in one place, the one that needs no change of strand is written last, and wins.
    order = np.argsort(-reading, kind="stable")
    order = order[reading[order] < len(readings)]
    position, sign, ambiguous = np.full(len(table), -1), np.ones(len(table)), np.zeros(len(table), dtype=bool)
    position[row[order]], sign[row[order]] = at[order], 1 - 2 * (reading[order] % 2)
    ambiguous[row[order]] = (flipped[0] == second).to_numpy()[order]
    return Matches(np.isin(np.arange(len(table)), row), position, sign, ambiguous)
