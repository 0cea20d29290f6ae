"""Putting summary statistics on a reference's alleles, and dropping those that cannot be trusted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notes, name_some
from .reference import LDReference
from .variants import Matches, match_variants

LEAST_MATCHED = 0.2
SETTLING_FREQUENCY = 0.4  # the minor allele frequency under which it tells an A/T pair's strand
FREQUENCY_GAP, FEWEST_TELLING = 0.15, 10
STRONG_Z, STRONG_LD = 4.0, 0.7


class Harmonised(NamedTuple):
    """Arrays are for the kept variants, in the reference's order and for its ``allele_1``."""

    keep: np.ndarray  # a mask over the reference
    effects: np.ndarray  # in standard deviations of genotype and trait
    n: np.ndarray
    per_allele: np.ndarray  # turns such an effect into a weight
    dropped: dict[str, int]
    n_swapped: int
    ids: np.ndarray  # the GWAS's own
    frequency: np.ndarray  # the reference's or, failing that, the GWAS's
    trait_sd: float  # that the standard errors imply, or NaN


def harmonise(sumstats: pd.DataFrame, reference: LDReference, notes: Notes) -> Harmonised:
    matches, alive, dropped = match_variants(sumstats, reference.variants), np.ones(len(sumstats), dtype=bool), {}
    if matches.moved:
        notes.alert(
            "The GWAS and the reference give the same IDs different positions, so their genome builds differ. "
            "Variants were matched by ID alone, and the results have the reference's positions."
        )

    def drop(reason: str, bad: np.ndarray) -> None:
        dropped[reason] = int(np.sum(alive & bad))
        alive[bad] = False

    beta, se, z, n, own_frequency = (sumstats[name].to_numpy(float) for name in ("beta", "se", "z", "n", "frequency"))
    at, frequency = matches.position, reference.variants["frequency"].to_numpy(float)[matches.position]
    drop("not in the reference", ~matches.located)
    drop("alleles differ from the reference's", at < 0)
    if alive.sum() < LEAST_MATCHED * min(len(sumstats), len(reference.variants)):
        raise InputError(
            f"Only {alive.sum()} of {len(sumstats)} variants match the reference's {len(reference.variants)} "
            f"({_describe(dropped)}). This usually means another genome build."
        )
    drop("no usable effect or sample size", ~(np.isfinite(z) & (n > 0) & np.isfinite(n)))
    drop("duplicated", np.bincount(at[alive], minlength=len(reference.variants))[at] > 1)
    if sumstats.attrs.get("in_doubt"):
        matches = _settled(matches, alive, own_frequency, frequency, sumstats.attrs.get("columns", {}), notes)
    drop("monomorphic in the reference", (frequency <= 0) | (frequency >= 1))
    settled = np.minimum(np.abs(frequency - 0.5), np.abs(own_frequency - 0.5)) > 0.5 - SETTLING_FREQUENCY
    drop("A/T or C/G that frequency cannot settle", matches.ambiguous & ~settled)
    sign = np.where(matches.ambiguous, np.sign((frequency - 0.5) * (own_frequency - 0.5)), matches.sign)
    drop(
        "indel that frequency cannot settle",
        matches.unsure & ~(settled & (sign * (frequency - 0.5) * (own_frequency - 0.5) > 0)),
    )
    differs = np.abs(0.5 + sign * (own_frequency - 0.5) - frequency) > FREQUENCY_GAP
    mirrored = np.abs(0.5 - sign * (own_frequency - 0.5) - frequency) > FREQUENCY_GAP
    if np.sum(alive & differs) > max(4 * np.sum(alive & mirrored & ~matches.ambiguous), alive.sum() / 4):
        raise InputError(
            "The frequencies are those of the other allele, not of the effect allele. If the two allele columns are "
            "the wrong way round, every weight would have the wrong sign: check them, and name them with columns=."
        )
    drop("frequency differs from the reference's", differs)
    # A few variants may have been typed in far more people than the rest, so the ordinary size counts too.
    drop("sample size under half the largest", n < (np.median(n[alive]) if alive.any() else 0) / 2)

    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(
            2 * (known := np.where(np.isnan(frequency), 0.5 + sign * (own_frequency - 0.5), frequency)) * (1 - known)
        )
        per_allele = np.sqrt(n * se**2 + beta**2)
        # The trait's scale is estimated first, so that one global factor cannot fail every variant.
        trait_sd = np.median(ratios) if len(ratios := (per_allele * sd)[alive & np.isfinite(per_allele * sd)]) else 1.0
        implied = trait_sd / per_allele
        drop("standard error implies another genotype variance", (implied < sd / 2) | (implied > sd + 0.1))
        per_allele = np.where(np.isfinite(per_allele), per_allele, trait_sd / sd)
    drop("no frequency to scale its z by", ~np.isfinite(per_allele))
    aligned = np.zeros(len(reference.variants))
    aligned[at[alive]] = (sign * z)[alive]
    if (contradicted := _contradicted(aligned, reference)).any():
        notes.add(f"The z of {name_some(reference.variants['id'][contradicted])} contradicts its neighbours'.")
    drop("z contradicts its neighbours", contradicted[at])
    if not alive.any():
        raise InputError(f"No variant passed quality control ({_describe(dropped)}).")
    rows, keep = np.flatnonzero(alive)[np.argsort(at[alive])], np.zeros(len(aligned), dtype=bool)
    keep[at[rows]] = True
    effects = (sign * z)[rows] / np.sqrt(n[rows] + z[rows] ** 2)
    return Harmonised(
        keep,
        effects,
        n[rows],
        per_allele[rows],
        dropped,
        int(np.sum(sign[rows] < 0)),
        sumstats["id"].to_numpy(object)[rows],
        known[rows],
        float(trait_sd) if len(ratios) else np.nan,
    )


