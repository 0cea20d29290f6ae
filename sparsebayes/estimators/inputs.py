"""What a fit remembers of its data, and the steps that training data and new data go through alike."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..data.arrays import DenseOrSparse, Indexer, Mask, TableLike, is_sparse
from ..data.assays import qualified
from ..data.containers import is_chunked
from ..data.covariates import Levels, as_covariates, column_names, encode, learn_levels
from ..data.inspection import note_codes, note_outlying_samples, note_raw_scale
from ..data.joins import count_samples
from ..data.matrix.adjusting import Covariates
from ..data.names import distinct_names
from ..data.normalizing import METHODS, Normalizer, learn_normalizer
from ..data.validation import Labelled, check_cells, check_matrix, check_shape, feature_labels, missing_counts
from ..errors import DataWarning, InputError, Notes, name_some
from ..posterior.record import Kept, Record, Shown
from .arguments import check_choice

_OF_EACH_TABLE = ("feature_names_in", "empty_features", "normalization", "typical_sample")


class Inputs(Record):
    """What a fit remembers of its training data, in order to label results and to check and normalise new data."""

    n_features_in: Annotated[int, Shown()]
    feature_names_in: Annotated[np.ndarray | None, Shown("feature")] = None
    empty_features: Annotated[np.ndarray | None, Kept("feature")] = None
    normalization: Annotated[dict[str, Any] | None, Kept()] = None
    typical_sample: Annotated[np.ndarray | None, Kept("feature")] = None
    covariate_levels: Annotated[Levels | None, Kept()] = None
    # Several views have their features side by side. This holds each one's name, size and normalization, and whether
    # it names its features.
    views: Annotated[list[dict[str, Any]] | None, Kept()] = None

    @classmethod
    def of_views(cls, views: dict[str, "Inputs"]) -> "Inputs":
        """Return the record of several views side by side, whose features are named ``view:feature``."""
        parts = views.values()
        is_empty = np.concatenate([~each._has_values for each in parts])
        typical = [
            np.zeros(each.n_features_in) if each.typical_sample is None else each.typical_sample for each in parts
        ]
        names = [
            qualified(name, each.features if each.feature_names_in is None else each.feature_names_in)
            for name, each in views.items()
        ]
        return cls(
            n_features_in=len(is_empty),
            feature_names_in=np.concatenate(names),
            empty_features=is_empty if is_empty.any() else None,
            typical_sample=np.concatenate(typical),
            views=[
                {
                    "name": name,
                    "size": each.n_features_in,
                    "named": each.feature_names_in is not None,
                    "normalization": each.normalization,
                }
                for name, each in views.items()
            ],
        )

    @property
    def view_numbers(self) -> np.ndarray | None:
        """The index of each feature's view, or None for a single table."""
        return None if self.views is None else np.repeat(range(len(self.views)), [view["size"] for view in self.views])

    def by_view(self) -> dict[str, tuple[np.ndarray, "Inputs"]]:
        """Return, by name, each view's column positions and its own record."""
        assert self.views and self.feature_names_in is not None and self.typical_sample is not None
        found = {}
        for number, view in enumerate(self.views):
            columns = np.flatnonzero(self.view_numbers == number)
            names = np.array([name[len(view["name"]) + 1 :] for name in self.feature_names_in[columns]], dtype=object)
            found[view["name"]] = (
                columns,
                Inputs(
                    n_features_in=len(columns),
                    feature_names_in=names if view["named"] else None,
                    empty_features=~self._has_values[columns],
                    normalization=view["normalization"],
                    typical_sample=self.typical_sample[columns],
                ),
            )
        return found

    def view_and_name(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Return the ``feature`` column, and with views the ``view`` column, that name these features in a table."""
        if self.views is None:
            return {"feature": self.features[positions]}
        views = np.array([view["name"] for view in self.views], dtype=object)[self.view_numbers]
        names = np.concatenate([inputs.features for _, inputs in self.by_view().values()])
        return {"view": views[positions], "feature": names[positions]}

    @property
    def features(self) -> np.ndarray:
        """The features' distinct names, which are x0, x1, ... if the data had none."""
        return distinct_names(self.feature_names_in, self.n_features_in, "x")

    @property
    def covariate_columns(self) -> np.ndarray:
        """The names of the columns of the encoded covariates."""
        return np.array(column_names(self.covariate_levels or {}), dtype=object)

    @property
    def normalizer(self) -> Normalizer | None:
        if self.normalization is None or self.typical_sample is None:
            return None
        return Normalizer(**self.normalization, reference=self.typical_sample)

    def aligned(
        self, X: TableLike, name: str, owner: str, used: Mask = True, **options: Any
    ) -> tuple[Labelled, np.ndarray]:
        """Return new data with the features in the fitted order, and a mask of the features that are present.

        Features that are not ``used`` may be absent, and are filled with zeros. ``owner`` names the estimator in
        messages.
        """
        names, given, present = self.feature_names_in, feature_labels(X), np.ones(self.n_features_in, dtype=bool)
        if names is not None and given is not None and not np.array_equal(names, given):
            known = set(given)
            present = np.array([each in known for each in names]) | (used & self._has_values)
            present[:] |= not present.any()
        if not present.all():
            options |= {"allow_chunks": False}
        data = check_matrix(
            X, name=name, features=None if names is None else names[present], allow_missing=True, **options
        )
        if data.values.shape[1] != present.sum():
            raise InputError(
                f"{name} has {data.values.shape[1]} features, but {owner} is expecting {self.n_features_in} features "
                "as input."
            )
        return data if present.all() else data._replace(
            values=_with_absent_as_zero(data.values, present), features=names
        ), present

    def normalized(self, data: Labelled, name: str, present: np.ndarray, used: Mask = True) -> Labelled:
        """Return aligned data on the fit's scale. Missing cells in features that are not ``used`` become zeros."""
        if (normalizer := self.normalizer) is not None:
            if normalizer.uses_whole_sample and (absent := ~present & self._has_values).any():
                warnings.warn(
                    f"{name} lacks {absent.sum()} of the fit's features, so depth is judged from the rest.",
                    DataWarning,
                    stacklevel=2,
                )
            data = normalizer(data, name, present)
        return _zero_filled(data, ~(used & self._has_values), name) if data.n_missing else data

    def covariates(self, covariates: TableLike, X: TableLike) -> np.ndarray:
        """Return the covariates of the samples of ``X``, encoded as in training. Without any, it has no columns."""
        if covariates is None and self.covariate_levels:
            raise InputError(f"This fit has covariates, so give them too: {name_some(self.covariate_levels)}.")
        if covariates is not None and not self.covariate_levels:
            raise InputError("This fit was made without covariates, and takes none.")
        if not self.covariate_levels:
            return np.empty((count_samples(X), 0))
        return encode(as_covariates(covariates, X), self.covariate_levels)

    def with_covariates(
        self, covariates: TableLike, X: TableLike, rows: Indexer, notes: Notes
    ) -> tuple[Self, Covariates | None]:
        """Learn the covariates' levels from the given ``rows`` of ``X``.

        Return the new record and the encoded covariates.
        """
        if covariates is None:
            return self, None
        table = as_covariates(covariates, X).iloc[rows]
        if not table.shape[1]:
            return self, None
        inputs = replace(self, covariate_levels=(levels := learn_levels(table, notes)))
        return inputs, Covariates(encode(table, levels), inputs.covariate_columns)

    @property
    def _has_values(self) -> np.ndarray:
        return np.ones(self.n_features_in, dtype=bool) if self.empty_features is None else ~self.empty_features

    def check_features(self, given: Sequence[str] | None) -> None:
        """Check ``input_features`` against the fit's, with the messages that scikit-learn's checks look for."""
        if given is None:
            return
        if self.feature_names_in is not None and not np.array_equal(self.feature_names_in, given):
            raise InputError("input_features is not equal to feature_names_in_")
        if len(given) != self.n_features_in:
            raise InputError(
                f"input_features should have length equal to number of features ({self.n_features_in}), "
                f"got {len(given)}"
            )


class TwoInputs(Inputs):
    """What a fit of two tables remembers. The fields of the second start with ``y_``."""

    y_feature_names_in: Annotated[np.ndarray | None, Shown("y_feature")] = None
    y_empty_features: Annotated[np.ndarray | None, Kept("y_feature")] = None
    y_normalization: Annotated[dict[str, Any] | None, Kept()] = None
    y_typical_sample: Annotated[np.ndarray | None, Kept("y_feature")] = None

    @classmethod
    def of(cls, x: Inputs, y: Inputs) -> Self:
        return cls(**vars(x), **{f"y_{name}": getattr(y, name) for name in _OF_EACH_TABLE})

    def y(self, n_features: int) -> Inputs:
        """Return the record of the second table alone."""
        return Inputs(n_features_in=n_features, **{name: getattr(self, f"y_{name}") for name in _OF_EACH_TABLE})


class Training(NamedTuple):
    """Training data that are ready for a fit, with their record and the notes that preparing them raised."""

    inputs: Inputs
    data: Labelled
    rows: Indexer  # selects these samples from the user's table
    notes: Notes


def check_normalize(normalize: object) -> None:
    if normalize is not None:
        check_choice("normalize, unless it is None,", normalize, METHODS)


def nonempty_rows(data: Labelled, name: str, notes: Notes) -> np.ndarray:
    """Return a mask of the samples that have at least one value, and add a warning that names the others."""
    n, p = data.values.shape
    keep = missing_counts(data.values)[0] < p if data.n_missing else np.ones(n, dtype=bool)
    if len(empty := np.flatnonzero(~keep).tolist()):
        notes.alert(
            f"{len(empty)} sample(s) with no value in {name} were left out: {name_some(map(data.sample, empty))}."
        )
    return keep


def prepare_training(
    data: Labelled,
    normalize: str | None,
    *,
    name: str = "X",
    min_samples: int = 3,
    unmeasured: Iterable[int] = (),
    rows: np.ndarray | None = None,
    notes: Notes | None = None,
    wanted: Mask = True,
    warn_empty: bool = True,
) -> Training:
    """Drop empty samples, fill empty features with zeros, learn and apply the normalisation, and inspect the result.

    Columns at the positions ``unmeasured`` are not normalised. The samples kept are the mask ``rows`` if it is given,
    and otherwise those in ``wanted`` that have a value.
    """
    check_normalize(normalize)
    notes, p = notes or Notes(), data.values.shape[1]
    if is_chunked(data.values):
        return Training(Inputs(n_features_in=p, feature_names_in=data.features), data, slice(None), notes)
    if not (
        rows := nonempty_rows(data, name, notes if warn_empty else Notes()) & wanted if rows is None else rows
    ).all():
        data = data.rows(rows)
        check_shape(data.values.shape, name, min_samples)
    is_empty = missing_counts(data.values)[1] == rows.sum() if data.n_missing else np.zeros(p, dtype=bool)
    if is_empty.any():
        names = name_some(map(data.feature, np.flatnonzero(is_empty).tolist()))
        notes.alert(f"{is_empty.sum()} feature(s) with no value in {name} count as constant: {names}.")
    is_measured, saved = ~is_empty, dict[str, Any]()
    is_measured[list(unmeasured)] = False
    note_codes(data, measured := np.flatnonzero(is_measured), name, notes)
    if normalize is None:
        note_raw_scale(data, measured, name, notes)
    else:
        rule, constant, reference = normalizer = learn_normalizer(normalize, data, name, is_measured)
        data, saved = normalizer(data, name), {"normalization": {"rule": rule, "constant": constant}}
        saved["typical_sample"] = reference
    note_outlying_samples(data, measured, name, notes)
    inputs = Inputs(
        n_features_in=p, feature_names_in=data.features, empty_features=is_empty if is_empty.any() else None, **saved
    )
    return Training(inputs, _zero_filled(data, is_empty, name), rows, notes)


def _zero_filled(data: Labelled, columns: np.ndarray, name: str) -> Labelled:
    """Return the data with zeros in place of the missing cells of the masked ``columns``."""
    if not columns.any():
        return data
    values = data.values.copy()
    if is_sparse(values):
        values.data[np.isnan(values.data) & columns[values.indices]] = 0.0
    else:
        values[np.isnan(values) & columns] = 0.0
    return check_cells(data._replace(values=values), name)


def _with_absent_as_zero(values: DenseOrSparse, present: np.ndarray) -> DenseOrSparse:
    """Return the matrix with a column of zeros for each feature that is not ``present``."""
    if is_sparse(values):
        columns = np.flatnonzero(present)[values.indices]
        return sparse.csr_array((values.data, columns, values.indptr), (values.shape[0], len(present)))
    full = np.zeros((len(values), len(present)))
    full[:, present] = values
    return full
