"""Rendering one self-contained HTML page from sections of text, figures and tables."""

import base64
from typing import NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ..._version import __version__
from ..common import convergence
from ..fits import Fit
from ..style import to_svg

MOST_ROWS = 100
CHECK_NAMES = {
    "iterations": "Iterations used",
    "r_hat": "Largest R-hat (chains agree when it is near 1)",
    "ess_bulk": "Smallest effective number of draws",
    "divergences": "Divergent steps",
}


class Section(NamedTuple):
    """One titled part of a report: a paragraph, and optionally a figure and a table."""

    title: str
    text: str
    figure: Figure | None = None
    table: pd.DataFrame | None = None  # its cells are already formatted as text


class Report(NamedTuple):
    """The content of a report, before the sections that every fit has are added."""

    title: str
    subtitle: str
    facts: dict[str, str]  # the few numbers at the top
    sections: list[Section]


def render(report: Report, fit: Fit, notes: list[str]) -> str:
    """Return the page as HTML. It ends with the fit's calibration, convergence and settings."""
    environment = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    environment.filters["data_uri"] = _data_uri
    changed = {name: value for name, value in fit.get_params().items() if value is not None and name != "progress"}
    return environment.get_template("report.html").render(
        report=report,
        sections=[*report.sections, *_calibration_section(fit), _convergence_section(fit)],
        converged=fit.converged_,
        notes=notes,
        settings=", ".join(f"{name}={value!r}" for name, value in changed.items()),
        version=__version__,
    )


def adjusted_for(covariates: pd.DataFrame | None) -> str:
    """Return a sentence that names the covariates, or an empty string without any."""
    return "" if covariates is None else f" All that follows is of what is left after {', '.join(covariates.columns)}."


def probability_text(probability: float) -> str:
    """Format a probability. A model is never certain, so it is not rounded to 0 or 1."""
    return "> 0.99" if probability > 0.99 else "< 0.01" if probability < 0.01 else f"{probability:.2f}"


def interval_text(rows: pd.DataFrame) -> list[str]:
    """Format each row's ``lower`` and ``upper`` as one interval."""
    return list(map("{:.3g} to {:.3g}".format, rows["lower"], rows["upper"]))


def format_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """Return an estimator's summary as text, with its interval in one column."""
    table = summary.select_dtypes(exclude="number").rename(columns=lambda name: name.replace("_", " ").capitalize())
    table["Estimate"] = summary["estimate"].map("{:.3g}".format)
    if "lower" in summary:
        table["95% interval"] = interval_text(summary)
    if "inclusion_prob" in summary:
        table["Inclusion probability"] = summary["inclusion_prob"].map(probability_text)
    return table


def discoveries_section(discoveries: pd.DataFrame, fdr: float) -> Section:
    """Return the section that lists the selections that pass the false discovery rate."""
    text = (
        f"{len(discoveries):,} selection(s) pass: the model expects at most {100 * fdr:g}% of them to be false. "
        "summary.csv marks them all, in its column discovery."
    )
    table = format_summary(discoveries.head(MOST_ROWS)) if len(discoveries) else None
    return Section(f"What passes a false discovery rate of {100 * fdr:g}%?", text, table=table)


def _calibration_section(fit: Fit) -> list[Section]:
    text = f"{fit._calibration} Data that suit the model less well may do worse."
    return [Section("Can the probabilities be believed?", text)] if fit.support_.any() else []


def _convergence_section(fit: Fit) -> Section:
    checks = fit.diagnostics()
    table = pd.DataFrame(
        {
            "Check": [CHECK_NAMES.get(name, name) for name in checks.index],
            "Value": [f"{value:.4g}" for value in checks["value"]],
            "Limit": [f"{limit:g}" for limit in checks["limit"]],
            "Passed": ["yes" if passed else "NO" for passed in checks["passed"]],
        }
    )
    verdict = (
        "Yes: running it for longer would not change the result. That does not show that the model suits the data."
        if fit.converged_
        else "No. Do not rely on these results until it does; the notes at the top say what to change."
    )
    has_history = hasattr(fit, "trace_") or "r_hat" in checks.index
    return Section("Did the fit converge?", verdict, convergence(fit) if has_history else None, table)


def _data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(to_svg(figure).encode()).decode()
