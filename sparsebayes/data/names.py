"""Making repeated names distinct."""

from collections import Counter
from collections.abc import Sequence

import numpy as np


def repeated_names(names: Sequence[str]) -> list[str]:
    """Return the non-empty names that occur more than once."""
    return [name for name, count in Counter(names).items() if name and count > 1]


def numbered(names: Sequence[str], unnamed: str = "") -> list[str]:
    """Return distinct names, with .1, .2, ... after each repeat.

    An empty name becomes ``unnamed``, formatted with its position.
    """
    taken = set(names)
    distinct = []
    repeats: dict[str, int] = {}
    for position, written in enumerate(names):
        name = stem = written or unnamed.format(position)
        keeps_its_name = stem == written and written not in repeats
        repeats.setdefault(stem, 0)
        while name in taken and not keeps_its_name:
            repeats[stem] += 1
            name = f"{stem}.{repeats[stem]}"
        taken.add(name)
        distinct.append(name)
    return distinct


def distinct_names(names: np.ndarray | None, count: int, prefix: str = "") -> np.ndarray:
    """Return the names with their repeats numbered or, if there are no names, ``prefix`` followed by each position."""
    given = [f"{prefix}{position}" for position in range(count)] if names is None else numbered(names.tolist())
    return np.array(given, dtype=object)
