"""The checks behind ``converged_`` and ``diagnostics()``."""

from typing import NamedTuple

import numpy as np

LARGEST_R_HAT, SMALLEST_ESS = 1.05, 100


class Check(NamedTuple):
    name: str
    value: float
    limit: float
    passed: bool
    advice: str  # what to change if it failed


def iteration_checks(n_iter: int, max_iter: int, converged: bool) -> list[Check]:
    return [Check("iterations", n_iter, max_iter, converged, "raise max_iter or tol")]


def most_probable(inclusion: np.ndarray, most: int = 200, least_prob: float = 0.2) -> np.ndarray:
    """The positions of the most probable entries. By default, those whose mixing is checked."""
    order = np.argsort(-inclusion, kind="stable")[:most]
    return order[inclusion[order] > least_prob]


def chain_checks(identified: list[np.ndarray], diverging: np.ndarray | None = None) -> list[Check]:
    """R-hat and bulk ESS at their worst, over arrays that start with chain and draw.

    Quantities that never vary are left out. One chain is compared with itself, half against half.
    """
    from arviz_stats.base import array_stats

    draws = np.concatenate([values.reshape(*values.shape[:2], -1) for values in identified], axis=2)
    draws = np.moveaxis(draws[..., np.ptp(draws, axis=(0, 1)) > 0], 2, 0)
    half = draws.shape[2] // 2
    chains = draws if draws.shape[1] > 1 else np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    r_hat, ess = 1.0, float(draws.shape[1] * draws.shape[2])
    if len(draws):
        with np.errstate(divide="ignore", invalid="ignore"):
            # Chains stuck at different values have no variance within, which must fail, not vanish.
            r_hat = float(np.max(np.nan_to_num(array_stats.rhat(chains), nan=np.inf, posinf=np.inf)))
            ess = float(np.min(np.nan_to_num(array_stats.ess(draws, method="bulk"))))
    checks = [
        Check("r_hat", r_hat, LARGEST_R_HAT, r_hat <= LARGEST_R_HAT, "raise num_warmup and num_samples"),
        Check("ess_bulk", ess, SMALLEST_ESS, ess >= SMALLEST_ESS, "raise num_samples"),
    ]
    if diverging is not None:
        count, limit = int(diverging.sum()), diverging.size // 200
        checks.append(Check("divergences", count, limit, count <= limit, "raise num_warmup or simplify the model"))
    return checks


def effective_size(draws: np.ndarray) -> float:
    """Of one quantity, by chain and draw, from its first autocorrelations. It spares a quick fit ArviZ's import."""
    centred, n = draws - draws.mean(), draws.shape[1]
    lagged = np.array([np.sum(centred[:, lag:] * centred[:, : n - lag]) for lag in range(n)] + [0.0])
    return float(draws.size / (2 * lagged[: np.argmax(lagged <= 0)].sum() / lagged[0] - 1))
