"""The sections on a shortlist, with which every report leads."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..shortlist import heat_map, share_kept
from .page import Section


def shares(shortlist: Any) -> str:
    table = shortlist.table
    return " and ".join(f"{share:.0%}" for share in table.groupby(table.get("view", lambda _: 0))["share_kept"].last())


def shortlist_facts(shortlist: Any, output: str) -> dict[str, str]:
    return {f"feature(s) keep {shares(shortlist)} of the {output}": str(len(shortlist))} if shortlist else {}


def shortlist_table(shortlist: Any, most_stand_ins: int = 5) -> pd.DataFrame:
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
    shortlist: Any, tables: Sequence[Any], labels: Any, output: str, covariates: Any = None
) -> list[Section]:
    """``output`` is what the fit gives for a sample: its scores, or its predictions."""
    if not shortlist:
        return []
    text = (
        f"The fit's {output} can be had from these {len(shortlist)} features alone: on held-out samples they keep "
        f"{shares(shortlist)} of their variance. Each was added because it told most beyond those before it, so a "
        "feature that is absent may still matter. A stand-in would do nearly as well in its place, and counts as it "
        "in the resamples. The list is in shortlist.csv, and apply uses shortlist.nc on samples that have only these."
    )
    sections = [Section("Which few features are enough?", text, share_kept(shortlist), shortlist_table(shortlist))]
    for view, table in zip("XY", tables, strict=False):
        title = "What do they look like" + f" in {view}" * (len(tables) > 1) + "?"
        text = f"A row for each listed feature, and a column for each sample, in the order of the {output}."
        sections.append(Section(title, text, heat_map(shortlist, table, labels, view=view, covariates=covariates)))
    return sections
