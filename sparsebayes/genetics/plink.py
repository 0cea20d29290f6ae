"""PLINK 1 genotypes: reading them in chunks, and scoring people."""

import os
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from .variants import chromosome_names, match_variants

CHUNK_CELLS = 2**24
LEAST_SCORED = 0.5  # the share of a score's variants that must be found


def bed_reader() -> Any:
    try:
        return import_module("bed_reader")
    except ImportError:
        raise InputError("PLINK files need bed-reader: install sparsebayes with its genetics extra.") from None


class Genotypes:
    """Counts of each variant's ``allele_1``."""

    def __init__(self, path: str | os.PathLike) -> None:
        open_bed = bed_reader().open_bed
        stem = str(Path(path).expanduser()).removesuffix(".bed")
        self.files = [Path(stem + suffix) for suffix in (".bed", ".bim", ".fam")]
        if absent := [file for file in self.files if not file.is_file()]:
            raise InputError(f"{absent[0]} is missing. PLINK genotypes are a .bed, a .bim and a .fam file together.")
        try:
            names = ["chromosome", "id", "cm", "position", "allele_1", "allele_2"]
            types = dict.fromkeys(names, "str") | {"cm": "float64", "position": "int64"}
            options: dict[str, Any] = {"sep": r"\s+", "header": None, "keep_default_na": False}
            self.variants = pd.read_csv(self.files[1], names=names, dtype=types, index_col=False, **options)
            self.people = pd.Index(pd.read_csv(self.files[2], dtype=str, **options)[1], name="sample")
        except (ValueError, KeyError) as error:
            raise InputError(f"{stem}.bim or .fam cannot be read ({' '.join(str(error).split())}).") from None
        self.variants["chromosome"] = chromosome_names(self.variants["chromosome"])
        for allele in names[-2:]:
            self.variants[allele] = self.variants[allele].str.upper()
        expected = 3 + len(self.variants) * -(-len(self.people) // 4)
        if (size := self.files[0].stat().st_size) != expected:
            raise InputError(
                f"{self.files[0]} has {size} bytes where its .bim and .fam imply {expected}: one is truncated."
            )
        try:
            self._bed = open_bed(self.files[0], iid_count=len(self.people), sid_count=len(self.variants), count_A1=True)
        except ValueError as error:
            raise InputError(f"{self.files[0]} is not a PLINK 1 .bed file ({error}).") from None

    def centred(self, positions: np.ndarray, dtype: Any = np.float32) -> tuple[np.ndarray, np.ndarray]:
        """People by variants, less each variant's mean, with missing genotypes at that mean; and the means."""
        counts = self._bed.read(np.s_[:, positions], dtype=dtype)
        missing = np.isnan(counts)
        counts[missing] = 0
        mean = counts.sum(axis=0, dtype=float) / np.maximum(len(counts) - missing.sum(axis=0), 1)
        counts -= mean.astype(dtype)
        counts[missing] = 0
        return counts, mean


def open_all(paths: Any) -> list[Genotypes]:
    """One file, or a list such as one for each chromosome."""
    files = [Genotypes(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not files:
        raise InputError("No PLINK file was given.")
    return files


def score_people(weights: pd.DataFrame, paths: Any) -> pd.Series:
    """The sum of weight times the count of the effect allele, with a missing genotype at twice its frequency."""
    files = open_all(paths)
    scores, unused = np.zeros(len(files[0].people)), np.ones(len(weights), dtype=bool)
    for file in files:
        if not file.people.equals(files[0].people):
            raise InputError(f"{file.files[2]} and {files[0].files[2]} do not list the same people in the same order.")
        matches = match_variants(weights, file.variants)
        found = np.flatnonzero((matches.position >= 0) & unused)
        unused[found] = False
        for rows in np.array_split(found, len(found) * len(scores) // CHUNK_CELLS + 1) if len(found) else []:
            (centred, mean), weight, sign = (
                file.centred(matches.position[rows], np.float64),
                weights["weight"].to_numpy()[rows],
                matches.sign[rows],
            )
            scores += centred @ (weight * sign) + weight @ np.where(sign > 0, mean, 2 - mean)
    message = f"{unused.sum()} of the score's {len(weights)} variants are not in the genotypes"
    if unused.mean() > 1 - LEAST_SCORED:
        raise InputError(f"{message}. Give every chromosome, and check the genome build.")
    if unused.any():
        warnings.warn(f"{message}, and were left out.", DataWarning, stacklevel=3)
    return pd.Series(scores, files[0].people, name="score")
