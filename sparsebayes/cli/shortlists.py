"""The shortlist that each command finds, prints and writes."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..data.table import NamedTable
from ..errors import InputError, name_some
from ..plots.reports.shortlist import shares, shortlist_table
from . import console
from .console import Journal
from .options import Output
from .wording import for_command

FILES = "shortlist.csv", "shortlist.nc"
_LONGEST_UNASKED = 50


def check_shortlist_options(out: Output, tables: Sequence[NamedTable]) -> None:
    """Before the fit, which may be long."""
    known = {str(name) for table in tables for name in table.columns}
    for flag in ("include", "exclude"):
        if absent := [name for name in out.wishes.get(flag) or () if name not in known]:
            raise InputError(f"--{flag} has {name_some(absent)}, which is not among the features.")
    if both := set(out.wishes.get("include") or ()) & set(out.wishes.get("exclude") or ()):
        raise InputError(f"{name_some(sorted(both))} is in both --include and --exclude.")
    if out.wishes.get("keep") == 0:
        raise InputError("--keep-share must be above 0.")


def find_shortlist(
    fit: Any, tables: Sequence[NamedTable], journal: Journal, out: Output, output: str, **more: Any
) -> Any:
    """None, with a note, if there can be none: the fit is still worth having."""
    longest = 4 * _LONGEST_UNASKED if "keep" in out.wishes else _LONGEST_UNASKED
    try:
        with journal.listening():
            shortlist = fit.shortlist(*tables, max_features=longest, **out.wishes, **more)
    except InputError as error:
        journal.add(f"There is no shortlist. {error}")
        return None
    if shortlist:
        for note in shortlist.notes_:
            journal.add(for_command(note.replace("max_features", "--shortlist"), journal.names))
        print(f"{len(shortlist)} feature(s) keep {shares(shortlist)} of the {output}' variance, on held-out samples.\n")
        console.print_table(shortlist_table(shortlist, most_stand_ins=2), FILES[0])
    return shortlist


def shortlist_files(shortlist: Any) -> dict[str, Any]:
    if shortlist is None:
        return dict(zip(FILES, [pd.DataFrame(columns=["feature", "share_kept"]), None], strict=True))
    return dict(zip(FILES, [shortlist.table, shortlist.save], strict=True))
