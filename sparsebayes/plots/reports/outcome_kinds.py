"""The parts of an outcome's report that differ between a number and a class, by the likelihood's ``kind``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...estimators.validating import Validation
from ...models.likelihoods import Likelihood
from .. import outcome
from .page import Section
from .suitability import class_section, number_section

_ACCURACY_TITLE = "How well is it predicted?"
_EFFECTS = "The change in {} for one unit of each selected feature or covariate, with the others held fixed."


class Presentation(NamedTuple):
    outcome: Callable[[Likelihood], str]  # completes "The outcome is"
    effects: Callable[[Likelihood], str]  # says what a coefficient means
    headline: Callable[[dict[str, float]], dict[str, str]]  # from the metrics
    accuracy: Callable[[Validation, str, pd.DataFrame], list[Section]]  # given the opening text and the metrics' table
    suitability: Callable[[Validation, pd.Index], list[Section]]  # given the samples' names


def _number_accuracy(validation: Validation, text: str, table: pd.DataFrame) -> list[Section]:
    return [Section(_ACCURACY_TITLE, text, outcome.predicted(validation.y, validation.forecast[:, 0]), table)]


def _number_suitability(validation: Validation, samples: pd.Index) -> list[Section]:
    residuals = pd.Series(validation.y - validation.forecast[:, 0], samples)
    return number_section(residuals, float(np.sqrt(np.mean(residuals**2))), "by a fit that never saw it")


def _class_effects(likelihood: Likelihood) -> str:
    direction = f" Positive values point to {likelihood.classes[1]}." if len(likelihood.classes) == 2 else ""
    return _EFFECTS.format("the class's probit score") + direction


def _class_accuracy(validation: Validation, text: str, table: pd.DataFrame) -> list[Section]:
    classes = validation.likelihood.classes
    held_out = classes[validation.y], validation.forecast, classes
    return [
        Section(_ACCURACY_TITLE, text + " An AUC of 0.5 is chance.", outcome.roc(*held_out), table),
        Section(
            "Do the class probabilities hold?",
            "Held-out samples are grouped by the probability that they were given. Points near the line say that it "
            "holds; with few samples they scatter.",
            outcome.calibration(*held_out),
        ),
    ]


PRESENTATIONS = {
    "number": Presentation(
        outcome=lambda _: "a number",
        effects=lambda _: _EFFECTS.format("the outcome"),
        headline=lambda metrics: {"R², on held-out samples": f"{metrics['r2']:.2f}"},
        accuracy=_number_accuracy,
        suitability=_number_suitability,
    ),
    "class": Presentation(
        outcome=lambda likelihood: f"{len(likelihood.classes)} classes",
        effects=_class_effects,
        headline=lambda metrics: {"of held-out samples right": f"{metrics['accuracy']:.0%}"},
        accuracy=_class_accuracy,
        suitability=lambda validation, samples: class_section(samples, validation.forecast, validation.y),
    ),
}
