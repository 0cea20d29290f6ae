"""An LD reference: variants and their blocks of correlations, in memory or mapped from a store on disk."""

import json
import mmap
import os
import secrets
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.ld import LD, QUANTUM
from ..data.memory import require_memory
from ..errors import InputError
from .variants import located_in

STORE_VERSION = 1
_LEAST_USED = 0.5
_MOST_GUESSED = 5000  # people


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


def assemble(
    blocks: Iterable[tuple[pd.DataFrame, np.ndarray]],
    store: Any,
    notes: list[str],
    source: Any = None,
    n_people: int | None = None,
) -> LDReference:
    """Quantise blocks as they come. A store is written under another name, and renamed only when whole."""
    tables = []

    def quantised() -> Iterable[np.ndarray]:
        for variants, block in blocks:
            tables.append(variants)
            yield np.rint(np.clip(block, -1, 1) / QUANTUM).astype("<i2").ravel()

    if store is None:
        values = np.concatenate(list(quantised()))
        return LDReference(
            pd.concat(tables, ignore_index=True),
            np.array(list(map(len, tables))),
            values,
            notes,
            source,
            n_people=n_people,
        )
    if (store := Path(store).expanduser()).exists() and (not store.is_dir() or any(store.iterdir())):
        raise InputError(f"{store} exists, and is not a store of these genotypes. Delete it, or choose another place.")
    (partial := store.resolve().with_name(f".{store.name}.{secrets.token_hex(4)}.partial")).mkdir(parents=True)
    try:
        with (partial / "ld.int16").open("wb") as file:
            file.writelines(map(memoryview, quantised()))  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        pd.concat(tables, ignore_index=True).to_parquet(partial / "variants.parquet")
        facts = {"format": STORE_VERSION, "block_sizes": list(map(len, tables)), "notes": notes, "source": source}
        (partial / "store.json").write_text(json.dumps(facts | {"n_people": n_people}))
        partial.replace(store)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return open_ld(store)


def open_ld(store: str | os.PathLike) -> LDReference:
    """Map an LD store into memory."""
    store = Path(store).expanduser()
    try:
        facts = json.loads((store / "store.json").read_text())
        if facts["format"] > STORE_VERSION:
            raise InputError(f"{store} has format version {facts['format']}. Upgrade sparsebayes to read it.")
        sizes, variants = np.array(facts["block_sizes"]), pd.read_parquet(store / "variants.parquet")
        values = np.memmap(store / "ld.int16", "<i2", "r")
        if len(values) != np.sum(sizes**2) or len(variants) != sizes.sum():
            raise ValueError("its files are truncated, or do not belong together")
        if (n_people := facts.get("n_people")) is None and facts["source"]:
            n_people = _people_behind(variants["frequency"].to_numpy(float))
        return LDReference(variants, sizes, values, facts["notes"], facts["source"], n_people=n_people)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{store} is not a whole LD store ({error}). Delete it and build it again.") from None


def _people_behind(frequency: np.ndarray) -> int | None:
    """For a store that does not say: frequencies among n people with no gaps are whole multiples of 1 / 2n."""
    if len(distinct := np.unique(frequency[(frequency > 0) & (frequency < 1)])) < 20:
        return None
    chosen = frequency[frequency > 0][:: len(frequency) // 500 + 1]
    counts = np.arange(10, _MOST_GUESSED + 1)
    # Rare alleles lie near a multiple of anything, so the match must be close.
    alleles = 2 * counts[:, None] * np.append(chosen, distinct[:: len(distinct) // 500 + 1])
    on_grid = np.mean(np.abs(alleles - np.rint(alleles)) < 2e-3, axis=1)
    return int(counts[np.argmax(on_grid > 0.9 * on_grid.max())]) if on_grid.max() > 0.1 else None
