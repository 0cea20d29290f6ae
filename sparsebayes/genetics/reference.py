"""An LD reference: variants and their blocks of correlations, in memory or mapped from a store on disk."""

import mmap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.ld import LD, QUANTUM
from ..data.memory import require_memory
from ..errors import InputError
from .variants import located_in

COLUMNS = ["id", "chromosome", "position", "allele_1", "allele_2", "frequency"]
FEWEST_PEOPLE = 20
_LEAST_USED = 0.5


@dataclass(repr=False)
class LDReference:
    """What ``ld_from_plink``, ``ld_from_matrices`` and ``open_ld`` return.

    ``variants`` has ``id``, ``chromosome``, ``position``, ``allele_1``, ``allele_2`` and the ``frequency`` of
    the first allele, whose counts are what is correlated. Consecutive runs of ``block_sizes`` variants are blocks.
    ``n_people`` is the number behind the correlations; where it is ``None``, they are taken as exact.
    """

    variants: pd.DataFrame
    block_sizes: np.ndarray
    values: np.ndarray  # each block's rows in turn, as 16-bit integers
    notes: list[str] = field(default_factory=list)
    source: Any = None  # a fingerprint of the genotypes
    rebuilt: Any = None  # while the genotypes are at hand: makes the LD again, for the variants of one GWAS
    n_people: int | None = None

    def suited_to(self, sumstats: pd.DataFrame) -> "LDReference":
        """Blocks hold only so many variants, so those that a GWAS lacks cut the LD between those that it has."""
        if self.rebuilt is None or len(self.block_sizes) == self.variants["chromosome"].nunique():
            return self
        if not 0 < located_in(sumstats, self.variants).mean() < _LEAST_USED:
            return self
        try:
            return self.rebuilt(sumstats)
        except InputError:  # the genotypes have been moved
            return self

    def __repr__(self) -> str:
        return f"LDReference({len(self.variants)} variants in {len(self.block_sizes)} blocks)"

    def block(self, number: int) -> np.ndarray:
        """One block's correlation matrix."""
        return self._stored(number) * QUANTUM

    def subset(self, keep: np.ndarray) -> tuple[LD, np.ndarray]:
        """The LD of the variants in a mask, and its blocks' sizes."""
        masks = np.split(keep, np.cumsum(self.block_sizes)[:-1])
        sizes, values = np.array([mask.sum() for mask in masks]), self.values
        if not keep.all():
            require_memory(np.sum(sizes**2) / 4, "The kept variants' LD", "Fit each chromosome apart.")
            values, ends = np.empty(np.sum(sizes**2), np.int16), np.cumsum(sizes**2)
            for number, mask in enumerate(masks):
                values[ends[number] - sizes[number] ** 2 : ends[number]] = (
                    self._stored(number)[mask].compress(mask, 1).ravel()
                )
                self.release()
        return LD.from_flat(np.asarray(values), sizes[sizes > 0], np.ones(sizes.sum())), sizes[sizes > 0]

    def release(self) -> None:
        """Let go of mapped pages, which would otherwise count as memory in use beside a copy."""
        if isinstance(mapping := self.values.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)

    def _stored(self, number: int) -> np.ndarray:
        start, size = np.sum(self.block_sizes[:number] ** 2), self.block_sizes[number]
        return np.asarray(self.values[start : start + size * size]).reshape(size, size)
