"""The interval coverage and false discovery rate that each method reached in simulations.

``python -m reports.scripts.calibration`` writes the figures.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

FIGURES = Path(__file__).with_suffix(".json")
CI_PROB, FDR = 0.95, 0.05  # the nominal levels at which the figures are measured
LOWEST_COVERAGE, HIGHEST_FDR = 0.9, 0.1  # beyond these, the user is warned


class Calibration(NamedTuple):
    """A method's measured coverage and false discovery rate, with one entry for each simulated design.

    A list is empty where the method has no intervals, or no inclusion probabilities.
    """

    coverage: list[float]
    fdr: list[float]

    @property
    def covers_too_rarely(self) -> bool:
        return min(self.coverage, default=1.0) < LOWEST_COVERAGE

    @property
    def selects_too_freely(self) -> bool:
        return max(self.fdr, default=0.0) > HIGHEST_FDR

    def __str__(self) -> str:
        claims = (
            (self.coverage, f"its {CI_PROB:.0%} intervals held {{}} of the true values"),
            (self.fdr, f"{{}} of its selections at a false discovery rate of {FDR:.0%} were false"),
        )
        parts = [claim.format(_percent_range(rates)) for rates, claim in claims if rates]
        return f"In simulations of this method, {', and '.join(parts)}." if parts else ""


def simulated_calibration(variant: str) -> Calibration:
    """Return the figures of the named variant of an estimator. They are empty if it was not simulated."""
    return Calibration(**_figures().get(variant, {"coverage": [], "fdr": []}))


@cache
def _figures() -> dict[str, dict[str, list[float]]]:
    return json.loads(FIGURES.read_text(encoding="utf-8"))


def _percent_range(rates: list[float]) -> str:
    low, high = (f"{100 * rate:.0f}" for rate in (min(rates), max(rates)))
    return f"{low}%" if low == high else f"{low} to {high}%"
