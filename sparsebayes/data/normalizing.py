"""Putting raw measurements on a scale where noise is about even. Each sample is treated by itself.

So a sample's result does not depend on which others come with it, and new samples need only what the fit has saved.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError, name_some
from .matrix.operator import dense, row_blocks
from .memory import require_memory
from .validation import Labelled

METHODS = ("log", "counts", "clr")
_SHIFT_QUANTILE = 0.05  # of the positive values
_FEWEST_ANCHORS, _LEAST_ANCHOR_SHARE = 50, 0.2  # features without a zero, for depth to be a median of ratios
_DISPERSIONS = (0.01, 2.0)  # the range within which it is learnt


class Normalizer(NamedTuple):
    """``reference`` is a typical sample, and NaN for each feature that is to be left as it is."""

    rule: str
    constant: float
    reference: np.ndarray

    @property
    def uses_whole_sample(self) -> bool:
        return self.rule not in ("log", "shifted_log")

    def of_some(self, data: Labelled, name: str, positions: np.ndarray) -> Labelled:
        """Only the features at ``positions`` are changed, and they alone give the depth."""
        reference = np.full(len(self.reference), np.nan)
        reference[positions] = self.reference[positions]
        if np.isnan(reference).all():
            return data
        # So few may all be zero in a sound sample.
        return self._replace(reference=reference)(data, name, allow_blank=True)

    def __call__(self, data: Labelled, name: str, present: Any = True, allow_blank: bool = False) -> Labelled:
        """Features that are not ``present`` hold zeros, and say nothing of a sample's depth."""
        changed = ~np.isnan(self.reference)
        values = _own_copy(data, changed, name, keep_sparse=self.rule not in ("log", "clr"))
        if self.uses_whole_sample and not allow_blank:
            _refuse_blank(values, data, name)
        present = np.broadcast_to(present, changed.shape)[changed]
        result = _RULES[self.rule](values, self.constant, self.reference[changed] * present, present)
        if not changed.all():
            parts, order = [result, data.values[:, ~changed]], np.argsort(np.argsort(~changed, kind="stable"))
            result = sparse.hstack(parts, "csr") if sparse.issparse(result) else np.hstack(list(map(dense, parts)))
            result = result[:, order]
        return data._replace(values=result)


def learn_normalizer(method: str, data: Labelled, name: str, changed: np.ndarray) -> Normalizer:
    values = _own_copy(data, changed, name, keep_sparse=method != "clr")
    if not (_stored(values) > 0).any():
        raise InputError(f"{name} has no positive value, so normalize={method!r} cannot apply.")
    if method != "log":
        _refuse_blank(values, data, name)
    rule, constant, typical = {"log": _learn_log, "counts": _learn_counts, "clr": _learn_clr}[method](values)
    reference = np.full(len(changed), np.nan)
    reference[changed] = typical
    return Normalizer(rule, float(constant), reference)


def _stored(values: Any) -> np.ndarray:
    return values.data if sparse.issparse(values) else values


def _own_copy(data: Labelled, changed: np.ndarray, name: str, keep_sparse: bool) -> Any:
    """Sparse data with missing cells become dense, as they do in every fit."""
    values = data.values if changed.all() else data.values[:, changed]
    if sparse.issparse(values) and keep_sparse and not data.n_missing:
        values = values.astype(np.float64)
        values.eliminate_zeros()
    else:
        require_memory(4 * np.prod(values.shape), f"Normalising {name}", "Keep fewer samples or features.")
        values = np.array(dense(values), dtype=np.float64)
    if (_stored(values) < 0).any():
        row, column = (at[0] for at in (values < 0).nonzero())
        raise InputError(
            f"{name} holds {values[row, column]:g} at {data.cell(row, np.flatnonzero(changed)[column])}. Counts and "
            "intensities are never negative, so these data may be normalised already: do not set normalize."
        )
    return values


def _totals(values: Any) -> np.ndarray:
    return values.sum(axis=1) if sparse.issparse(values) else np.nansum(values, axis=1)


def _refuse_blank(values: Any, data: Labelled, name: str) -> None:
    is_blank = _totals(values) == 0
    if not sparse.issparse(values):
        is_blank &= ~np.isnan(values).all(axis=1)
    if is_blank.any():
        blank = name_some(map(data.sample, np.flatnonzero(is_blank).tolist()))
        raise InputError(f"In {name}, sample {blank} has only zeros, so its depth is unknown. Drop each such sample.")


def _divide_rows(values: Any, sizes: np.ndarray) -> Any:
    _stored(values)[...] /= np.repeat(sizes, np.diff(values.indptr)) if sparse.issparse(values) else sizes[:, None]
    return values


