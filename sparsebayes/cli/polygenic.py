"""The work of the pgs command, and scoring people with its fit."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..genetics.build import ld_from_plink
from ..genetics.reference import open_ld
from ..genetics.sumstats import read_sumstats
from ..plots.reports.genetics import estimates, polygenic_report, qc_table
from . import console
from .console import Journal
from .options import Output

WEIGHT_FILES = {"weights.tsv": "plink", "pgs_catalog.txt": "pgs_catalog"}


def analyse_files(
    fit: Any, path: Path, references: list[Path], store: Path | None, n: str | None, columns: list[str], out: Output
) -> None:
    console.check_folder(out.folder, console.result_names("qc.csv", *WEIGHT_FILES), [path])
    try:
        size = n and [float(count) for count in n.split("/")]
        named = dict(pair.split("=", 1) for pair in columns)
    except ValueError:
        raise InputError("--n takes a number or CASES/CONTROLS, and --column takes FIELD=HEADER.") from None
    sumstats = read_sumstats(path, columns=named, n=size)
    mapping = ", ".join(f"{field}={column}" for field, column in sumstats.attrs["columns"].items())
    described = f"Read {len(sumstats):,} variants as {sumstats.attrs['format']}, with {mapping}."
    print(console.printable(described), flush=True)
    ld = open_ld(references[0]) if len(references) == 1 and references[0].is_dir() else ld_from_plink(references, store)
    (journal := Journal()).fit(fit, sumstats, ld)
    console.print_table(qc_table(fit))
    print("".join(f"The {name} is {value}.\n" for name, value in estimates(fit).items()))
    writers = {
        name: lambda file, layout=layout: fit.write_weights(file, layout) for name, layout in WEIGHT_FILES.items()
    }
    report = polygenic_report(fit, f"Polygenic score from {path.name}", described)
    console.write_results(fit, {"qc.csv": fit.qc_.reset_index()} | writers, report, journal, out)


def people_scores(fit: Any, beds: list[Path]) -> pd.DataFrame:
    with Journal().listening():
        return fit.predict(beds).reset_index()
