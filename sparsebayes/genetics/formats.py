"""Which column holds what, in each program's summary statistics."""

from typing import NamedTuple

from ..errors import InputError, name_some

FIELDS = (
    *("id", "chromosome", "position", "effect_allele", "other_allele", "frequency", "beta", "odds_ratio", "se", "z"),
    *("p", "minus_log10_p", "n", "cases", "controls", "test", "failure", "converged", "ref", "alt"),
)


class Format(NamedTuple):
    name: str
    signature: str  # headers that together mark it
    columns: str  # field=header, with alternatives after a bar


# The first whose signature is present wins, so the more particular come first.
FORMATS = [
    Format(
        "GWAS-SSF",
        "chromosome base_pair_location effect_allele other_allele",
        "id=rsid|variant_id chromosome=chromosome position=base_pair_location effect_allele=effect_allele "
        "other_allele=other_allele frequency=effect_allele_frequency beta=beta odds_ratio=odds_ratio|hazard_ratio "
        "se=standard_error p=p_value minus_log10_p=neg_log_10_p_value n=n",
    ),
    Format(
        "PLINK 2",
        "#CHROM POS ID REF ALT A1",
        "id=ID chromosome=#CHROM position=POS effect_allele=A1 ref=REF alt=ALT frequency=A1_FREQ beta=BETA "
        "odds_ratio=OR se=SE|LOG(OR)_SE z=T_STAT|Z_STAT p=P minus_log10_p=NEG_LOG10_P|LOG10_P n=OBS_CT test=TEST",
    ),
    Format(
        "REGENIE",
        "CHROM GENPOS ID ALLELE0 ALLELE1",
        "id=ID chromosome=CHROM position=GENPOS effect_allele=ALLELE1 other_allele=ALLELE0 frequency=A1FREQ beta=BETA "
        "se=SE minus_log10_p=LOG10P n=N cases=N_CASES controls=N_CONTROLS test=TEST failure=EXTRA",
    ),
    Format(
        "BOLT-LMM",
        "SNP CHR BP ALLELE1 ALLELE0",
        "id=SNP chromosome=CHR position=BP effect_allele=ALLELE1 other_allele=ALLELE0 frequency=A1FREQ beta=BETA se=SE",
    ),
    Format(
        "SAIGE",
        "MarkerID Allele1 Allele2 AF_Allele2",
        "id=MarkerID chromosome=CHR position=POS effect_allele=Allele2 other_allele=Allele1 frequency=AF_Allele2 "
        "beta=BETA se=SE p=p.value n=N cases=N_case controls=N_ctrl",
    ),
    Format(
        "METAL",
        "MarkerName Allele1 Allele2 Direction",
        "id=MarkerName effect_allele=Allele1 other_allele=Allele2 frequency=Freq1 beta=Effect se=StdErr z=Zscore "
        "n=Weight|N|TotalSampleSize",
    ),
    Format(
        "fastGWA",
        "CHR SNP POS A1 A2 N AF1 BETA SE",
        "id=SNP chromosome=CHR position=POS effect_allele=A1 other_allele=A2 frequency=AF1 beta=BETA se=SE n=N "
        "converged=CONVERGE",
    ),
    Format(
        "PLINK 1 .assoc",
        "CHR SNP BP A1 F_A F_U A2",
        "id=SNP chromosome=CHR position=BP effect_allele=A1 other_allele=A2 frequency=F_U odds_ratio=OR se=SE p=P",
    ),
    Format(
        "PLINK 1 regression",
        "CHR SNP BP A1 TEST NMISS STAT",
        "id=SNP chromosome=CHR position=BP effect_allele=A1 beta=BETA odds_ratio=OR se=SE z=STAT n=NMISS test=TEST",
    ),
    Format(
        "GCTA .ma", "SNP A1 A2 freq b se", "id=SNP effect_allele=A1 other_allele=A2 frequency=freq beta=b se=se n=N"
    ),
    Format("LDSC", "SNP A1 A2 Z", "id=SNP effect_allele=A1 other_allele=A2 z=Z n=N"),
    Format("sparsebayes", "effect_allele", " ".join(f"{field}={field}" for field in FIELDS)),
]


def map_columns(header: list[str], given: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The format's name, and the header of each field. ``given`` adds to what is detected, or overrides it."""
    if unknown := given.keys() - FIELDS:
        raise InputError(f"{name_some(sorted(unknown))} is not a field. The fields are {', '.join(FIELDS[:15])}.")
    if absent := set(given.values()) - set(header):
        raise InputError(f"there is no column {name_some(sorted(absent))}. The header has {name_some(header, 20)}.")
    present, name, mapping = {column.upper(): column for column in header}, "named columns", {}
    if known := next((each for each in FORMATS if present.keys() >= set(each.signature.upper().split())), None):
        name = known.name
        for field, choices in (pair.split("=") for pair in known.columns.split()):
            if found := [present[choice] for choice in choices.upper().split("|") if choice in present]:
                mapping[field] = found[0]
    mapping = {field: column for field, column in mapping.items() if column not in given.values()} | given
    if "effect_allele" not in mapping:
        if present.keys() >= {"NMISS", "R2", "T"}:
            raise InputError("a PLINK .qassoc file does not say which allele was tested. Run PLINK with --linear.")
        raise InputError(
            f"the format is not known, so the effect allele is not either. Name the columns with columns= or --column, "
            f"such as effect_allele=A1. The header has {name_some(header, 20)}."
        )
    has = mapping.keys()
    if "id" not in has and not has >= {"chromosome", "position"}:
        raise InputError("there is neither an id column nor a chromosome and position.")
    if "z" not in has and not (has & {"beta", "odds_ratio"} and has & {"se", "p", "minus_log10_p"}):
        raise InputError("the effects need z, or else beta or odds_ratio together with se or p.")
    return name, mapping
