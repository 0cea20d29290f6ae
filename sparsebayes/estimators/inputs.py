"""What a fit remembers of its data, and the steps that training data and new data go through alike."""

import warnings
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..data.assays import qualified
from ..data.containers import is_chunked
from ..data.covariates import Levels, as_covariates, column_names, encode, learn_levels
from ..data.inspection import note_codes, note_dwarfing_samples, note_raw_scale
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
    """What a fit remembers of its data, by which to label results and to check new data."""

    n_features_in: Annotated[int, Shown()]
    feature_names_in: Annotated[np.ndarray | None, Shown("feature")] = None
    empty_features: Annotated[np.ndarray | None, Kept("feature")] = None
    normalization: Annotated[dict[str, Any] | None, Kept()] = None
    typical_sample: Annotated[np.ndarray | None, Kept("feature")] = None
    covariate_levels: Annotated[Levels | None, Kept()] = None
    # Of several views, whose features lie side by side: the name, size and normalization of each, and whether it
    # names its features.
    views: Annotated[list[dict[str, Any]] | None, Kept()] = None

    @classmethod
    def of_views(cls, views: dict[str, "Inputs"]) -> "Inputs":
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
        """Of each feature."""
        return None if self.views is None else np.repeat(range(len(self.views)), [view["size"] for view in self.views])

    def by_view(self) -> dict[str, tuple[np.ndarray, "Inputs"]]:
        """Each view's columns, and what is remembered of it."""
        assert self.views and self.feature_names_in is not None and self.typical_sample is not None
        found = {}
        for number, view in enumerate(self.views):
            own = np.flatnonzero(self.view_numbers == number)
            names = np.array([name[len(view["name"]) + 1 :] for name in self.feature_names_in[own]], dtype=object)
            found[view["name"]] = (
                own,
                Inputs(
                    n_features_in=len(own),
                    feature_names_in=names if view["named"] else None,
                    empty_features=~self._has_values[own],
                    normalization=view["normalization"],
                    typical_sample=self.typical_sample[own],
                ),
            )
        return found

    def view_and_name(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Columns of a table that name these features."""
        if self.views is None:
            return {"feature": self.features[positions]}
        views = np.array([view["name"] for view in self.views], dtype=object)[self.view_numbers]
        names = np.concatenate([inputs.features for _, inputs in self.by_view().values()])
        return {"view": views[positions], "feature": names[positions]}

    @property
    def features(self) -> np.ndarray:
        return distinct_names(self.feature_names_in, self.n_features_in, "x")

    @property
    def covariate_columns(self) -> np.ndarray:
        return np.array(column_names(self.covariate_levels or {}), dtype=object)

    @property
    def normalizer(self) -> Normalizer | None:
        if self.normalization is None or self.typical_sample is None:
            return None
        return Normalizer(**self.normalization, reference=self.typical_sample)

    def aligned(self, X: Any, name: str, owner: str, used: Any = True, **options: Any) -> tuple[Labelled, Any]:
        """New data in the fitted order, and which features they have. Those that are not ``used`` may be absent."""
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
        return data if present.all() else data._replace(values=_widened(data.values, present), features=names), present

    def normalized(self, data: Labelled, name: str, present: np.ndarray, used: Any = True) -> Labelled:
        """On the fit's scale. Gaps in the features that are not ``used`` are closed."""
        if (normalizer := self.normalizer) is not None:
            if normalizer.uses_whole_sample and (absent := ~present & self._has_values).any():
                warnings.warn(
                    f"{name} lacks {absent.sum()} of the fit's features, so depth is judged from the rest.",
                    DataWarning,
                    stacklevel=2,
                )
            data = normalizer(data, name, present)
        return _with_zeros(data, ~(used & self._has_values), name) if data.n_missing else data

    def covariates(self, covariates: Any, X: Any) -> np.ndarray:
        if covariates is None and self.covariate_levels:
            raise InputError(f"This fit has covariates, so give them too: {name_some(self.covariate_levels)}.")
        if covariates is not None and not self.covariate_levels:
            raise InputError("This fit was made without covariates, and takes none.")
        if not self.covariate_levels:
            return np.empty((count_samples(X), 0))
        return encode(as_covariates(covariates, X), self.covariate_levels)

    def with_covariates(self, covariates: Any, X: Any, rows: Any, notes: Notes) -> tuple[Self, Covariates | None]:
        """Learn those that a fit is to be adjusted for. ``rows`` are the samples of ``X`` that it uses."""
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

    def check_features(self, given: Any) -> None:
        """In the words that scikit-learn's checks look for."""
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
    """With the same for a second table."""

    y_feature_names_in: Annotated[np.ndarray | None, Shown("y_feature")] = None
    y_empty_features: Annotated[np.ndarray | None, Kept("y_feature")] = None
    y_normalization: Annotated[dict[str, Any] | None, Kept()] = None
    y_typical_sample: Annotated[np.ndarray | None, Kept("y_feature")] = None

    @classmethod
    def of(cls, x: Inputs, y: Inputs) -> Self:
        return cls(**vars(x), **{f"y_{name}": getattr(y, name) for name in _OF_EACH_TABLE})

    def y(self, n_features: int) -> Inputs:
        return Inputs(n_features_in=n_features, **{name: getattr(self, f"y_{name}") for name in _OF_EACH_TABLE})


class Training(NamedTuple):
    inputs: Inputs
    data: Labelled
    rows: Any  # which of the user's these are
    notes: Notes


def check_normalize(normalize: Any) -> None:
    if normalize is not None:
        check_choice("normalize, unless it is None,", normalize, METHODS)


def nonempty_rows(data: Labelled, name: str, notes: Notes) -> np.ndarray:
    """A mask of the samples that have some value."""
    n, p = data.values.shape
    keep = missing_counts(data.values)[0] < p if data.n_missing else np.ones(n, dtype=bool)
    if len(empty := np.flatnonzero(~keep).tolist()):
        notes.alert(
            f"{len(empty)} sample(s) with no value in {name} were left out: {name_some(map(data.sample, empty))}."
        )
    return keep


def prepare_training(
    data: Labelled,
    normalize: Any,
    *,
    name: str = "X",
    min_samples: int = 3,
    unmeasured: Any = (),
    rows: np.ndarray | None = None,
    notes: Notes | None = None,
    wanted: Any = True,
    warn_empty: bool = True,
) -> Training:
    """Leave out what is empty, normalise, and look for trouble. Columns at ``unmeasured`` are left as they are."""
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
    note_dwarfing_samples(data, measured, name, notes)
    inputs = Inputs(
        n_features_in=p, feature_names_in=data.features, empty_features=is_empty if is_empty.any() else None, **saved
    )
    return Training(inputs, _with_zeros(data, is_empty, name), rows, notes)


def _with_zeros(data: Labelled, columns: np.ndarray, name: str) -> Labelled:
    """In place of the gaps in these columns."""
    if not columns.any():
        return data
    values = data.values.copy()
    if sparse.issparse(values):
        values.data[np.isnan(values.data) & columns[values.indices]] = 0.0
    else:
        values[np.isnan(values) & columns] = 0.0
    return check_cells(data._replace(values=values), name)


def _widened(values: Any, present: np.ndarray) -> Any:
    if sparse.issparse(values):
        columns = np.flatnonzero(present)[values.indices]
        return sparse.csr_array((values.data, columns, values.indptr), (values.shape[0], len(present)))
    full = np.zeros((len(values), len(present)))
    full[:, present] = values
    return full
