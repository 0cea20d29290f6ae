"""Matching variants, scoring people in every kind of file, and judging the scores."""

import shutil
import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.metrics import roc_auc_score

import sparsebayes as sb
from sparsebayes.cli.main import main
from sparsebayes.genetics import ld_from_plink
from sparsebayes.genetics.variants import match_variants

needs_plink = pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")


def plink2(folder, arguments):
    subprocess.run(["plink2", "--memory", "700", *arguments.split()], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("given", "reference", "expected"),
    [
        ("A G", "G A", (0, -1)),
        ("T C", "G A", (0, -1)),
        ("T C", "G A, C A", None),
        ("C A", "G A, C A", (1, 1)),
        ("A -", "G A, C A", None),
        ("T TA T", "T TA, TA T", (1, -1)),
        ("T TA T", "T TA", None),
        ("T TA", "T TA, TA T", None),
        ("A G", "0 G", (0, 1)),
        ("A G", "0 A", (0, -1)),
        ("A C", "T TA", None),
    ],
)
def test_alleles_match_exactly_or_not_at_all(given, reference, expected):
    place = {"id": ".", "chromosome": "1", "position": 5}
    table = pd.DataFrame([dict(zip(["effect_allele", "other_allele", "ref"], given.split(), strict=False))]).replace(
        "-", None
    )
    variants = pd.DataFrame([each.split() for each in reference.split(",")], columns=["allele_1", "allele_2"])
    found = match_variants(table.astype("str").assign(**place), variants.assign(**place))
    assert (found.position[0], found.sign[0]) == expected if expected else found.position[0] == -1


def test_another_build_is_named_and_varying_n_is_kept(study):
    gwas = study.gwas.assign(position=study.gwas["position"] + 1000)
    gwas.loc[::5, ["n", "se"]] *= [3, 3**-0.5]
    with pytest.warns(sb.DataWarning, match="genome builds differ"):
        assert sb.PolygenicScore().fit(gwas, study.ld).qc_["kept"] == 300


def test_a_score_depends_on_neither_other_people_nor_the_order_of_alleles(study, tmp_path):
    counts = np.where(np.random.default_rng(0).random((40, 300)) < 0.03, np.nan, study.counts[:40])
    expected = np.where(np.isnan(counts), study.counts.mean(axis=0), counts) @ study.fit.coef_
    swapped = {"allele_1": study.variants["allele_2"], "allele_2": study.variants["allele_1"]}
    to_bed(tmp_path / "all.bed", 2 - counts, study.variants | swapped | {"fid": np.arange(40) // 2, "iid": [1, 2] * 20})
    scores = study.fit.predict(tmp_path / "all.bed")
    assert_allclose(scores, expected, atol=1e-6)
    assert scores.index[3] == ("1", "2") and scores.attrs["n_filled"] == np.isnan(counts).sum()
    unseen = {"allele_1": np.where(counts[0] == 0, "0", study.variants["allele_1"])}
    to_bed(tmp_path / "one.bed", counts[:1], study.variants | unseen)
    assert_allclose(study.fit.predict(tmp_path / "one.bed"), expected[0], atol=1e-6)
    to_bed(tmp_path / "none.bed", np.full((1, 300), np.nan), study.variants)
    with pytest.warns(sb.DataWarning, match="1 person"):
        assert study.fit.predict_table(tmp_path / "none.bed")["n_filled"][0] == 300


@needs_plink
def test_plink_scores_the_written_weights_alike_from_every_kind_of_file(study, tmp_path):
    chromosomes, rng = np.repeat(["1", "X", "Y", "MT"], [240, 20, 20, 20]), np.random.default_rng(0)
    to_bed(tmp_path / "ref.bed", study.counts, study.variants | {"chromosome": chromosomes, "sid": ["."] * 300})
    fit = sb.PolygenicScore().fit(study.gwas.assign(chromosome=chromosomes), ld_from_plink(tmp_path / "ref.bed"))
    counts = np.where(chromosomes == "1", study.counts[:60], 2 * (study.counts[:60] > 0))
    counts[rng.random(counts.shape) < 0.02] = np.nan
    people = {"iid": [f"p{i}" for i in range(60)], "sex": [1] * 60}
    to_bed(tmp_path / "new.bed", counts, study.variants | {"chromosome": chromosomes} | people)
    fit.write_weights(tmp_path / "weights.tsv")
    fit.write_weights(tmp_path / "ref.afreq", "plink_frequencies")
    plink2(tmp_path, "--bfile new --read-freq ref.afreq --score weights.tsv header cols=scoresums")
    expected = pd.read_csv(tmp_path / "plink2.sscore", sep="\t")["SCORE1_SUM"]
    plink2(tmp_path, "--bfile new --make-pgen --export vcf id-paste=iid --out other")
    assert_allclose(fit.predict(tmp_path / "new.bed"), expected, atol=1e-5)
    assert_allclose(fit.predict(tmp_path / "other.pgen"), expected, atol=1e-5)
    filled = fit.predict_table(tmp_path / "other.vcf")
    assert_allclose(filled["score"][whole := ~np.isnan(counts[:, 260:280]).any(axis=1)], expected[whole], atol=1e-5)


@needs_plink
def test_dosages_and_several_alt_alleles_are_read_from_vcf_and_pgen(study, tmp_path):
    dosages, v = np.round(np.clip(study.counts[:50] + 0.25, 0, 2), 2), study.variants
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=1>", "##contig=<ID=2>"]
    lines += [
        f'##FORMAT=<ID={key},Number={n},Type={kind},Description="">'
        for key, n, kind in (("GT", 1, "String"), ("DS", "A", "Float"))
    ]
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *(f"p{i}" for i in range(50))]))

    def write(name, rows):
        fixed = [f"{v['chromosome'][j]}\t{v['bp_position'][j]}\trs{j}\t{v['allele_2'][j]}\t" for j in range(300)]
        (tmp_path / f"{name}.vcf").write_text(
            "\n".join(lines + [a + b for a, b in zip(fixed, rows, strict=True)]) + "\n"
        )

    write(
        "dose",
        [
            "\t".join([v["allele_1"][j], ".\t.\t.\tGT:DS", *(f"./.:{each}" for each in dosages[:, j])])
            for j in range(300)
        ],
    )
    calls = np.array(["0/1", "1/2", "2/2"])[study.counts[:50].astype(int)]
    write("multi", ["\t".join([f"CCC,{v['allele_1'][j]}", ".\t.\t.\tGT", *calls[:, j]]) for j in range(300)])
    for name, counts in (("dose", dosages), ("multi", study.counts[:50])):
        plink2(tmp_path, f"--vcf {name}.vcf {'dosage=DS' * (name == 'dose')} --make-pgen --out {name}")
        for ending in ("vcf", "pgen"):
            assert_allclose(study.fit.predict(tmp_path / f"{name}.{ending}"), counts @ study.fit.coef_, atol=1e-4)
    assert_allclose(*(ld_from_plink(tmp_path / f"dose.{ending}").block(1) for ending in ("vcf", "pgen")), atol=1e-3)


