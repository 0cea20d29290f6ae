from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from scipy import signal, stats

import sparsebayes as sb


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Genotypes in LD on two chromosomes, a trait, and its GWAS with the first allele as effect allele."""
    rng, folder, n, p = np.random.default_rng(0), tmp_path_factory.mktemp("study"), 3000, 300
    latent = signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(2, n, p + 30)))[..., 30:]
    counts = np.sum(latent < stats.norm.ppf(rng.uniform(0.15, 0.85, p)), axis=0).astype(float)
    effects = np.zeros(p)
    effects[20::40] = [0.3, -0.3, 0.25, -0.25, 0.2, 0.3, -0.2]
    genetic = counts @ effects
    trait = genetic + rng.normal(size=n)
    genetic, trait = genetic / trait.std(), trait / trait.std()
    alleles = rng.choice(np.array([["A", "C"], ["G", "A"], ["T", "C"], ["G", "T"]]), p).T
    variants = {"sid": [f"rs{j}" for j in range(p)], "chromosome": np.repeat(["1", "2"], p // 2)}
    variants |= {"bp_position": 1000 * (1 + np.arange(p)), "allele_1": alleles[0], "allele_2": alleles[1]}
    to_bed(folder / "all.bed", counts, variants | {"pheno": trait.astype(str)})
    fit = stats.linregress(counts, trait[:, None], axis=0)
    gwas = {"id": variants["sid"], "chromosome": variants["chromosome"], "position": variants["bp_position"]}
    gwas |= {"effect_allele": alleles[0], "other_allele": alleles[1], "frequency": counts.mean(axis=0) / 2}
    gwas = pd.DataFrame(gwas | {"beta": fit.slope, "se": fit.stderr, "n": n})
    ld = sb.genetics.ld_from_plink(folder / "all.bed")
    parts = {"bed": folder / "all.bed", "counts": counts, "variants": variants, "genetic": genetic, "gwas": gwas}
    # Rounding in a file can send a sampler down another path, so readers are compared through coordinate ascent.
    fits = {"fit": sb.PolygenicScore().fit(gwas, ld), "by_ascent": sb.PolygenicScore("cavi").fit(gwas, ld)}
    return SimpleNamespace(**parts, ld=ld, **fits)
