"""Each row's latent response given the other samples, for every draw, with the background integrated out.

Conditioning on the background would let each sample predict itself, and leave-one-out importance sampling would then
fail. The equations are in ``latents``, where the sampler computes them if it draws the response.
"""

from typing import NamedTuple

import numpy as np

from .gibbs import RotatedDraws
from .prepare import Prepared
from .target import Target


class LeftOut(NamedTuple):
    """Normal distributions in the data's units, noise included."""

    mean: np.ndarray  # (draws, rows, n_outputs)
    sd: np.ndarray  # (draws, rows)


def leave_one_out(draws: RotatedDraws, prepared: Prepared, target: Target) -> LeftOut:
    mean, sd = (draws.loo_mean, draws.loo_sd) if target.augmentation is not None else _of_observed(draws, target)
    unit = target.rows.unit / prepared.rows.root_weight
    return LeftOut(prepared.likelihood.to_outputs(target.rows.center + unit[:, None] * mean), unit * sd)


def _of_observed(draws: RotatedDraws, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and standard deviations in the sampler's units, for one observed score and a flat baseline."""
    regression, basis, response = target.regression, target.basis, target.latent[:, 0]
    precision = 1 / (1 + draws.background[:, None] ** 2 * regression.background_variance)
    precision[:, : len(regression.baseline_variance)] = 0.0
    fitted = ((1 - precision) * (response @ basis) + precision * draws.large[:, 0]) @ basis.T
    one_less_leverage = np.maximum(1 - (1 - precision) @ basis.T**2, 1e-12)
    mean = response - (response - fitted) / one_less_leverage
    return mean[..., None], draws.noise_sd[:, None] / np.sqrt(one_less_leverage)
