"""Which of the things that are known of the samples each component follows."""

import numpy as np
import pandas as pd
from scipy.special import betaincc, chdtrc

_COLUMNS = ["component", "variable", "kind", "n", "explained", "p_value", "q_value"]
_MOST_CODES, _FEWEST_SAMPLES = 12, 5


def association_table(scores: pd.DataFrame, variables: dict[str, pd.Series]) -> pd.DataFrame:
    """A row for each pair. A variable that is constant, or that names nearly every sample apart, gets none."""
    parts = [_tests(scores, name, column) for name, column in variables.items()]
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame(columns=_COLUMNS)
    table = pd.concat(parts, ignore_index=True)
    table["q_value"] = _benjamini_hochberg(table["p_value"].to_numpy())
    return table.sort_values(["p_value", "explained"], ascending=[True, False], kind="stable", ignore_index=True)


def _benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """Importing scipy.stats for this would take a tenth of a command's time."""
    order, q_values = np.argsort(-p_values), np.empty(len(p_values))
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return q_values


def _tests(scores: pd.DataFrame, name: str, column: pd.Series) -> pd.DataFrame:
    known = column.notna().to_numpy()
    column, ranks, n = column[known], scores[known].rank().to_numpy(), int(known.sum())
    if n < _FEWEST_SAMPLES:
        return pd.DataFrame()
    numbers, codes = _as_numbers(column), pd.factorize(column.astype(str))[0]
    if not codes.any() or (numbers is None and codes.max() + 1 > n / 2):
        return pd.DataFrame()
    ranks = ranks - (n + 1) / 2
    total = np.maximum(np.sum(ranks**2, axis=0), 1e-300)
    if numbers is None:
        freedom = codes.max()
        share = np.bincount(codes) @ pd.DataFrame(ranks).groupby(codes).mean().to_numpy() ** 2 / total
        p_value = chdtrc(freedom, (n - 1) * share)
    else:
        freedom, own = 1, pd.Series(numbers).rank().to_numpy() - (n + 1) / 2
        share = np.minimum((own @ ranks) ** 2 / (own @ own * total), 1.0)
        p_value = betaincc(0.5, (n - 2) / 2, share)
    explained = np.maximum(1 - (1 - share) * (n - 1) / (n - 1 - freedom), 0.0)
    kind = "category" if numbers is None else "number"
    return pd.DataFrame(dict(zip(_COLUMNS, [scores.columns, name, kind, n, explained, p_value], strict=False)))


def _as_numbers(column: pd.Series) -> np.ndarray | None:
    """A few whole numbers are codes, whose order may mean nothing."""
    if column.dtype.kind in "mM":
        return column.rank().to_numpy()
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype) or np.isnan(numbers).any():
        return None
    is_code = (numbers == np.round(numbers)).all() and len(np.unique(numbers)) <= min(_MOST_CODES, len(numbers) / 2)
    return None if is_code or not np.ptp(numbers) else numbers