def _settled(
    matches: Matches, alive: np.ndarray, own: np.ndarray, frequency: np.ndarray, columns: dict[str, str], notes: Notes
) -> Matches:
    """A GWAS's one frequency is its effect allele's, so the reference says which allele that is."""
    telling = alive & ~matches.ambiguous & (np.abs(frequency - 0.5) > 0.5 - SETTLING_FREQUENCY) & np.isfinite(own)
    agrees = (matches.sign * (own - 0.5) * (frequency - 0.5) > 0)[telling]
    names = [columns.get(field, field) for field in ("effect_allele", "other_allele")]
    if len(agrees) < FEWEST_TELLING or 0.05 < agrees.mean() < 0.95:
        raise InputError(
            "The header does not say which allele is the effect allele, and the reference's frequencies do not either. "
            f"See the study's notes, and name it with columns= or --column: effect_allele={names[0]} or "
            f"effect_allele={names[1]}."
        )
    notes.add(f"The frequencies show that the effect allele is {names[int(agrees.mean() < 0.5)]!r}.")
    return matches._replace(sign=matches.sign * (1 if agrees.mean() > 0.5 else -1))


def _contradicted(z: np.ndarray, reference: LDReference) -> np.ndarray:
    """Strong effects whose sign is opposite to what most of their strong, tightly linked neighbours predict."""
    flagged, ends = np.zeros(len(z), dtype=bool), np.cumsum(reference.block_sizes)
    for number, (size, end) in enumerate(zip(reference.block_sizes, ends, strict=True)):
        own = z[end - size : end]
        if len(strong := np.flatnonzero(np.abs(own) > STRONG_Z)) > 1:
            ld = reference.block(number)[np.ix_(strong, strong)] - np.eye(len(strong))
            votes = np.sign(ld * np.outer(own[strong], own[strong])) * (np.abs(ld) > STRONG_LD)
            flagged[end - size + strong] = votes.sum(axis=1) < 0
    return flagged


def _describe(dropped: dict[str, int]) -> str:
    return "; ".join(f"{reason}: {count}" for reason, count in dropped.items() if count) or "none dropped"