def test_the_added_r2_and_auc_are_scikit_learns(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, scores = np.random.default_rng(0), study.fit.predict(study.bed)
    sheet = pd.DataFrame({"FID": "f", "IID": scores.index, "age": rng.normal(size=3000)})
    sheet["height"] = study.genetic + sheet["age"] + rng.normal(size=3000)
    known, both = sheet.set_index("IID")[::-1], np.column_stack([sheet["age"], scores])
    without, whole = (LinearRegression().fit(X, sheet["height"]).score(X, sheet["height"]) for X in (both[:, :1], both))
    judged = study.fit.evaluate(scores, known["height"], known[["age"]])
    assert_allclose(judged.table["estimate"], [without, whole, whole - without])
    assert (
        judged.table.eval("lower < estimate < upper").all()
        and judged.deciles["mean"].corr(judged.deciles.index.to_series()) > 0.9
    )
    tall = study.fit.evaluate(scores, known["height"] > 1)
    assert_allclose(tall.table["estimate"][:2], [0.5, roc_auc_score(sheet["height"] > 1, scores)], atol=1e-6)

    study.fit.save("fit.nc")
    sheet.to_csv("people.txt", sep=" ", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(f"apply fit.nc {study.bed} --target height --target-file people.txt --covariate age --out s.csv".split())
    assert f"adds {whole - without:.3f} to the R²" in capsys.readouterr().out and (tmp_path / "s.deciles.png").exists()


def test_the_liability_scale_is_the_same_from_total_or_effective_n(study):
    logistic = study.gwas.assign(odds_ratio=np.exp(2 * study.gwas["beta"]), se=2 * study.gwas["se"]).drop(
        columns="beta"
    )
    effective, total = (sb.PolygenicScore().fit(logistic.assign(n=n), study.ld) for n in (3000, 3000 / 4 / 0.09))
    assert "50% cases" in effective.heritability_scale_ and "10% cases" in total.heritability_scale_
    assert effective.liability_heritability(0.01) == pytest.approx(0.552 * effective.heritability_, rel=0.02)
    assert total.liability_heritability(0.01) == pytest.approx(effective.liability_heritability(0.01), rel=0.05)


def test_a_panel_of_prs_cs_gives_nearly_the_same_score(study, tmp_path):
    info = study.ld.variants.rename(columns={"chromosome": "CHR", "id": "SNP", "position": "BP"})
    info.rename(columns={"allele_1": "A1", "allele_2": "A2", "frequency": "MAF"}).to_csv(
        tmp_path / "snpinfo_1kg_hm3", sep="\t", index=False
    )
    for chromosome, rows in info.groupby("CHR"):
        with h5py.File(tmp_path / f"ldblk_1kg_chr{chromosome}.hdf5", "w") as file:
            file["blk_1/ldblk"], file["blk_1/snplist"] = [], []
            file["blk_2/ldblk"], file["blk_2/snplist"] = (
                np.corrcoef(study.counts[:, rows.index].T),
                np.array(rows["SNP"].tolist(), "S"),
            )
    for _ in range(2):
        panel = sb.genetics.ld_from_prs_cs(tmp_path, tmp_path / "store")
    assert (
        np.corrcoef(sb.PolygenicScore().fit(study.gwas, panel).predict(study.bed), study.fit.predict(study.bed))[0, 1]
        > 0.995
    )


def test_variants_that_the_gwas_lacks_do_not_cut_its_ld(study, tmp_path):
    wide = np.random.default_rng(0).binomial(2, 0.2, (200, 3600)).astype(float)
    variants = {name: np.repeat(values, 12).astype(object) for name, values in study.variants.items()}
    variants["bp_position"], variants["sid"] = (
        variants["bp_position"] + np.arange(3600) % 12,
        np.array([f"x{j}" for j in range(3600)], object),
    )
    wide[:, ::12], variants["sid"][::12] = study.counts[:200], study.variants["sid"]
    to_bed(tmp_path / "wide.bed", wide, variants)
    to_bed(tmp_path / "narrow.bed", study.counts[:200], study.variants)
    among, alone = (
        sb.PolygenicScore().fit(study.gwas, ld_from_plink(tmp_path / f"{name}.bed")) for name in ("wide", "narrow")
    )
    assert np.array_equal(among.coef_, alone.coef_)
