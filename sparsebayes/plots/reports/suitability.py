"""Whether a model suits the data, from a score for each sample that would be standard normal if it did."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtri

from ..checks import misfit_check
from .page import Section

_EXTREME, _SURPRISE, _LISTED = 0.01, 0.001, 10


def suitability_section(misfits: pd.Series, meaning: str, advice: str, two_sided: bool = False) -> list[Section]:
    """``meaning`` says what the scores measure. Only high ones count as a bad fit, unless they are ``two_sided``."""
    if len(misfits := misfits.dropna()) < 5:
        return []
    sizes = misfits.abs() if two_sided else misfits
    count = int(np.sum(sizes > -ndtri(_EXTREME / (1 + two_sided))))
    too_many = count and bdtrc(count - 1, len(sizes), _EXTREME) < _SURPRISE
    too_far = sizes.max() > -ndtri(_SURPRISE / len(sizes) / (1 + two_sided))
    verdict = "Not wholly." if too_many else "For most samples, yes." if too_far else "This check finds no fault."
    text = (
        f"{verdict} {meaning} If the model were right, the points would lie in the grey band, and "
        f"{_EXTREME * len(sizes):.1f} of the {len(sizes):,} samples would be in its worst {_EXTREME:.0%}. "
        f"In these data it is {count:,}."
    )
    worst = misfits.iloc[np.argsort(-sizes.to_numpy(), kind="stable")[:_LISTED]]
    table = pd.DataFrame({"Samples that fit worst": worst.index.map(str), "Misfit": worst.map("{:.1f}".format).array})
    text += f" {advice}" * bool(too_many or too_far)
    return [Section("Does the model suit the data?", text, misfit_check(misfits), table)]


def number_section(residuals: pd.Series, sd: float, where: str) -> list[Section]:
    meaning = f"A sample's misfit is how far it lies from its prediction {where}, in standard deviations."
    advice = "Look for an error in those listed. If the points curve, a logarithm of the outcome may suit better."
    return suitability_section(residuals / sd, meaning, advice, two_sided=True)


def class_section(names: Any, probs: np.ndarray, labels: np.ndarray) -> list[Section]:
    """A misfit is the normal score of the probability of a class less likely than the true one, with random ties."""
    true_prob = probs[np.arange(len(labels)), labels]
    tail = np.sum(probs * (probs < true_prob[:, None]), axis=1)
    tail += true_prob * np.random.default_rng(0).random(len(labels))
    meaning = "A sample's misfit is high if a fit that never saw it thought its class unlikely."
    misfits = pd.Series(-ndtri(np.clip(tail, 1e-300, 1 - 1e-16)), names)
    return suitability_section(misfits, meaning, "Check the labels of those listed.")
