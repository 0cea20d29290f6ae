"""Making an LD reference from genotypes or from a user's matrices."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.ld import check_block, is_block_list
from ..data.matrix.operator import dense
from ..data.validation import as_names, match_labels
from ..errors import DataWarning, InputError, name_some
from .genotypes import Genotypes
from .opening import open_all
from .reference import LDReference, assemble, open_ld
from .standard import standard_table
from .variants import chromosome_names, located_in

LARGEST_BLOCK, WINDOW = 1500, 300  # variants
# Correlations are multiplied by SHRINKAGE * exp(-DECAY * centimorgans), which keeps a block positive definite.
# The decay is Wen and Stephens's, for a population of 11,400 and a map made from 183 people.
SHRINKAGE, DECAY = 0.95, 4 * 11_400 / (2 * 183) / 100
GIVEN_SHRINKAGE = 0.99  # of a user's matrices, to outweigh rounding to 16 bits
COLUMNS = ["id", "chromosome", "position", "allele_1", "allele_2", "frequency"]
FEWEST_PEOPLE = 20
NO_MAP = "The reference has no genetic map, so a megabase counts as a centimorgan."


def ld_from_plink(
    bed_path: Any, store: str | os.PathLike | None = None, *, sumstats: pd.DataFrame | None = None
) -> LDReference:
    """Regularised LD in blocks, from one ``.bed``, ``.pgen`` or VCF file, or a list with whole chromosomes in each.

    With ``store``, a folder, the LD is built once and memory-mapped from then on. Use one for a whole genome.
    Given ``sumstats``, only their variants are used, so that blocks reach further.
    """
    files = open_all(bed_path)
    chromosomes = pd.Index([name for file in files for name in file.variants["chromosome"].unique()])
    if chromosomes.has_duplicates:
        raise InputError(f"Chromosome {name_some(chromosomes[chromosomes.duplicated()])} is in more than one file.")
    if (n_people := min(len(file.people) for file in files)) < FEWEST_PEOPLE:
        raise InputError(f"An LD reference needs at least {FEWEST_PEOPLE} people, and is better with hundreds.")
    paths, used = [path for file in files for path in file.files[:2]], [_used(file, sumstats) for file in files]
    if not any(mask.any() for mask in used):
        raise InputError("No variant of the GWAS is in the reference, by ID or by position. Check the genome build.")
    # A store of every variant serves any GWAS.
    if sumstats is not None and (whole := _stored(store, paths)) is not None:
        return whole
    notes = [NO_MAP] * any(not file.variants["cm"].any() for file in files)
    choice = b"" if all(mask.all() for mask in used) else np.packbits(np.concatenate(used)).tobytes()
    reference = built_from(
        paths, store, lambda source: assemble(_blocks(files, used), store, notes, source, n_people), choice
    )
    return replace(reference, rebuilt=partial(_rebuilt, bed_path)) if sumstats is None and store is None else reference


def _rebuilt(paths: Any, sumstats: pd.DataFrame) -> LDReference:
    return ld_from_plink(paths, sumstats=sumstats)


def _used(file: Genotypes, sumstats: pd.DataFrame | None) -> np.ndarray:
    if sumstats is None:
        return np.ones(len(file.variants), dtype=bool)
    return located_in(standard_table(sumstats, n=1), file.variants)


def built_from(paths: list[Path], store: Any, build: Callable[[Any], LDReference], choice: bytes = b"") -> LDReference:
    """The store, if it was made from these files and this ``choice`` of their variants."""
    source = None if store is None else _fingerprint(paths, choice)
    return _stored(store, paths, source) or build(source)


def _stored(store: Any, paths: list[Path], source: str | None = None) -> LDReference | None:
    if store is None or not Path(store, "store.json").expanduser().exists():
        return None
    return built if (built := open_ld(store)).source == (source or _fingerprint(paths)) else None


def _fingerprint(paths: list[Path], choice: bytes = b"") -> str:
    digest = hashlib.sha256(choice)
    for path in paths:
        with path.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _blocks(files: list[Genotypes], used: list[np.ndarray]) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    for file, mask in zip(files, used, strict=True):
        for _, variants in file.variants[mask].groupby("chromosome", sort=False):
            variants = variants.sort_values("position", kind="stable")
            cm = variants["cm"].to_numpy() if variants["cm"].any() else variants["position"].to_numpy() / 1e6
            positions = variants.index.to_numpy()
            for part in np.split(np.arange(len(variants)), choose_cuts(_cut_costs(file, positions))):
                standard, mean = standardized(file, positions[part])
                distance = (cm[part] - cm[part[0]]).astype(np.float32)
                block = standard.T @ standard * SHRINKAGE * np.exp(-DECAY * np.abs(distance[:, None] - distance))
                np.fill_diagonal(block, 1.0)
                # A variant that never varies is marked by a frequency of zero.
                yield variants.iloc[part].assign(frequency=mean / 2 * standard.any(axis=0))[COLUMNS], block


def standardized(file: Genotypes, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred, mean = file.centred(positions)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-3), mean


def _cut_costs(file: Genotypes, positions: np.ndarray) -> np.ndarray:
    """For each place, the squared correlations beyond chance that a cut just before it would lose."""
    change, chance = np.zeros(len(positions) + 1), 4 / len(file.people)
    for start in range(0, len(positions), WINDOW):
        standard, _ = standardized(file, positions[start : start + 2 * WINDOW])
        squares = np.triu(np.maximum((standard[:, :WINDOW].T @ standard) ** 2 - chance, 0.0), 1)
        change[start + 1 : start + 1 + squares.shape[0]] += squares.sum(axis=1)
        change[start + 1 : start + 1 + squares.shape[1]] -= squares.sum(axis=0)
    return np.maximum(np.cumsum(change)[:-1], 0.0)


def choose_cuts(costs: np.ndarray, largest: int = LARGEST_BLOCK) -> list[int]:
    """The cuts that lose least, by dynamic programming, with a small charge on the memory that blocks take."""
    best, previous = np.zeros(len(costs) + 1), np.zeros(len(costs) + 1, int)
    charge = (np.arange(largest, 0, -1) / largest) ** 2
    for end in range(1, len(costs) + 1):
        first = max(0, end - largest)
        totals = best[first:end] + charge[first - end :]
        previous[end] = first + totals.argmin()
        best[end] = totals[previous[end] - first] + (costs[end] + 0.1 if end < len(costs) else 0.0)
    cuts = [int(previous[-1])]
    while cuts[-1]:
        cuts.append(int(previous[cuts[-1]]))
    return cuts[-2::-1]


def ld_from_matrices(
    blocks: Any, variants: pd.DataFrame, store: str | os.PathLike | None = None, *, n_people: int | None = None
) -> LDReference:
    """A reference from signed correlation matrices: one, or a list along the diagonal.

    ``variants`` has a row for each of their rows, with ``id``, ``allele_1`` (the counted allele) and ``allele_2``,
    and if possible ``chromosome``, ``position`` and ``frequency``. An indefinite block is repaired, with a warning.
    Give ``n_people`` if the correlations come from a small reference, and not from the study itself.
    """
    if n_people is not None and not (isinstance(n_people, Integral) and n_people >= FEWEST_PEOPLE):
        raise InputError(f"n_people must be a whole number of at least {FEWEST_PEOPLE}, not {n_people!r}.")
    blocks = list(blocks) if is_block_list(blocks) else [blocks]
    if absent := {"id", "allele_1", "allele_2"} - set(variants):
        raise InputError(f"variants has no column {name_some(sorted(absent))}.")
    variants = variants.reindex(columns=COLUMNS).astype(
        dict.fromkeys(["id", "chromosome", "allele_1", "allele_2"], "str")
    )
    variants = variants.assign(
        chromosome=chromosome_names(variants["chromosome"]), position=variants["position"].fillna(0).astype(int)
    )
    variants = variants.assign(allele_1=variants["allele_1"].str.upper(), allele_2=variants["allele_2"].str.upper())
    ends = np.cumsum([np.shape(block)[0] for block in blocks])
    if ends[-1] != len(variants):
        raise InputError(f"The LD matrices cover {ends[-1]} variants, but the table has {len(variants)}.")
    notes: list[str] = []

    def checked() -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        signed = False
        for number, (block, end) in enumerate(zip(blocks, ends, strict=True)):
            own = variants.iloc[end - np.shape(block)[0] : end]
            if isinstance(block, pd.DataFrame) and not isinstance(block.columns, pd.RangeIndex):
                order = match_labels(as_names(block.columns), own["id"].to_numpy(), f"The columns of LD block {number}")
                block = block.iloc[order, order]
            block = check_block(block, f"LD block {number}")
            block = dense(block)
            if not np.allclose(np.diag(block), 1, atol=1e-3):
                raise InputError(f"LD block {number} is not a correlation matrix: its diagonal is not 1.")
            signed |= bool(block.min() < 0) or np.count_nonzero(block) == len(block)
            yield own, positive_definite(block, f"LD block {number}, from {own['id'].iloc[0]},", notes)
        if not signed:
            notes.append("The LD has no negative entries. If it holds r squared, the weights will be wrong: give r.")

    reference = assemble(checked(), store, notes, n_people=n_people and int(n_people))
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return reference


def positive_definite(block: np.ndarray, name: str, notes: list[str], shrinkage: float = GIVEN_SHRINKAGE) -> np.ndarray:
    identity = np.eye(len(block))
    try:
        np.linalg.cholesky(block + 1e-3 * identity)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(block)
        notes.append(
            f"{name} was indefinite (eigenvalue {values[0]:.2g}), and was repaired by dropping its negative part."
        )
        block = vectors * np.maximum(values, 0.0) @ vectors.T
        block /= np.sqrt(np.outer(np.diag(block), np.diag(block)))
    return shrinkage * block + (1 - shrinkage) * identity