def _column_means(values: Any) -> np.ndarray:
    return values.mean(axis=0) if sparse.issparse(values) else np.nanmean(values, axis=0)


def _learn_log(values: Any) -> tuple[str, float, Any]:
    positive = _stored(values)[_stored(values) > 0]
    if len(positive) + np.isnan(_stored(values)).sum() == np.prod(values.shape):
        return "log", positive.min() / 2, 1.0
    return "shifted_log", np.quantile(positive, _SHIFT_QUANTILE, method="lower"), 1.0


def _log(values: np.ndarray, floor: float, *_: Any) -> np.ndarray:
    values[values == 0] = floor
    return np.log(values, out=values)


def _shifted_log(values: Any, shift: float, *_: Any) -> Any:
    np.log1p(_stored(values) / shift, out=_stored(values))
    return values


def _learn_counts(values: Any) -> tuple[str, float, np.ndarray]:
    """The rule for depth, one negative binomial dispersion for all features, and the reference.

    A median of ratios (Anders and Huber 2010) is not swayed by a few abundant features, but needs many without a zero.
    """
    seen, totals = (values > 0).sum(axis=0), _totals(values)
    anchors = seen == values.shape[0]
    if anchors.sum() >= max(_FEWEST_ANCHORS, _LEAST_ANCHOR_SHARE * np.count_nonzero(seen)):
        rule, reference = "counts_by_ratio", np.zeros(len(anchors))
        reference[anchors] = np.exp(np.log(dense(values[:, anchors])).mean(axis=0))
    else:
        rule, reference = (
            "counts",
            _column_means(_divide_rows(values.copy(), totals / np.median(totals) + (totals == 0))),
        )
    depths = _depths(rule, values, reference)
    mean = _column_means(_divide_rows(values, depths))
    # In rarer features, counting noise hides the dispersion.
    common = mean >= min(1.0, np.quantile(mean[mean > 0], 0.9))
    excess = _column_means(values * values) - mean**2 - mean * np.mean(1 / depths)
    return rule, np.clip(np.median(excess[common] / mean[common] ** 2), *_DISPERSIONS), reference


def _depths(rule: str, values: Any, reference: np.ndarray) -> np.ndarray:
    """Each sample's, against the reference's over the features that the sample has."""
    expected = reference.sum() if sparse.issparse(values) else ~np.isnan(values) @ reference
    if rule == "counts":
        totals = _totals(values)
        return np.where((expected > 0) & (totals > 0), totals / np.maximum(expected, 1e-300), 1.0)
    anchors, depths = np.flatnonzero(reference), np.ones(values.shape[0])
    for rows in row_blocks(values):
        ratios = dense(values[rows])[:, anchors] / reference[anchors]
        for row, own in enumerate(ratios, rows.start):
            # Zeros, in a sample that is far shallower than the fitted ones, would bring the median down to them.
            own = own[~np.isnan(own)]
            depths[row] = (np.median(own) if np.mean(own == 0) < 0.25 else own.mean()) if own.any() else 1.0
    return depths


def _stabilised(rule: str, values: Any, dispersion: float, reference: np.ndarray, _: Any) -> Any:
    """The negative binomial's exact variance-stabilising map. It keeps zeros, and tends to the log."""
    stored = _stored(_divide_rows(values, _depths(rule, values, reference) / dispersion))
    np.arcsinh(np.sqrt(stored, out=stored), out=stored)
    stored *= 2
    return values


def _learn_clr(values: np.ndarray) -> tuple[str, float, np.ndarray]:
    shares = values / np.maximum(_totals(values), 1e-300)[:, None]
    floor = shares[shares > 0].min() / 2
    logs = _log(shares, floor)
    typical = np.nanmean(logs, axis=0)
    return "clr", floor, typical - typical.mean()


def _clr(values: np.ndarray, floor: float, reference: np.ndarray, present: np.ndarray) -> np.ndarray:
    """A sample that lacks some features is centred as the reference would be over the rest."""
    logs = _log(_divide_rows(values, np.maximum(_totals(values), 1e-300)), floor)
    known = present & ~np.isnan(logs)
    centre = np.sum(np.where(known, logs - reference, 0.0), axis=1) / np.maximum(known.sum(axis=1), 1)
    return logs - centre[:, None]


_RULES: dict[str, Any] = {
    "log": _log,
    "shifted_log": _shifted_log,
    "counts": partial(_stabilised, "counts"),
    "counts_by_ratio": partial(_stabilised, "counts_by_ratio"),
    "clr": _clr,
}
