"""Variables whose z contradicts the others', as it does when their alleles have been swapped."""

from contextlib import suppress

import numpy as np

from ...data.ld import LD
from ..drivers.ascent import Control
from . import cavi
from .target import DivergenceError, Target

_WEAKEST_Z, _TIGHT, _NEIGHBOURS, _RIDGE = 2.0, 0.7, 200, 0.01
_OVER_CHANCE, _OVER_EFFECT = 10.0, 5.0  # the log odds by which a swap must beat no effect, and an effect of its own
_MOST_SCANNED, _MOST_SUSPECTS, _SMALLEST_SLAB = 5000, 200, 25.0


def find_conflicts(target: Target, reference_size: float | None) -> dict[int, int]:
    """Each with its nearest neighbour. The clearest goes first, since it makes those around it look wrong too."""
    z, found = target.z / np.sqrt(target.ld.diagonal), dict[int, int]()
    people = reference_size or np.inf
    odds = {j: _evidence(j, z, target.ld, found, people)[0] for j in _suspects(z, target)}
    for j in sorted((j for j in odds if odds[j] > 0), key=lambda j: -odds[j]):
        if (own := _evidence(j, z, target.ld, found, people))[0] > 0:
            found[j] = own[1]
    return found


def _suspects(z: np.ndarray, target: Target) -> list[int]:
    """Those against a tight neighbour's sign, and those that a rough fit takes for effects: no other does harm."""
    strong, suspects = np.argsort(-np.abs(z), kind="stable")[: np.sum(np.abs(z) > _WEAKEST_Z)], []
    for j in strong[:_MOST_SCANNED].tolist():
        columns, r = target.ld.row(j)
        suspects += [j] * bool(np.any((np.abs(r) > _TIGHT) & (r * z[columns] * z[j] < -(_WEAKEST_Z**2) / 2)))
    if target.learns and len(strong):
        with suppress(DivergenceError):
            suspects += strong[cavi.fit_cavi(target, Control(50, 1e-2)).state.inclusion[strong] > 0.2].tolist()
    return list(dict.fromkeys(suspects))[:_MOST_SUSPECTS]


def _evidence(j: int, z: np.ndarray, ld: LD, aside: dict[int, int], people: float) -> tuple[float, int]:
    """Positive if the other sign fits far better. It is judged by z's normal distribution given its neighbours'."""
    columns, r = ld.row(j)
    near = np.flatnonzero((r != 0) & ~np.isin(columns, [j, *aside]))
    if not len(near := near[np.argsort(-np.abs(r[near]), kind="stable")[:_NEIGHBOURS]]):
        return 0.0, j
    weights = np.linalg.solve(ld.correlation_submatrix(columns[near]) + _RIDGE * np.eye(len(near)), r[near])
    mean, variance = weights @ z[columns[near]], 1 - weights @ r[near] + _RIDGE
    if variance <= 0:  # the LD is indefinite, and no judge
        return 0.0, j
    variance *= 1 + np.max(z[columns] ** 2) / people  # a reference's errors grow with the signal that they misplace
    wide = variance + variance**2 * max(_SMALLEST_SLAB, *(r * z[columns]) ** 2)
    swapped, chance, effect = (
        -(miss**2 / own + np.log(own)) / 2
        for miss, own in ((z[j] + mean, variance), (z[j] - mean, variance), (z[j] - mean, wide))
    )
    return min(swapped - chance - _OVER_CHANCE, swapped - effect - _OVER_EFFECT), int(columns[near[0]])
