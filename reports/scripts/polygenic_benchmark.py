"""Polygenic scores: accuracy, time beside VIPRS, and a million variants."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed

import sparsebayes as sb
from sparsebayes.genetics.reference import assemble

from .common import MACHINE, SHARED, duration, in_new_process, load_designs, markdown, run_peer, timed, write_report

BED, GWAS = (
    SHARED / "data" / "1000g_chr22_height" / name for name in ("1000G_eur_chr22.bed", "ukb_height_chr22.fastGWA.gz")
)
COHORTS = {(0, 50): 0.894, (1, 50): 0.879, (2, 500): 0.631}  # seed and causal variants: VIPRS's best r2
HEIGHT = f"sb.PolygenicScore().fit(sb.genetics.read_sumstats({str(GWAS)!r}), sb.genetics.ld_from_plink({str(BED)!r}))"
VIPRS = f"""
import os, tempfile, magenpy, viprs
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    start = time.perf_counter()
    bed, gwas = {str(BED.with_suffix(""))!r}, {str(GWAS)!r}
    data = magenpy.GWADataLoader(bed_files=bed, sumstats_files=gwas, sumstats_format="fastGWA")
    data.compute_ld("shrinkage", output_dir="ld", genetic_map_ne=11400, genetic_map_sample_size=183, threshold=1e-3)
    model = viprs.VIPRS(data)
    model.fit(disable_pbar=True)
    print(json.dumps([time.perf_counter() - start, float(model.get_heritability())]))
"""


def accuracy(folder: Path) -> str:
    bed, rows = open_bed(BED), []
    variants = {name: getattr(bed, name)[:5000] for name in ("chromosome", "sid", "cm_position", "bp_position")}
    variants |= {"allele_1": ["A"] * 5000, "allele_2": ["C"] * 5000}
    panel = bed.read(np.s_[:, :5000], dtype="int8")
    for (seed, causal), theirs in COHORTS.items():
        beta, se, frequency, reference, test, truth = load_designs().cohort(
            seed, panel, variants["cm_position"], causal
        )
        to_bed(folder / "reference.bed", reference, variants)
        to_bed(folder / "test.bed", test, variants)
        gwas = {"id": variants["sid"], "effect_allele": "A", "other_allele": "C", "frequency": frequency}
        data = (
            pd.DataFrame(gwas | {"beta": beta, "se": se, "n": 20_000}),
            sb.genetics.ld_from_plink(folder / "reference.bed"),
        )
        row: dict[str, Any] = {"Causal variants": causal}
        for method in ("cavi", "gibbs"):
            fit = sb.PolygenicScore(method, random_state=0).fit(*data)
            row[method] = np.corrcoef(fit.predict(folder / "test.bed"), truth)[0, 1] ** 2
        rows.append(row | {"VIPRS": theirs})
    return markdown([*rows, pd.DataFrame(rows).mean().to_dict() | {"Causal variants": "Mean"}])


def height() -> str:
    fit, warm = timed(lambda: eval(HEIGHT), 3)
    first = in_new_process("", f"import sparsebayes as sb; {HEIGHT}")["seconds"]
    theirs, heritability = run_peer(VIPRS, "viprs")
    row = {"Warm": duration(warm), "First call": duration(first), "VIPRS, after import": duration(theirs)}
    return markdown(
        [row | {"Times faster": f"{theirs / warm:.0f}", "Heritability": fit.heritability_, "VIPRS's": heritability}], 4
    )


def at_scale(size: int, folder: Path) -> dict[str, Any]:
    rng, n, ld = np.random.default_rng(0), 300_000, 0.9 ** np.abs(np.subtract.outer(range(1000), range(1000)))
    variants = pd.DataFrame({"id": [f"rs{j}" for j in range(size)], "chromosome": "1", "position": np.arange(size)})
    variants = variants.assign(allele_1="A", allele_2="C", frequency=0.5)
    assemble(((variants[start : start + 1000], ld) for start in range(0, size, 1000)), folder / f"ld{size}", [])
    effects = rng.normal(scale=(0.4 / 1e4) ** 0.5, size=(size // 1000, 1000)) * (
        rng.random((size // 1000, 1000)) < 0.01
    )
    z = np.sqrt(n) * effects @ ld + rng.normal(size=effects.shape) @ np.linalg.cholesky(ld).T
    # One variant in a hundred is absent, so that the LD must be subset as it is in practice.
    gwas = pd.DataFrame({"SNP": variants["id"], "A1": "A", "A2": "C", "Z": z.ravel(), "N": n})[rng.random(size) > 0.01]
    gwas.to_csv(folder / "gwas.tsv", sep="\t", index=False)
    data = (
        f"sb.genetics.read_sumstats({str(folder / 'gwas.tsv')!r}), sb.genetics.open_ld({str(folder / f'ld{size}')!r})"
    )
    result = in_new_process(
        "import sparsebayes as sb", f"fit = sb.PolygenicScore().fit({data})", "[fit.n_iter_, fit.heritability_]"
    )
    row = {
        "Variants": f"{size:,}",
        "Time": duration(result["seconds"]),
        "Peak memory": f"{result['peak'] / 2**30:.2f} GiB",
    }
    return row | {
        "Iterations": result["value"][0],
        "Heritability": result["value"][1],
        "True": float(np.sum(effects @ ld * effects)),
    }


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        write_report(
            __file__,
            "Polygenic scores",
            f"Measured on {MACHINE}.",
            "## Height, chromosome 22",
            "Reading the GWAS, building LD and fitting, beside VIPRS 0.1.5 with its shrinkage LD.",
            height(),
            "## Simulated cohorts",
            "Squared correlation with the true genetic value in 2000 new people, from a GWAS of 20,000 on 5000 "
            "variants and a reference of 500. VIPRS's figures were measured apart, on the same data.",
            accuracy(Path(scratch)),
            "## Blocks of 1000, from a store",
            "Reading the GWAS, quality control and the fit, in a new process. One variant in a hundred is causal.",
            markdown([at_scale(size, Path(scratch)) for size in (100_000, 1_000_000)]),
        )
