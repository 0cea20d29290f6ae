"""The errors and warnings that users are meant to read."""

from collections.abc import Iterable


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """The input was used, but something in it deserves a look."""


def name_some(names: Iterable[object], limit: int = 5) -> str:
    """Quote the first few names for a message and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest
