"""The span of the intercept and the covariates, which regressions project out."""

import numpy as np

from ...errors import InputError, Notes, name_some

NEGLIGIBLE = 1e-10  # the share of a column's variance that must be left for it to count


def centre(block: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place, with gaps at the mean. Returns each row's mean and sum of squares, which is zero if it is constant."""
    gaps, mean = np.isnan(block) if np.isnan(block.sum()) else None, np.zeros(len(block))
    total = weights.sum() if gaps is None else np.maximum(~gaps @ weights, 1e-300)
    for _ in range(2):  # the second pass takes up the rounding of a large mean
        if gaps is not None:
            block[gaps] = 0.0
        mean += (shift := block @ weights / total)
        block -= shift[:, None]
    if gaps is not None:
        block[gaps] = 0.0
    squares = np.vecdot(block * weights, block)
    return mean, np.where(np.sqrt(squares / total) <= 4 * np.finfo(float).eps * np.abs(mean), 0.0, squares)


def covariate_basis(covariates: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis, and the map from its coordinates to the intercept and each covariate's coefficient.

    ``root`` is that of each sample's weight. A covariate that those before it give gets a coefficient of zero.
    """
    centred = covariates.T.astype(float)
    mean, squares = centre(centred, root**2)
    basis, kept = root[:, None] / np.linalg.norm(root), list[int]()
    for at, column in enumerate(centred * root):
        left = column - basis @ (column @ basis)
        if squares[at] > 0 and left @ left > NEGLIGIBLE * squares[at]:
            basis, kept = np.column_stack([basis, left / np.linalg.norm(left)]), [*kept, at]
    if kept and len(kept) > len(root) - 3:
        raise InputError(f"{len(root)} samples are too few for {len(kept)} columns of covariates.")
    basis, triangle = np.linalg.qr(np.column_stack([root, (centred[kept] * root).T]))
    to_coef = np.zeros((1 + len(centred), len(triangle)))
    to_coef[[0, *(at + 1 for at in kept)]] = np.linalg.inv(triangle)
    to_coef[0] -= mean @ to_coef[1:]
    return basis, to_coef


def note_aliased_covariates(to_coef: np.ndarray, names: np.ndarray, notes: Notes) -> None:
    if (idle := ~to_coef[1:].any(axis=1)).any():
        notes.add(
            f"The covariate(s) {name_some(names[idle])} are constant, or given by those before them, and get a "
            "coefficient of zero."
        )


def check_residual_variance(y: np.ndarray, left: np.ndarray, unshrunk: str, root: np.ndarray | float = 1.0) -> None:
    """``left`` is y less its part along the basis of the ``unshrunk`` columns."""
    if left @ left <= max(NEGLIGIBLE**2 * np.var(y) * len(y), (1e-15 * np.linalg.norm(y * root)) ** 2):
        raise InputError(f"y is constant, or the {unshrunk} give it exactly, so nothing is left to explain.")
