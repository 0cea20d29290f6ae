"""Steps after inference that change a fit's answers, such as a recalibrated probability or a widened interval.

Each family defines its own, beside the code that applies them. A fit lists those that it applied in ``corrections_``,
so that every difference between its answers and its model's posterior has a name.
"""

from typing import NamedTuple


class Correction(NamedTuple):
    name: str  # the key in ``corrections_``, which programs may rely on
    description: str  # a sentence that says which answers change, and how


def recorded(*applied: Correction | None) -> dict[str, str]:
    """Return the value of ``Result.corrections``. A ``None`` stands for a step that this fit did not need."""
    return {correction.name: correction.description for correction in applied if correction is not None}
