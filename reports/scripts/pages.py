"""The four pages of reports. Each study writes its own section of one page, which is found by its title."""

import re
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parents[1]


class Page(NamedTuple):
    title: str
    opening: str
    sections: list[str]  # their titles, in order


PAGES = {
    "accuracy": Page(
        "Is it accurate?",
        "This page compares sparsebayes with other packages. It opens with held-out real data, which is the better "
        "test. The later sections examine single methods, often in simulations where the truth is known.",
        [
            "The league",
            "Panels of ten features",
            "Several views of an outcome",
            "Differential analysis",
            "Regression and classification: accuracy in simulations",
            "Shortlists",
            "Missing values and single-cell data",
            "Multi-view factor analysis: missing views, batches and mutations",
            "Sparse CCA: accuracy",
            "Polygenic scores in simulations",
            "Fine-mapping",
        ],
    ),
    "calibration": Page(
        "Is it calibrated?",
        "This page checks whether the probabilities, intervals and false discovery rates of sparsebayes mean what they "
        "claim. It opens with real data in which there is nothing to find.",
        [
            "Negative controls on real data",
            "Repeated samples, pairs, centres and new cohorts",
            "Factors under another seed",
            "Coverage of the metrics' confidence intervals",
            "Intervals, probabilities and false discovery rates",
            "Simulation-based calibration",
            "What each correction does",
        ],
    ),
    "speed": Page(
        "Is it fast?",
        "This page gives running times and memory, beside other packages and on large data. The times on real data are "
        "in [the league](accuracy.md#the-league).",
        [
            "Running time of the command line",
            "Simulated data: error, time and memory compared with other packages",
            "Classes and differences in large data",
            "Regression: speed and memory",
            "Sparse PCA: speed and memory",
            "Factor analysis of real data: speed",
            "Gibbs sampling for factor analysis: speed, mixing and memory",
            "Sparse CCA: speed and memory",
            "Spike-and-Slab LASSO: speed and memory",
            "Polygenic scores: speed and memory",
            "Spence's models: speed",
            "SpikeSlabMCMC: three models that the package does not ship",
            "SpikeSlabELBO: the time of one optimisation step",
            "Reading files, data with many samples, and repeated fits",
            "Fits under a memory limit",
        ],
    ),
    "papers": Page(
        "Does it reproduce the papers?",
        "This page repeats the experiments of the five papers whose methods sparsebayes implements. "
        "[The zoo](../docs/zoo.md) has their citations.",
        [
            "Summary",
            "Sparse PCA: accuracy",
            "Exact point masses: Spence's figures",
            "Factor analysis: accuracy",
            "Sparse CCA: the paper's method",
            "Spike-and-Slab LASSO: accuracy",
            "Why some results differ from the published ones",
        ],
    ),
}


def link(title: str) -> str:
    """Return the address of a section, from any of the pages."""
    return f"{_page_of(title)}.md#" + re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")


def read_section(title: str) -> str:
    """Return a section's text as it was given to ``write_section``, or nothing if it has not been written."""
    return re.sub(r"^#(?=##)", "", _sections(_page_of(title)).get(title, ""), flags=re.MULTILINE)


def write_section(title: str, text: str) -> None:
    """Replace a section. Its ``text`` has headings of level two, which become the page's third level."""
    page = PAGES[name := _page_of(title)]
    texts = _sections(name) | {title: re.sub(r"^(?=##)", "#", text.strip(), flags=re.MULTILINE)}
    titles = [each for each in page.sections if each in texts]
    contents = "\n".join(f"- [{each}]({link(each)})" for each in titles)
    blocks = [f"# {page.title}", page.opening, contents, *(f"## {each}\n\n{texts[each]}" for each in titles)]
    (FOLDER / f"{name}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def _page_of(title: str) -> str:
    (name,) = (name for name, page in PAGES.items() if title in page.sections)
    return name


def _sections(name: str) -> dict[str, str]:
    path = FOLDER / f"{name}.md"
    parts = path.read_text(encoding="utf-8").split("\n## ")[1:] if path.exists() else []
    return dict(part.strip().split("\n\n", 1) for part in parts)
