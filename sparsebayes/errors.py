"""The errors and warnings that users are meant to read."""

from collections.abc import Iterable
from dataclasses import dataclass, field


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """The input was used, but something in it deserves a look."""


@dataclass
class Notes:
    """Sentences for the user, gathered as work goes on. Those in ``alerts`` are also raised as warnings at its end."""

    sentences: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def alert(self, sentence: str) -> None:
        self.sentences.append(sentence)
        self.alerts.append(sentence)


def name_some(names: Iterable[object], limit: int = 5) -> str:
    """Quote the first few names for a message and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest
