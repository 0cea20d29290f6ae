"""The convergence checks behind ``converged_`` and ``diagnostics()``."""

from typing import NamedTuple

import numpy as np

from ..messages import argument
from . import mixing

LARGEST_R_HAT, SMALLEST_ESS = 1.05, 100
MORE_ITERATIONS = "Increase " + argument("max_iter") + " or " + argument("tol") + "."
_LONGER_CHAINS = "Increase " + argument("num_warmup") + " and " + argument("num_samples") + "."
_MORE_DRAWS = "Increase " + argument("num_samples") + "."
_LONGER_WARMUP = "Increase " + argument("num_warmup") + ", or simplify the model."


class Check(NamedTuple):
    """One diagnostic: its value, the limit that it is compared with, and whether it passed."""

    name: str
    value: float
    limit: float
    passed: bool
    advice: str  # a sentence, with its terms, that says what to change if the check failed


def iteration_checks(n_iter: int, max_iter: int, converged: bool) -> list[Check]:
    """Return the one check of a deterministic fit, which is that it converged within ``max_iter`` iterations."""
    return [Check("iterations", n_iter, max_iter, converged, MORE_ITERATIONS)]


def most_probable(inclusion: np.ndarray, max_count: int = 200, min_prob: float = 0.2) -> np.ndarray:
    """Return the positions of up to ``max_count`` entries with probability over ``min_prob``, most probable first.

    The defaults select the coefficients whose mixing is checked.
    """
    order = np.argsort(-inclusion, kind="stable")[:max_count]
    return order[inclusion[order] > min_prob]


def chain_checks(identified: list[np.ndarray], diverging: np.ndarray | None = None) -> list[Check]:
    """Return checks of the largest R-hat, the smallest bulk ESS and, if given, the number of divergences.

    Each array is (chain, draw, ...). Quantities that never vary are left out. A single chain is split into two halves.
    """
    draws = np.concatenate([values.reshape(*values.shape[:2], -1) for values in identified], axis=2)
    draws = np.moveaxis(draws[..., np.ptp(draws, axis=(0, 1)) > 0], 2, 0)
    chains = draws if draws.shape[1] > 1 else mixing.split_in_half(draws)
    r_hat, ess = 1.0, float(draws.shape[1] * draws.shape[2])
    if len(draws):
        # Chains stuck at different values have no variance within, which must fail, not vanish.
        r_hat = float(np.max(np.nan_to_num(mixing.r_hat(chains), nan=np.inf, posinf=np.inf)))
        ess = float(np.min(np.nan_to_num(mixing.bulk_ess(draws))))
    chains_agree = r_hat <= LARGEST_R_HAT
    checks = [
        Check("r_hat", r_hat, LARGEST_R_HAT, chains_agree, _LONGER_CHAINS),
        Check("ess_bulk", ess, SMALLEST_ESS, ess >= SMALLEST_ESS, _MORE_DRAWS if chains_agree else _LONGER_CHAINS),
    ]
    if diverging is not None:
        count, limit = int(diverging.sum()), diverging.size // 200
        checks.append(Check("divergences", count, limit, count <= limit, _LONGER_WARMUP))
    return checks
