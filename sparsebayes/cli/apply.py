"""Applying a saved fit to new samples."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, name_some
from ..estimators.loading import load
from ..files.writing import write_csv
from . import console


def apply_fit(fit: Path, data: list[Path], view: str, options: dict[str, Any], out: Path) -> None:
    console.check_not_overwriting([out], [fit, *data])
    estimator = load(fit)
    if type(estimator).__name__ == "PolygenicScore":
        from .polygenic import people_scores

        table = people_scores(estimator, data)
    elif len(data) > 1:
        raise InputError("Only a polygenic score can be applied to several files at once.")
    else:
        table = _apply_to_table(estimator, fit, data[0], view, options)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_csv(table, out)
    print(f"Wrote {len(table)} samples to {console.printable(out)}")


def _apply_to_table(estimator: Any, fit: Path, data: Path, view: str, options: dict[str, Any]) -> pd.DataFrame:
    kind = type(estimator).__name__
    if kind == "SummaryRegression":
        raise InputError(f"{fit} holds a SummaryRegression, whose coefficients apply to no table of samples.")
    if view == "Y" and kind != "SparseCCA":
        raise InputError(f"--view Y is for a CCA fit, and {fit} holds a {kind}.")
    X, _ = console.read_data(data, options)
    _check_names(getattr(estimator, "y_feature_names_in_" if view == "Y" else "feature_names_in_", None), X, data)
    if kind == "SparseCCA":
        from .cca import view_scores

        return view_scores(estimator, X, view)
    if kind == "SpikeSlabLasso":
        from .regression import predictions

        return predictions(estimator, X)
    return console.scores_table(estimator, X)


def _check_names(known: Any, X: pd.DataFrame, data: Path) -> None:
    if known is None:
        console.tell(["The fit has no feature names, so the columns were taken in their order."])
        return
    known = pd.Index(known)
    if (repeated := [name for name in X.attrs["repeated_features"] if name in known]) and not X.columns.equals(known):
        raise InputError(f"{data} repeats {name_some(repeated)}, so its features cannot be matched by name.")
    if known.isin(X.columns).all() and (unused := len(X.columns.difference(known))):
        console.tell([f"{unused} feature(s) that the fit does not know were ignored."])
