"""Writes README.md: every paper's figures beside ours, taken from the other reports."""

import re

import pandas as pd

from .common import FOLDER, markdown

MISS = 1.1  # times the paper's error
HEADING = "## The papers"  # what stands above it is kept


def tables(report: str, heading: str) -> dict[str, pd.DataFrame]:
    """The first table of each section whose heading matches, by that heading."""
    found = {}
    for section in (FOLDER / f"{report}.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        if re.match(heading, title := section.partition("\n")[0]):
            lines = re.search(r"(^\|.*\n?)+", section, re.MULTILINE)[0].splitlines()
            header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
            found[title] = pd.DataFrame(rows, columns=header)
    return found


def number(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells.str.split().str[0])


def ratio(value: float) -> str:
    return f"**{value:.2f}**" if value > MISS else f"{value:.2f}"


def errors(names: dict[str, pd.Series], ours: pd.Series, theirs: pd.Series) -> str:
    table = pd.DataFrame(names | {"Ours": ours, "Paper": theirs})[theirs != ""]
    return markdown(table.assign(Ratio=(number(table["Ours"]) / number(table["Paper"])).map(ratio)))


def sparse_pca() -> list[str]:
    rows = []
    for title, table in tables("pca_tables", "Table(?! 4)").items():
        ours, theirs = number(table["Loss"]), number(table["Paper"])
        row = {"Table": title, "Rows": len(table), "Ours": ours.mean(), "Paper": theirs.mean()}
        rows.append(row | {"Worst ratio": ratio((ours / theirs).max()), "Rows missed": (ours > MISS * theirs).sum()})
    (wrong_rank,) = tables("pca_tables", "Table 4").values()
    return [
        "### Sparse PCA (Ning and Ning)",
        "The mean projection loss over each table's rows; [pca_tables](pca_tables.md) has every row. Table 1 is at 10 "
        "active features, which its figures fit. At the 20 that its caption gives, they are not met.",
        markdown(rows),
        "Table 4, the overlap with each of four true components when the rank is wrong:",
        markdown(wrong_rank[["Rank given", "Overlaps", "Paper"]].rename(columns={"Overlaps": "Ours"})),
    ]


def mixtures() -> list[str]:
    (table,) = tables("mixture_figures", "Figure 2").values()
    return [
        "### Exact point masses (Spence)",
        "The reconstruction error of appendix F. Figures 1 to 3 are plots, redrawn in "
        "[mixture_figures](mixture_figures.md) without the paper's boosted black-box method.",
        errors({"Method": table["Method"]}, table["Error"], table["Paper"]),
    ]


def factors() -> list[str]:
    table = pd.concat(tables("factor_tables", "Table"), names=["Design"]).reset_index()
    return [
        "### Factor analysis (Liu et al.)",
        "The error of the covariance. Our chains are far shorter than the paper's. The default prior, which the paper "
        "does not have, is in [factor_tables](factor_tables.md). "
        "[papers_settings](papers_settings.md) traces the misses: L1/2's is the chance of three data sets, and the "
        "paper's longer run closes about half of MGP's.",
        errors({name: table[name] for name in ("Design", "Method")}, table["Error"], table["Paper"]),
    ]


def cca() -> list[str]:
    (table,) = tables("cca_paper", "Table 2").values()
    return [
        "### Sparse CCA (Zhu and Atchadé)",
        "Table 2: true positive and true negative rates for x, then for y. Two more results are in "
        "[cca_paper](cca_paper.md) and [cca_tables](cca_tables.md), and both are misses: from random starts our "
        "coupled chains often fail to meet at 500 features or more, and on our part of the Covid data one of the "
        "paper's two features does not come out. [papers_settings](papers_settings.md) traces the first to chains "
        "that settle on a chance pair.",
        markdown(table),
    ]


def regression() -> list[str]:
    (table,) = tables("regression_tables", "Table 1").values()
    return [
        "### Spike-and-Slab LASSO (Ročková and George)",
        "Table 1 of the supplement: the summed squared error. [regression_tables](regression_tables.md) has the rest.",
        errors({name: table[name] for name in ("Start's variance", "Spikes")}, table["Error"], table["Paper's error"]),
    ]


if __name__ == "__main__":
    index = (FOLDER / "README.md").read_text(encoding="utf-8").partition(HEADING)[0]
    opening = (
        f"Each paper's figures beside ours. A ratio in bold is a miss: our error is over {MISS} times the paper's."
    )
    blocks = [
        index + HEADING,
        opening,
        *(block for paper in (sparse_pca, mixtures, factors, cca, regression) for block in paper()),
    ]
    (FOLDER / "README.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
