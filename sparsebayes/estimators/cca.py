"""Sparse canonical correlation analysis."""

import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin

from ..data.joins import same_samples
from ..data.names import distinct_names
from ..data.validation import Labelled, check_matrix
from ..data.views import as_view, column_types, undetected
from ..errors import DataWarning, InputError, Notes, name_some
from ..inference.cca.fit import fit, meeting_times
from ..inference.cca.problem import Options, Problem
from ..inference.cca.result import CcaResult
from ..inference.drivers.sampling import Schedule
from ..posterior.intervals import tails
from .arguments import check_choice, check_count, check_positive, check_schedule, make_rng
from .base import Estimator, Fitted
from .inputs import Inputs, TwoInputs, nonempty_rows, prepare_training
from .shortlist import Shortlist
from .shortlisting import ShortlistOptions, chosen_components, linear_source, make_shortlist

if TYPE_CHECKING:
    from ..inference.cca.coupling import MeetingTimes

_PAPERS = {"scale": None, "slab_precision": 0.5, "spike_precision": None, "sparsity": 1.5}


class SparseCCA(TransformerMixin, Estimator):
    """Weighted sums of the features of X and of Y that are highly correlated, and the features that carry them.

    Each pair has a few features (:func:`sparsebayes.models.sparse_canonical`) or many
    (:func:`sparsebayes.models.ridge_canonical`), whichever correlates better on held-out samples.

    Parameters
    ----------
    n_components : int
        Pairs to seek, each after deflating those before.
    covariance : "pearson" or "kendall"
        The second estimates latent correlations from ranks, for skewed, binary and truncated columns.
    method : "auto", "gibbs", "ridge", "tempering" or "nuts"
        ``"gibbs"`` always takes a few features, and ``"ridge"`` many. The last two sample Zhu and Atchadé's
        quasi-posterior (:func:`sparsebayes.models.rayleigh_quotient`): by their method, or by NumPyro's.
    x_types, y_types
        For ``"kendall"``: ``"auto"``, ``"continuous"``, ``"binary"`` or ``"truncated"``; a list with one for each
        column; or a dict from some columns' names.
    x_detection_limit, y_detection_limit
        For ``"kendall"``: values at or under this number (or list, or dict) were not detected. ``"missing"``
        says so of the missing cells.
    scale, slab_precision, spike_precision, sparsity
        The quasi-posterior's σn, ρ1, ρ0 and u, for standardised features. ``None`` is n / 10 for ρ0, and for σn is
        2n, or less for a pair whose correlation is under 0.7. Changing any makes ``"auto"`` mean ``"tempering"``.
    max_selected : int
        The most features in a pair that has few.
    n_permutations, alpha
        A pair counts as found if its p-value is at most ``alpha``.
    num_warmup, num_samples, num_chains, n_jobs
        Counts of draws at temperature 1. Chains run on ``n_jobs`` threads; ``None`` uses every core.
    normalize : None, "log", "counts" or "clr"
        For raw intensities, counts or shares of a whole. New samples are treated alike, and results are on that scale.
        A pair gives X's and Y's.
    layer : str or None
        The layer of an AnnData to use, in place of its ``X``.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    x_weights_, y_weights_ : (px, k) and (py, k) arrays
        Scaled so that the scores have unit variance. They apply to the centred data or, under ``"kendall"``,
        to their normal scores.
    x_inclusion_prob_, y_inclusion_prob_ : (px, k) and (py, k) arrays
    inclusion_prob_, support_ : (k, px + py) arrays
        For X's features and then Y's. A pair that was not found has no support, whatever its weights.
        Among many features, the probability is that of correlating with the other view's score.
    pair_kinds_ : (k,) array
        ``"few"`` or ``"many"``.
    correlations_, cv_correlations_, p_values_, found_ : (k,) arrays
        The first are in the fitted data, and so too high. The second are from five-fold cross-validation.
    x_correlations_, y_correlations_ : (px, k) and (py, k) arrays
        Each feature's with its own view's score.
    scales_ : (k,) array
        The σn of each pair, or the slope of its likelihood.
    temperatures_, temperature_visits_ : (5,) and (k, 5) arrays
    feature_types_ : (px + py,) array
    covariate_coef_ : (c, px + py) array
        Given covariates: the effect of each of ``covariate_names_``.
    converged_, n_iter_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X, Y, _ = sb.datasets.make_two_views(random_state=0)
    >>> sb.SparseCCA(random_state=0).fit(X, Y).summary()["feature"].tolist()
    ['x0', 'x5', 'x10', 'y0', 'y5', 'y10']
    """

    _inputs, _result, _component_prefix = Fitted(TwoInputs), Fitted(CcaResult), "CC"

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance: str = "pearson",
        method: str = "auto",
        x_types: Any = "auto",
        y_types: Any = "auto",
        x_detection_limit: Any = None,
        y_detection_limit: Any = None,
        scale: float | None = None,
        slab_precision: float = 0.5,
        spike_precision: float | None = None,
        sparsity: float = 1.5,
        max_selected: int = 24,
        n_permutations: int = 99,
        alpha: float = 0.05,
        num_warmup: int = 300,
        num_samples: int = 1500,
        num_chains: int = 4,
        n_jobs: int | None = None,
        normalize: Any = None,
        layer: str | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.covariance = covariance
        self.method = method
        self.x_types = x_types
        self.y_types = y_types
        self.x_detection_limit = x_detection_limit
        self.y_detection_limit = y_detection_limit
        self.scale = scale
        self.slab_precision = slab_precision
        self.spike_precision = spike_precision
        self.sparsity = sparsity
        self.max_selected = max_selected
        self.n_permutations = n_permutations
        self.alpha = alpha
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.normalize = normalize
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, Y: Any, covariates: Any = None) -> Self:
        """Fit to two tables of the same samples. Rows are matched by name where both have names.

        ``covariates`` is a table of numbers or categories. The correlations are of what those leave.
        """
        options, rng = self._options(check_schedule(self)), make_rng(self.random_state)
        inputs, problem, notes = self._problem(X, Y, covariates)
        return self._adopt(inputs, fit(problem, options, rng), notes=notes)

    def transform(self, X: Any, Y: Any = None, covariates: Any = None) -> Any:
        """The scores of X or, given both views, the scores of each. ``transform(None, Y)`` gives Y's alone."""
        if X is None or Y is None:
            view, table = ("Y", Y) if X is None else ("X", X)
            return self._as_set(self._scores(table, view, self._inputs.covariates(covariates, table)), table)
        known = self._inputs.covariates(covariates, X)
        return self._as_set(self._scores(X, "X", known), X), self._as_set(
            self._scores(same_samples(X, Y), "Y", known), X
        )

    def fit_transform(self, X: Any, Y: Any, covariates: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Fit, and return the scores of both views."""
        return self.fit(X, Y, covariates).transform(X, Y, covariates)

    def score(self, X: Any, Y: Any, covariates: Any = None) -> float:
        """The mean over the pairs of the correlation between the two views' scores. Give it held-out samples."""
        x, y = (scores - scores.mean(axis=0) for scores in map(np.asarray, self.transform(X, Y, covariates)))
        if len(x) < 3:
            raise InputError("A correlation needs at least 3 samples.")
        return float(np.mean(np.sum(x * y, axis=0) / np.maximum(np.sqrt(np.sum(x * x, 0) * np.sum(y * y, 0)), 1e-300)))

    def feature_correlations(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each feature's correlation with its own view's score in each found pair, with an interval, largest first."""
        return self._labelled(self._recent_result().correlation_rows(ci_prob))

    def credible_sets(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """In each pair with few features: sets of interchangeable ones, of which one matters with this probability.

        A row for each member, with its ``inclusion_prob`` and the set's ``coverage``.
        """
        tails(ci_prob)
        return self._labelled(self._recent_result().set_rows(ci_prob, self._stored_features()))

    def shortlist(
        self,
        X: Any,
        Y: Any,
        n_features: Any = None,
        keep: float = 0.9,
        *,
        components: Any = None,
        include: Any = None,
        exclude: Any = None,
        max_features: int = 200,
        covariates: Any = None,
    ) -> Shortlist:
        """The fewest features of each table from which its scores can be had. See :class:`sparsebayes.Shortlist`."""
        result, names, tables = self._result, self._names("component"), []
        chosen, known = chosen_components(components, names), self._inputs.covariates(covariates, X)
        for view, table in (("X", X), ("Y", same_samples(X, Y))):
            values, weights, offset = result.as_linear(self._view(table, view, True), view, known)
            found = (weights[:, chosen] * result.found[chosen]).any(axis=1)
            source = linear_source(values, weights[:, chosen], found, offset[chosen])
            tables.append((table, source._replace(metric=np.diag(1.0 * result.found[chosen]))))
        options, quantiles = ShortlistOptions(n_features, keep, include, exclude, max_features), result.quantiles
        return make_shortlist(
            self,
            "transform",
            tables,
            names[chosen],
            options,
            adjusted=(result.adjustment, known),
            quantiles=quantiles if len(quantiles) else None,
        )

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the pairs."""
        return self._names("component")

    @property
    def n_components_(self) -> int:
        """The number of pairs that were sought. ``found_`` says which are real."""
        return len(self.p_values_)

    def meeting_times(
        self,
        X: Any,
        Y: Any,
        *,
        n_pairs: int = 50,
        lag: int | None = None,
        max_iter: int | None = None,
        start: str = "search",
    ) -> "MeetingTimes":
        """Run lagged coupled chains for the first canonical pair, to bound how far the sampler is from its target.

        Chains start as in ``fit``, or from ``start="random"`` features. For p features, ``lag`` defaults to p
        and ``max_iter`` to 100 p + 1000. The estimator need not be fitted, and is not changed.
        """
        options, rng = self._options(Schedule()), make_rng(self.random_state)
        check_choice("start", start, ("search", "random"))
        for name, count in {"n_pairs": n_pairs, "lag": 1 if lag is None else lag, "max_iter": max_iter or 1}.items():
            check_count(name, count)
        problem = self._problem(X, Y)[1]
        return meeting_times(problem, options, rng, lag, max_iter, n_pairs=n_pairs, random_start=start == "random")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    @property
    def _variant_name(self) -> str:
        parameters = getattr(self, "_fitted_parameters", None) or self.get_params(deep=False)
        return f"{self._class_name}, {_method(parameters)}, {parameters['covariance']}"

    def _recent_result(self) -> CcaResult:
        if (result := self._result).pair_kinds is None:
            raise InputError("This fit was saved by a release that did not compute this. Fit it again.")
        return result

    def _options(self, schedule: Schedule) -> Options:
        check_choice("covariance", self.covariance, ("pearson", "kendall"))
        check_choice("method", self.method, ("auto", "gibbs", "ridge", "tempering", "nuts"))
        for name, least in (("n_components", 1), ("max_selected", 2), ("n_permutations", 1)):
            check_count(name, getattr(self, name), least)
        for name in ("scale", "slab_precision", "spike_precision", "sparsity", "alpha"):
            check_positive(name, getattr(self, name), optional=name in ("scale", "spike_precision"))
        if self.alpha * (self.n_permutations + 1) < 1:
            raise InputError(f"{self.n_permutations} permutations cannot give a p-value of alpha={self.alpha} or less.")
        described = self.x_detection_limit is not None or self.y_detection_limit is not None
        if described or not all(isinstance(types, str) and types == "auto" for types in (self.x_types, self.y_types)):
            check_choice("With types or detection limits, covariance", self.covariance, ["kendall"])
        given = {name: getattr(self, name) for name in Options._fields[:-1]}
        return Options(**given, schedule=schedule)._replace(method=_method(given))

    def _problem(self, X: Any, Y: Any, covariates: Any = None) -> tuple[TwoInputs, Problem, Notes]:
        tables = {"X": X, "Y": same_samples(X, Y)}
        limits = {"X": self.x_detection_limit, "Y": self.y_detection_limit}
        is_pair = isinstance(self.normalize, list | tuple) and len(self.normalize) == 2
        methods, notes = dict(zip("XY", self.normalize if is_pair else [self.normalize] * 2, strict=True)), Notes()
        raw = {
            name: check_matrix(table, name=name, min_samples=5, layer=self.layer, allow_missing=True)
            for name, table in tables.items()
        }
        rows = np.ones(raw["X"].values.shape[0], dtype=bool)
        for name in (name for name in "XY" if not (isinstance(limits[name], str) and limits[name] == "missing")):
            rows &= nonempty_rows(raw[name], name, notes)
        inputs, views = [], []
        for name, data in raw.items():
            below = undetected(data, name, limits[name])
            checked = prepare_training(data, methods[name], name=name, min_samples=5, rows=rows, notes=notes)
            inputs.append(checked.inputs)
            views.append(as_view(checked.data, None if below is None else below[rows]))
        (both, known), (x, y) = TwoInputs.of(*inputs).with_covariates(covariates, X, rows, notes), views
        if np.array_equal(x.values, y.values, equal_nan=True):
            raise InputError(
                "X and Y are identical, so any weights give a correlation of 1. For one table, use SparsePCA."
            )
        types = np.full(x.values.shape[1] + y.values.shape[1], "continuous", dtype=object)
        if self.covariance == "kendall":
            types = np.concatenate([column_types(self.x_types, x, "X"), column_types(self.y_types, y, "Y")])
        features = np.concatenate([both.features, distinct_names(y.features, y.values.shape[1], "y")])
        return both, Problem(np.hstack([x.values, y.values]), both.n_features_in, types, features, known), notes

    def _view_inputs(self, view: str) -> Inputs:
        return self._inputs if view == "X" else self._inputs.y(len(self.y_weights_))

    def _view(self, table: Any, view: str, used: Any) -> np.ndarray:
        inputs = self._view_inputs(view)
        data, present = inputs.aligned(table, view, "SparseCCA", used, layer=self.layer)
        below = undetected(data, view, self._fitted_parameters[f"{view.lower()}_detection_limit"])
        if len(empty := np.flatnonzero(np.isnan(values := _cells(inputs, data, view, present, below)).all(axis=1))):
            names = name_some(map(data.sample, empty.tolist()))
            message = f"Sample {names} has no value in {view}, so it is taken for an average one."
            warnings.warn(message, DataWarning, stacklevel=4)
        return values

    def _scores(self, table: Any, view: str, known: np.ndarray) -> np.ndarray:
        used = (self._result.x_weights if view == "X" else self._result.y_weights).any(axis=1)
        return self._result.scores(self._view(table, view, used), view, known)

    def _names(self, dim: str) -> np.ndarray:
        if dim == "component":
            return super()._names(dim)
        y_names = distinct_names(self._inputs.y_feature_names_in, len(self.y_weights_), "y")
        return np.concatenate([self._inputs.features, y_names])

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        return self._labelled(self._result.rows(ci_prob, self._stored_features()))

    def _stored_features(self) -> np.ndarray:
        """A saved fit has only the names of the features whose draws it kept."""
        coords, n_x = self._draws().coords, self._inputs.n_features_in
        x, y = map(pd.Index, np.split(self._names("feature"), [n_x]))
        return np.concatenate([x.get_indexer(coords["x_feature"]), n_x + y.get_indexer(coords["y_feature"])])


def _cells(inputs: Inputs, data: Labelled, view: str, present: np.ndarray, below: np.ndarray | None) -> np.ndarray:
    values = as_view(inputs.normalized(data, view, present), below).values
    values[:, ~present] = np.nan
    return values


def _method(parameters: dict[str, Any]) -> str:
    """The quasi-posterior's own arguments ask for it."""
    method, given = parameters["method"], [name for name, value in _PAPERS.items() if parameters[name] != value]
    if given and method in ("gibbs", "ridge"):
        raise InputError(f"{given[0]} belongs to method='tempering' and 'nuts', not to method={method!r}.")
    return "tempering" if given and method == "auto" else method
