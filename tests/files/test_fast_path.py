"""The quick way through large regular text gives just what the usual way does, or leaves the file to it."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sparsebayes import InputError, read_labels, read_table
from sparsebayes.files.tables import fast_path, formats

TABLE = pd.DataFrame(np.random.default_rng(0).normal(8, 1, (600, 7)).round(3)).add_prefix("s").add_prefix("g", axis=0)
TSV = TABLE.to_csv(sep="\t", index_label="id")
LINES = TSV.splitlines(True)


def with_line(line):
    return "".join([*LINES[:300], line, *LINES[300:]])


QUICK = {
    "tsv": TSV,
    "no last line end": TSV[:-1],
    "csv from R": TABLE.mask(TABLE > 10).to_csv(quoting=2, na_rep="NA", index_label=False).replace('"NA"', "NA"),
    "windows": TSV.replace("\n", "\r\n"),
    "comment and text": "# made by a tool\n" + TABLE.assign(note="a, b", Length=9).to_csv(index_label="Geneid"),
    "no names": TABLE.to_csv(index=False),
    "spaces": with_line(" gene \t 1\t2 \t3\t4\t5\t6\tinf\n"),
}
DOUBTFUL = {
    "blank line": with_line("\n"),
    "empty row": with_line("\t" * 7 + "\n"),
    "comment": with_line("# x" + "\t1" * 7 + "\n"),
    "short row": with_line("g\t1\n"),
    "word": with_line("g" + "\thigh" * 7 + "\n"),
    "thousands": with_line("g" + "\t1.234.567" * 7 + "\n"),
    "two lines": with_line('"g\nh"' + "\t1" * 7 + "\n"),
    "no header": "".join(LINES[1:]),
}


def outcome(read, *args, **options):
    try:
        with warnings.catch_warnings(action="ignore"):
            result = read(*args, **options)
    except InputError as error:
        return str(error)
    return result.to_csv(), result.attrs


@pytest.mark.parametrize("name", QUICK | DOUBTFUL)
@pytest.mark.parametrize(
    "options", [{}, {"transpose": True, "drop_rows": "*7", "drop_columns": "s2"}], ids=["plain", "cut"]
)
def test_both_ways_agree(name, options, tmp_path, monkeypatch):
    (path := tmp_path / "x.txt").write_bytes((QUICK | DOUBTFUL)[name].encode())
    usual, taken = [outcome(read_table, path, **options), outcome(read_labels, path, "s3")], []
    monkeypatch.setattr(fast_path, "SMALLEST", 0)
    monkeypatch.setattr(
        formats, "open_regular", lambda *given: taken.append(fast_path.open_regular(*given)) or taken[-1]
    )
    assert [outcome(read_table, path, **options), outcome(read_labels, path, "s3")] == usual
    assert (taken[0] is not None) == (name in QUICK)
