"""The work of the finemap command."""

from pathlib import Path

from ..estimators.finemapping import finemap
from ..plots.fits import Fit
from ..plots.reports.genetics import finemap_report, sets_table
from . import console
from .console import Journal
from .options import Flags, Output
from .polygenic import read_study


def analyse_files(fit: Fit, flags: Flags, out: Output) -> None:
    """Read the GWAS and the reference, fine-map the loci, and print and write the credible sets."""
    path, names = Path(flags["sumstats"]), ("credible_sets.csv", "variants.csv", "qc.csv")
    console.check_folder(out.folder, console.result_names(*names), [path])
    sumstats, reference, described = read_study(flags, journal := Journal())
    settings = {name: flags[name] for name in ("region", "p_value", "window", "ci_prob", "reference_size")}
    with journal.fitting(fit):
        mapped = finemap(sumstats, reference, estimator=fit, **settings)
    print(f"Found {len(mapped.sets)} credible set(s) in {mapped.variants['locus'].max()} locus or loci.\n")
    console.print_table(sets_table(mapped.sets), names[0])
    tables = dict(zip(names, [mapped.sets, mapped.variants, mapped.qc.reset_index()], strict=True))
    report = finemap_report(mapped, f"Fine-mapping of {path.name}", described, flags["ci_prob"])
    console.write_results(fit, tables, report, journal, out)
