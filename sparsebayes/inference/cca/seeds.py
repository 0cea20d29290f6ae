"""The most correlated pairs of features of two views, from which searches start."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

N_SEEDS = 20
_MOST_EXACT_PAIRS = 2**22
_WINDOW = 1.3  # standard errors below a feature's best agreement in sign, within which partners are looked at exactly


def strongest(across: np.ndarray) -> np.ndarray:
    """From all the correlations. The rows of the result are X's features and their partners in Y."""
    if across.shape[0] < across.shape[1]:
        return strongest(across.T)[::-1].copy()
    best = np.argsort(-np.maximum(across.max(axis=1), -across.min(axis=1)))[:N_SEEDS]
    return np.stack([best, np.abs(across[best]).argmax(axis=1)])


class Seeker:
    """The same from the features' rows, whose samples in Y may be shuffled. Very many pairs are screened by signs."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self._rows = x.astype(np.float32), y.astype(np.float32)
        self._signs = [_above_median(own) for own in self._rows] if len(x) * len(y) > _MOST_EXACT_PAIRS else []

    def __call__(self, order: np.ndarray) -> np.ndarray:
        x, y = self._rows[0], self._rows[1].take(order, axis=1)
        if not self._signs:
            return strongest(x @ y.T)
        sides = [(x, _packed(self._signs[0])), (y, _packed(self._signs[1].take(order, axis=1)))]
        (many, many_bits), (few, few_bits) = sides[:: (step := 1 if len(x) >= len(y) else -1)]
        strength, partners = _best_partners(many, few, many_bits, few_bits.T.copy(), _WINDOW * np.sqrt(len(order)))
        best = np.argsort(-strength)[:N_SEEDS]
        return np.stack([best, partners[best]][::step])


def _above_median(rows: np.ndarray) -> np.ndarray:
    """Ties are broken at random, or rare features would all agree."""
    jittered = rows + 1e-5 * np.random.default_rng(0).random(rows.shape, np.float32)
    return jittered > np.median(jittered, axis=1)[:, None]


def _packed(signs: np.ndarray) -> np.ndarray:
    return np.packbits(np.pad(signs, [(0, 0), (0, -signs.shape[1] % 64)]), axis=1).view(np.int64)


@intrinsic
def _count_bits(_: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@numba.njit(cache=True, nogil=True, fastmath=True)
def _best_partners(x: Any, y: Any, x_bits: Any, y_bits: Any, window: float) -> tuple[np.ndarray, np.ndarray]:
    n, strength, partners = x.shape[1], np.zeros(len(x)), np.zeros(len(x), np.int64)
    agreement = np.empty(len(y), np.int32)
    for i in range(len(x)):
        agreement[:] = n
        for word in range(len(y_bits)):
            own, others = x_bits[i, word], y_bits[word]
            for j in range(len(y)):
                agreement[j] -= np.int32(2 * _count_bits(own ^ others[j]))  # type: ignore[call-arg]
        top = np.int32(0)
        for j in range(len(y)):
            top = max(top, np.int32(abs(agreement[j])))
        least = np.int32(top - window)
        for j in range(len(y)):
            if abs(agreement[j]) >= least:
                total = np.float32(0.0)
                for sample in range(n):
                    total += x[i, sample] * y[j, sample]
                if abs(total) > strength[i]:
                    strength[i], partners[i] = abs(total), j
    return strength, partners
