"""The progress bar that every fit shows."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


class _Silent:
    """A progress bar that shows nothing, which spares the import of tqdm."""

    def __enter__(self) -> "_Silent":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, steps: int = 1) -> None:
        pass


def progress_bar(label: str, shown: bool, total: int | None = None) -> "tqdm | _Silent":
    """Return a progress bar on standard error, which appears only once the work has taken a second."""
    if not shown:
        return _Silent()
    from tqdm import tqdm

    return tqdm(desc=label, total=total, delay=1.0, leave=False)
