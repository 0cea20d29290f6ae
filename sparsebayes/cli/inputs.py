"""Reading a command's files, and matching their samples to each other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.joins import align_labels, is_unnamed
from ..data.respelling import respelled
from ..data.table import NamedTable
from ..data.validation import as_names, match_labels, missing_counts
from ..errors import InputError, name_some
from ..files.contents import Contents, Reading
from ..files.dispatch import check_patterns, errors_name_file, read_contents
from ..files.reading import read_labels
from ..files.tables.naming import may_be_id_header
from .console import Journal, printable
from .options import Flags


@dataclass(frozen=True)
class Data:
    """A file's contents, with the ``table`` of the samples and features that have not been left out."""

    path: Path
    contents: Contents
    table: NamedTable
    places: np.ndarray  # the position in the file of each remaining sample

    @property
    def name(self) -> str:
        return printable(self.path.name or self.path)

    def rows(self, which: np.ndarray) -> "Data":
        return replace(self, table=self.table.rows(which), places=self.places[which])

    def features(self, which: np.ndarray) -> "Data":
        return replace(self, table=self.table.features(which))

    def has(self, name: str) -> bool:
        """Return whether the file has a feature or a variable of this name."""
        return name in self.contents.variables or name in self.table.columns

    def variable(self, name: str, as_numbers: bool = True) -> pd.Series:
        """Return the named column for the remaining samples, whether or not it was read as a feature."""
        if name in self.contents.repeated or not self.has(name):
            known = name_some([*self.contents.variables, *self.table.columns], 12)
            problem = "more than one column" if self.has(name) else "no column"
            raise InputError(f"{self.path} has {problem} called {name!r}. It has {known}.")
        if name in self.contents.variables:
            with errors_name_file(self.path):
                return self.contents.variables[name](as_numbers).iloc[self.places].set_axis(self.table.index)
        column = self.table.features(self.table.columns == name).to_frame().iloc[:, 0]
        return pd.Series(column.to_numpy(), column.index, name=name)


def is_transposed(path: Path, flags: Flags) -> bool:
    """Return whether --transpose-file names this file."""
    return any(
        path.resolve() == Path(each).resolve() or str(each) == path.name for each in flags["transpose_file"] or ()
    )


def check_turned_files(flags: Flags, paths: Sequence[Path | None]) -> None:
    """Raise an InputError if --transpose-file names a file that the command does not read."""
    for each in flags["transpose_file"] or ():
        if not any(path and is_transposed(path, {"transpose_file": [each]}) for path in paths):
            raise InputError(f"--transpose-file {each} is not one of this command's files.")


def read_files(
    paths: Sequence[Path], flags: Flags, journal: Journal, aside: Sequence[str | None] = (), keep_codes: bool = False
) -> list[Data]:
    """Read each file's measurements, and print its size and notes. The columns in ``aside`` are kept out of them.

    The flags for reading apply to every file, but a pattern applies only where it matches something.
    """
    given = {each.name: flags[each.name] for each in fields(Reading) if each.name in flags}
    reading, found = Reading(**given, aside=[name for name in aside if name], keep_codes=keep_codes), []
    for path in paths:
        contents = read_contents(path, replace(reading, transpose=True) if is_transposed(path, flags) else reading)
        found.append(data := Data(path, contents, contents.table, np.arange(len(contents.table))))
        print(f"Read {data.table.shape[0]} samples and {data.table.shape[1]} features from {data.name}.", flush=True)
        for note in contents.notes.sentences:
            is_hint = "If the file has features" in note
            for_this_file = note.replace("(--transpose)", f"(--transpose-file {path})") if is_hint else note
            journal.add(f"{data.name}: {for_this_file}" if len(paths) > 1 else note)
    check_patterns(reading, {str(data.path): data.contents for data in found})
    return found


def read_sheet(path: Path, flags: Flags, journal: Journal) -> Data:
    """Read a sample sheet. Its columns are parsed only on request, so mistakes in the others do not matter."""
    transpose = is_transposed(path, flags) or None
    reading = Reading(encoding=flags["encoding"], decimal=flags["decimal"], transpose=transpose, only_variables=True)
    contents = read_contents(path, reading)
    data = Data(path, contents, contents.table, np.arange(len(contents.table)))
    for note in contents.notes.sentences:
        journal.add(f"{data.name}: {note}")
    return data


def without_empty_samples(data: Data, normalize: str | None, journal: Journal) -> Data:
    """Leave out the samples that have no value, and those of only zeros if the normalisation needs a depth."""
    values = data.table.values
    is_empty = missing_counts(values)[0] == values.shape[1]
    data = leave_out(data, is_empty, f"have no value in {data.name}", journal)
    if normalize in ("counts", "clr"):
        is_blank = (data.table.values > 0).sum(axis=1) == 0
        data = leave_out(data, is_blank, f"have only zeros in {data.name}", journal)
    return data


def leave_out(data: Data, which: np.ndarray, reason: str, journal: Journal) -> Data:
    """Return the data without the samples in the mask ``which``, and add a note that gives the ``reason``."""
    if which.all():
        raise InputError(f"All {len(which)} samples {reason}.")
    if which.any():
        names = data.table.index[which]
        shown = names + 1 if names.dtype.kind == "i" else names
        journal.add(f"{which.sum()} of {len(which)} samples {reason}, and were left out: {name_some(shown)}.")
    return data.rows(~which)


def without_empty_features(data: Data, max_missing: float | None, journal: Journal) -> Data:
    """Leave out the features that have no value, or whose fraction of missing values exceeds ``max_missing``."""
    fraction = missing_counts(data.table.values)[1] / len(data.table)
    is_poor = fraction == 1 if max_missing is None else (fraction > max_missing) | (fraction == 1)
    reason = "have no value" if max_missing is None else f"lack a value in over {max_missing:.0%} of the samples"
    if is_poor.all():
        raise InputError(f"All features of {data.name} {reason}.")
    if is_poor.any():
        names = name_some(data.table.columns[is_poor])
        journal.add(f"{is_poor.sum()} feature(s) of {data.name} {reason}, and were left out: {names}.")
    return data.features(~is_poor)


def spelled_like(
    names: pd.Index, wanted: Iterable[object], what: str, journal: Journal, aliases: Mapping[str, str] | None = None
) -> pd.Index:
    """Return ``names`` with those that R or Excel has respelled written as in ``wanted``."""
    if not (renamed := respelled(as_names(names).tolist(), as_names(pd.Index(wanted)).tolist(), aliases)):
        return names
    old, new = next(iter(renamed.items()))
    journal.add(f"{len(renamed)} {what} were matched although spelled another way, such as {old!r} to {new!r}.")
    return pd.Index([renamed.get(name, name) for name in as_names(names)], name=names.name)


def match_samples(first: Data, second: Data, journal: Journal) -> tuple[Data, Data]:
    """Return both files on the samples that they share, in the first's order and under its names.

    Call it before leaving any sample out, since files without sample names are matched by position.
    """
    ours, theirs = _join_keys(first, second, journal)
    if (is_unnamed(ours) or is_unnamed(theirs)) and set(as_names(ours)) != set(as_names(theirs)):
        if len(ours) != len(theirs):
            raise InputError(
                f"{first.path} has {len(ours)} samples and {second.path} has {len(theirs)}, and without sample names "
                f"in both they cannot be matched. {_transpose_hint(first, second, by_size=True)}".strip()
            )
    elif not ours.equals(theirs):
        aliases = first.contents.sample_aliases | second.contents.sample_aliases
        theirs = spelled_like(pd.Index(as_names(theirs)), ours, "sample name(s)", journal, aliases)
        ours = pd.Index(as_names(ours))
        if not (shared := ours.isin(theirs)).any():
            raise InputError(
                f"{first.path} and {second.path} share no sample: one has {name_some(ours, 3)}, and the other "
                f"{name_some(theirs, 3)}. {_transpose_hint(first, second)}".strip()
            )
        first = leave_out(first, ~shared, f"of {first.name} are not in {second.name}", journal)
        leave_out(second, ~theirs.isin(ours), f"of {second.name} are not in {first.name}", journal)
        subject = f"The samples of {first.path} and {second.path}"
        second = second.rows(match_labels(as_names(theirs), as_names(ours[shared]), subject))
    if is_unnamed(first.table.index) or is_unnamed(second.table.index):
        journal.add(f"{first.name} and {second.name} were matched by position, since one has no sample names.")
    return first, replace(second, table=replace(second.table, index=first.table.index))


def _join_keys(first: Data, second: Data, journal: Journal) -> tuple[pd.Index, pd.Index]:
    """Return the keys to match on: the sample names, or another column if those are repeated or match nothing."""
    ours, theirs = first.table.index, second.table.index
    if is_unnamed(ours) or is_unnamed(theirs):
        return ours, theirs

    def cells(data: Data, name: str) -> pd.Index:
        return pd.Index([str(cell).removesuffix(".0") for cell in data.variable(name, as_numbers=False)])

    aliases = first.contents.sample_aliases | second.contents.sample_aliases
    if not ours.isin(theirs).any() and not respelled(theirs.tolist(), ours.tolist(), aliases):
        for name in sorted(set(second.contents.variables) - set(second.contents.repeated)):
            if may_be_id_header(name) and (other := cells(second, name)).is_unique and other.isin(ours).mean() > 0.5:
                journal.add(f"The samples of {second.name} were matched by its column {name!r}.")
                return ours, other
    elif ours.has_duplicates and theirs.has_duplicates:
        repeated = {*first.contents.repeated, *second.contents.repeated}
        for name in [name for name in second.contents.variables if first.has(name) and name not in repeated]:
            keys = ours + " " + cells(first, name), theirs + " " + cells(second, name)
            if keys[0].is_unique and keys[1].is_unique and keys[0].isin(keys[1]).any():
                journal.add(f"Sample names are repeated, so the samples were matched by name and {name!r}.")
                return keys
        if ours.equals(theirs):
            journal.add("Samples of one name were matched in the order of the files. Check that it is the same.")
    return ours, theirs


def _transpose_hint(first: Data, second: Data, by_size: bool = False) -> str:
    """Return advice to transpose a file whose columns match the other's samples, or an empty string."""
    for data, other in ((second, first), (first, second)):
        across = pd.Index([*data.table.columns, *data.contents.variables])
        if len(across) == len(other.table) if by_size else across.isin(other.table.index).any():
            return f"{data.path} seems to have its samples the other way round: try --transpose-file {data.path}."
    return ""


def sample_labels(data: Data, flags: Flags, journal: Journal, others: Sequence[Data] = ()) -> pd.Series | None:
    """Return each sample's label in order, from --labels, a column of the data's files or their layout, or None."""
    path, column, samples = flags["labels"], flags["label_column"], data.table.index
    if path is None:
        if column is None:
            column = data.contents.groups
        holder = next((each for each in (data, *others) if each.has(column)), data)
        return column and holder.variable(column, as_numbers=False).reset_index(drop=True)
    given = read_labels(path, column, transpose=is_transposed(path, flags) or None)
    for note in given.attrs.pop("notes", []):
        journal.add(f"{path.name}: {note}")
    if is_unnamed(given.index) or data.contents.table.index.dtype.kind == "i":
        journal.add("The labels were matched to the samples by position, since one of the files has no sample names.")
        if len(given) != len(data.contents.table):
            raise InputError(
                f"{path} has {len(given)} labels for {len(data.contents.table)} samples, and no names to match them by."
            )
        labels = given.iloc[data.places].reset_index(drop=True)
    else:
        given.index = spelled_like(given.index, samples, "labelled sample(s)", journal, data.contents.sample_aliases)
        if not samples.isin(given.index).any():
            raise InputError(
                f"No sample in the labels of {path} ({name_some(given.index, 3)}) is in {data.path} "
                f"({name_some(samples, 3)})."
                + " Its features are named so: check --transpose."
                * bool(data.table.columns.isin(given.index).any())
            )
        with errors_name_file(path):
            labels = align_labels(given, data.table)
    if len(unlabelled := samples[labels.isna().to_numpy()]):
        journal.add(f"{len(unlabelled)} sample(s) have no label: {name_some(unlabelled)}.")
    return labels
