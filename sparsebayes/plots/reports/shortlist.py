"""The sections on a shortlist, with which every report begins."""

from collections.abc import Sequence

import pandas as pd

from ...data.arrays import TableLike
from ..fits import FittedShortlist
from ..shortlist import heat_map, share_kept
from .page import Section


def r2_text(shortlist: FittedShortlist) -> str:
    """Return the held-out R² of the whole shortlist as a percentage, with one for each table if it has two."""
    table = shortlist.table
    return " and ".join(f"{share:.0%}" for share in table.groupby(table.get("view", lambda _: 0))["share_kept"].last())


def shortlist_facts(shortlist: FittedShortlist | None, output: str) -> dict[str, str]:
    """Return the shortlist's headline figure for the top of a report, or nothing if it is empty."""
    return {f"feature(s) keep {r2_text(shortlist)} of the {output}": str(len(shortlist))} if shortlist else {}


def shortlist_table(shortlist: FittedShortlist, most_stand_ins: int = 5) -> pd.DataFrame:
    """Return the shortlist's table as text, with at most ``most_stand_ins`` alternatives for each feature."""
    table = shortlist.table
    return pd.DataFrame(
        {
            **({"Table": table["view"]} if "view" in table else {}),
            "Feature": table["feature"],
            "Share kept so far": table["share_kept"].map("{:.1%}".format),
            "Chosen in resamples": table["frequency"].map("{:.0%}".format),
            "Stand-ins": [", ".join(names.split(", ")[:most_stand_ins]) for names in table["stand_ins"]],
        }
    )


def shortlist_sections(
    shortlist: FittedShortlist | None,
    tables: Sequence[TableLike],
    labels: TableLike,
    output: str,
    covariates: TableLike = None,
) -> list[Section]:
    """Return the sections with the shortlist's table and heat maps. ``output`` is "scores" or "predictions"."""
    if not shortlist:
        return []
    text = (
        f"The fit's {output} can be had from these {len(shortlist)} features alone: on held-out samples they keep "
        f"{r2_text(shortlist)} of their variance. Each was added because it told most beyond those before it, so a "
        "feature that is absent may still matter. A stand-in would do nearly as well in its place, and counts as it "
        "in the resamples. The list is in shortlist.csv, and apply uses shortlist.nc on samples that have only these."
    )
    sections = [Section("Which few features are enough?", text, share_kept(shortlist), shortlist_table(shortlist))]
    for view, table in zip("XY", tables, strict=False):
        title = "What do they look like" + f" in {view}" * (len(tables) > 1) + "?"
        text = f"A row for each listed feature, and a column for each sample, in the order of the {output}."
        sections.append(Section(title, text, heat_map(shortlist, table, labels, view=view, covariates=covariates)))
    return sections
