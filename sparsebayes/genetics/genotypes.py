"""People's genotypes, whatever their file."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .variants import chromosome_names

MALE, FEMALE = "1", "2"


def library(name: str, files: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{files} files need {name}: install sparsebayes with its genetics extra.") from None


class Genotypes:
    """``variants`` has ``chromosome``, ``id``, ``cm``, ``position``, ``allele_1`` and ``allele_2``.

    ``people`` has ``family``, ``sample`` and ``sex``. A variant with several ALT alleles has a row for each.
    """

    def __init__(self, files: list[Path], variants: pd.DataFrame, people: pd.DataFrame) -> None:
        alleles = {name: variants[name].astype("str").str.upper() for name in ("allele_1", "allele_2")}
        self.files, self.people = files, people
        self.variants = variants.assign(chromosome=chromosome_names(variants["chromosome"]), **alleles)

    def counts(self, positions: np.ndarray, dtype: Any) -> np.ndarray:
        """Of ``allele_1``, people by variants: 0 to 2 even if haploid, or NaN. Rising positions are quickest."""
        raise NotImplementedError

    def standardized(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Centred and of unit length, with missing genotypes at their variant's mean; and the means."""
        counts = self.counts(positions, np.float32)
        missing = np.isnan(counts)
        counts[missing] = 0
        mean = counts.sum(axis=0, dtype=float) / np.maximum(len(counts) - missing.sum(axis=0), 1)
        counts -= mean.astype(np.float32)
        counts[missing] = 0
        return counts / np.maximum(np.linalg.norm(counts, axis=0), 1e-3), mean


def with_companions(stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    files = [Path(stem + suffix) for suffix in suffixes]
    if absent := [file for file in files if not file.is_file()]:
        listed = f"a {suffixes[0]}, a {suffixes[1]} and a {suffixes[2]}"
        raise InputError(f"{absent[0]} is missing. PLINK genotypes are {listed} file together.")
    return files
