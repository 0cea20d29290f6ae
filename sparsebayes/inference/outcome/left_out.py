"""Each sample as the others predict it, with the background integrated out: for ``loo``, and to calibrate classes."""

from typing import NamedTuple

import numpy as np

from ...models.outcome_terms import chance_of_lead, rivals
from .design import Samples
from .problem import Problem
from .target import Classes, without_covariates
from .units import Joint, Units

_SHARPNESS = np.exp(np.linspace(-1.5, 3.0, 61))
_SHARPNESS_SPREAD = 1.0  # of the prior of its log, about zero
_LEVELS = 7


class Calibration(NamedTuple):
    sharpness: np.ndarray  # equally likely factors for the classes' scores
    variance: float  # of a typical new sample's score, on the scale where all draws count alike


def _chance_of_label(scores: np.ndarray, labels: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """``scores`` ends in samples by latent scores, which have unit noise."""
    towards = vertices[labels, None] - vertices[rivals(len(vertices))[labels]]
    leads = np.einsum("...nd,ncd->...nc", scores, towards)
    return np.concatenate([chance_of_lead(part) for part in np.array_split(leads, leads.size // 2**15 + 1)]) + 1e-300


def label_chances(joint: Joint, classes: Classes) -> np.ndarray:
    """Draws by rows."""
    return _chance_of_label(joint.left_out[..., :-1] / joint.left_out[..., -1:], classes.labels, classes.vertices)


def calibrate(joint: Joint, classes: Classes, chances: np.ndarray) -> Calibration:
    """Real classes are often further apart than the model allows for, which leaves its probabilities too timid.

    So each sample is predicted from the others, by truncated importance sampling, and the factor on those scores
    that suits their labels is learnt.
    """
    ratios = np.minimum(1 / chances, np.mean(1 / chances, axis=0) * np.sqrt(len(chances)))
    ratios, scaled = ratios / ratios.sum(axis=0), joint.left_out * joint.weight[:, None, None]
    mean = np.einsum("tn,tnd->nd", ratios, scaled[..., :-1])
    variance = np.sum(ratios * (scaled[..., -1] ** 2 + np.mean((scaled[..., :-1] - mean) ** 2, axis=2)), axis=0)
    scores = _SHARPNESS[:, None, None] * mean / np.sqrt(variance)[:, None]
    right = _chance_of_label(scores, classes.labels, classes.vertices)
    # Copies weigh in together as one sample.
    weight = np.count_nonzero(classes.copies) / len(classes.copies)
    density = weight * np.log(right + classes.doubt * (1 - right)).sum(axis=1)
    density -= (np.log(_SHARPNESS) / _SHARPNESS_SPREAD) ** 2 / 2
    mass = np.exp(density - density.max())
    levels = np.interp((np.arange(_LEVELS) + 0.5) / _LEVELS, (np.cumsum(mass) - mass / 2) / mass.sum(), _SHARPNESS)
    return Calibration(levels, float(np.median(variance)))


def log_densities(joint: Joint, units: Units, problem: Problem, samples: Samples) -> np.ndarray:
    """Of a number: draws by samples."""
    design, target = units.design, units.target
    shares = 1 - 1 / (1 + joint.background[:, None] ** 2 * target.effects.load)
    shares[:, : design.n_free] = 1.0
    fitted = shares * target.response + (1 - shares) * joint.large[:, 0]
    residual = without_covariates(problem.y[samples.rows], design, samples) / target.scale - fitted @ design.basis.T
    precision, variance = np.maximum(1 - shares @ design.basis.T**2, 1e-12), joint.noise_sd[:, None] ** 2
    spread = variance * target.scale**2 / (precision * samples.root**2)
    return -(residual**2 / (precision * variance) + np.log(2 * np.pi * spread)) / 2
