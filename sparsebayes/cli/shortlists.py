"""The shortlist that each command finds, prints and writes."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..data.table import NamedTable
from ..errors import InputError, name_some
from ..plots.fits import Fit, FittedShortlist
from ..plots.reports.shortlist import r2_text, shortlist_table
from . import console
from .console import Journal
from .options import Output
from .wording import for_command

FILES = "shortlist.csv", "shortlist.nc"
_DEFAULT_MAX_LENGTH = 50


def check_shortlist_options(out: Output, tables: Sequence[NamedTable]) -> None:
    """Check the shortlist's flags against the features before the fit, which may be long."""
    known = {str(name) for table in tables for name in table.columns}
    for flag in ("include", "exclude"):
        if absent := [name for name in out.shortlist_options.get(flag) or () if name not in known]:
            raise InputError(f"--{flag} has {name_some(absent)}, which is not among the features.")
    if both := set(out.shortlist_options.get("include") or ()) & set(out.shortlist_options.get("exclude") or ()):
        raise InputError(f"{name_some(sorted(both))} is in both --include and --exclude.")
    if out.shortlist_options.get("keep") == 0:
        raise InputError("--keep-share must be above 0.")


def find_shortlist(
    fit: Fit, tables: Sequence[NamedTable], journal: Journal, out: Output, output: str, **more: Any
) -> FittedShortlist | None:
    """Find, print and return the fit's shortlist. If there can be none, add a note and return None.

    ``output`` is the word for what the shortlist reproduces: scores or predictions.
    """
    longest = 4 * _DEFAULT_MAX_LENGTH if "keep" in out.shortlist_options else _DEFAULT_MAX_LENGTH
    try:
        with journal.listening():
            shortlist = fit.shortlist(*tables, max_features=longest, **out.shortlist_options, **more)
    except InputError as error:
        journal.add(f"There is no shortlist. {error}")
        return None
    if shortlist:
        for note in shortlist.notes_:
            journal.add(for_command(note.replace("max_features", "--shortlist"), journal.names))
        print(
            f"{len(shortlist)} feature(s) keep {r2_text(shortlist)} of the {output}' variance, on held-out samples.\n"
        )
        console.print_table(shortlist_table(shortlist, most_stand_ins=2), FILES[0])
    return shortlist


def shortlist_files(shortlist: FittedShortlist | None) -> dict[str, Any]:
    """Return the shortlist's files for ``write_results``. Without a shortlist, they clear those of an earlier run."""
    if shortlist is None:
        return dict(zip(FILES, [pd.DataFrame(columns=["feature", "share_kept"]), None], strict=True))
    return dict(zip(FILES, [shortlist.table, shortlist.save], strict=True))
