"""The loop that lengthens a sampler's run until it passes its checks."""

from collections.abc import Callable


def run_until_converged[Run](
    run: Run, length: int, max_length: int, extend: Callable[[Run, int], Run], growth: Callable[[Run], float]
) -> Run:
    """Return the first run that has converged, or the run of ``max_length``.

    ``run`` already has ``length`` draws, or sweeps for each draw. ``growth(run)`` is the factor by which to lengthen
    it, and is 1 once it has converged or was interrupted. ``extend(run, length)`` returns the run at that length.
    """
    while length < max_length and (factor := growth(run)) > 1:
        length = min(max(int(length * factor), length + 1), max_length)
        run = extend(run, length)
    return run
