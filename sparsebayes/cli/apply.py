"""Scoring new samples with a saved fit."""

from pathlib import Path
from typing import Any

from ..data.files import write_csv
from ..errors import InputError, name_some
from ..estimators.loading import load
from . import console


def apply_fit(fit: Path, data: Path, options: dict[str, Any], out: Path) -> None:
    console.check_not_overwriting([out], [fit, data])
    estimator = load(fit)
    X, _ = console.read_data(data, options)
    known = getattr(estimator, "feature_names_in_", X.columns).tolist()
    repeated = [name for name in X.attrs["repeated_features"] if name in known]
    if repeated and X.columns.tolist() != known:
        raise InputError(f"{data} repeats {name_some(repeated)}, so its features cannot be matched by name.")
    scores = console.scores_table(estimator, X)
    if not hasattr(estimator, "feature_names_in_"):
        console.tell(["The fit has no feature names, so the columns were taken in their order."])
    elif unused := X.shape[1] - estimator.n_features_in_:
        console.tell([f"{unused} feature(s) that the fit does not know were ignored."])
    out.parent.mkdir(parents=True, exist_ok=True)
    write_csv(scores, out)
    print(f"Wrote the scores of {len(X)} samples to {console.printable(out)}")
