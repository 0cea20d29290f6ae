"""The one progress bar."""

from typing import Any


class _Silent:
    def __enter__(self) -> "_Silent":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, steps: int = 1) -> None:
        pass


def progress_bar(label: str, shown: bool, total: int | None = None) -> Any:
    """A bar on standard error that appears once the work has taken a second."""
    if not shown:
        return _Silent()
    from tqdm import tqdm

    return tqdm(desc=label, total=total, delay=1.0, leave=False)
