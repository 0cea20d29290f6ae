"""Posterior draws under the names of the model function's sites."""

from typing import Annotated

import numpy as np

from ...posterior.record import Kept, Record
from .gibbs import RotatedDraws
from .prepare import Prepared
from .target import Target


def draw_hyperparameters(
    draws: RotatedDraws, prepared: Prepared, target: Target, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return every scalar site, with one value for each draw.

    Two that the sampler integrates out are drawn from their conditional distributions: the inclusion rate, and the size
    of a background that is absent.
    """
    prior, k = target.regression.prior, draws.n_active
    from_prior = prior.background_scale * rng.lognormal(0.0, prior.background_log_sd, len(k))
    sites = {
        "has_background": (draws.background > 0).astype(np.int8),
        "background_size": np.where(draws.background > 0, draws.background, from_prior),
        "effect_size": draws.effect / np.sqrt(1 + draws.background**2),
        "inclusion_rate": rng.beta(1 + k, target.regression.rate_total - k),
    }
    if not prepared.likelihood.is_scale_free:
        sites["noise_variance"] = (target.rows.unit * draws.noise_sd) ** 2
    return sites


class CompleteDraws(Record):
    """A few hundred joint draws of every latent site, which ``to_numpyro`` replays."""

    site_names: Annotated[list[str], Kept()]
    site_values: Annotated[np.ndarray, Kept("complete_draw", "site")]  # of the scalar sites
    site_baseline: Annotated[np.ndarray, Kept("complete_draw", "baseline", "score")]
    site_small: Annotated[np.ndarray, Kept("complete_draw", "feature", "score")]  # in single precision
    site_active: Annotated[np.ndarray, Kept("complete_draw", "slot")]  # the included features, padded with -1
    site_large: Annotated[np.ndarray, Kept("complete_draw", "slot", "score")]

    def by_site(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return each site's draws. Values that the data say nothing about are not stored, and come from the prior."""
        sites = dict(zip(self.site_names, self.site_values.T, strict=True))
        small, large = self.site_small.astype(float), rng.standard_normal(self.site_small.shape)
        is_absent = sites["has_background"] == 0
        small[is_absent] = rng.standard_normal(small[is_absent].shape)
        included, (draw, slot) = np.zeros(small.shape[:2], dtype=int), np.nonzero(self.site_active >= 0)
        included[draw, self.site_active[draw, slot]] = 1
        large[draw, self.site_active[draw, slot]] = self.site_large[draw, slot]
        sites["has_background"] = sites["has_background"].astype(int)
        return sites | {"included": included, "small": small, "large": large, "baseline": self.site_baseline}


def complete_draws(
    draws: RotatedDraws, small: np.ndarray, prepared: Prepared, target: Target, rng: np.random.Generator
) -> CompleteDraws:
    """``small`` has these draws of the site of that name, of shape ``(draws, p, n_scores)``."""
    scalars, n_slots = draw_hyperparameters(draws, prepared, target, rng), max(int(draws.n_active.max()), 1)
    baseline = draws.small[..., : prepared.design.n_baseline].mT * target.rows.unit
    return CompleteDraws(
        site_names=list(scalars),
        site_values=np.column_stack(list(scalars.values())),
        site_baseline=baseline / np.sqrt(prepared.rows.total_weight),
        site_small=small,
        site_active=draws.active[:, :n_slots],
        site_large=draws.effects[:, :n_slots] / (draws.noise_sd * draws.effect)[:, None, None],
    )
