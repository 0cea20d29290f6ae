"""Writing a score's weights for other programs."""

import os

import pandas as pd

from ..files.writing import replacing


def write_weights(weights: pd.DataFrame, path: str | os.PathLike, layout: str) -> None:
    columns, preamble = {"id": "ID", "effect_allele": "A1", "weight": "WEIGHT"}, ""
    if layout == "pgs_catalog":
        columns = {"id": "rsID", "chromosome": "chr_name", "position": "chr_position"}
        columns |= {"effect_allele": "effect_allele", "other_allele": "other_allele", "weight": "effect_weight"}
        preamble = f"#format_version=2.0\n#genome_build=NR\n#variants_number={len(weights)}\n"
    table = weights[list(columns)].rename(columns=columns)
    with replacing(path) as temporary:
        temporary.write_text(preamble + table.to_csv(sep="\t", index=False, lineterminator="\n"), encoding="utf-8")
