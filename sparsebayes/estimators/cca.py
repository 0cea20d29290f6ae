"""Sparse canonical correlation analysis."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from ..data.copula import correlation_factor, latent_correlation, normal_scores, quantile_table
from ..data.matrix import column_moments
from ..data.memory import require_memory
from ..data.names import numbered
from ..data.pairing import same_samples
from ..data.validation import Labelled
from ..data.views import check_view, column_types
from ..errors import InputError, name_some
from ..inference.cca.pairs import Pair, summarise
from ..inference.cca.problem import TEMPERATURES, Prior, Views
from ..inference.cca.search import Candidates, find_candidates, likelihood_slope, permutation_p_value, with_fair_scale
from ..posterior.diagnostics import chain_checks
from ..posterior.draws import BUDGET, Draws, Variable
from ..posterior.intervals import draws_interval, tails, widened
from .arguments import check_choice, check_count, check_positive, make_rng
from .base import Estimator

if TYPE_CHECKING:
    from ..inference.cca.coupling import MeetingTimes

INTERVAL_CAVEAT = "This is a quasi-posterior: its intervals and inclusion probabilities are not calibrated exactly."
_MOST_NUTS_FEATURES = 500


class _Prepared(NamedTuple):
    sampled: Views
    tested: Views  # with a column for each sample, so that it can be permuted
    varying: np.ndarray  # over both views
    mean: np.ndarray
    sd: np.ndarray
    table: np.ndarray  # of quantiles; empty under Pearson's covariance
    types: np.ndarray


class SparseCCA(Estimator):
    """Few features of X and few of Y whose weighted sums are highly correlated.

    Weights θ follow the quasi-posterior ``prior(θ) * exp(scale * θ'Aθ / θ'Bθ)``, where A holds the correlations
    between the views and B those within (:func:`sparsebayes.models.rayleigh_quotient`). Its intervals and
    inclusion probabilities are too sure for a pair that barely stands out; ``p_values_`` are exact.

    Parameters
    ----------
    n_components : int
        Pairs to seek, each after deflating those before.
    covariance : "pearson" or "kendall"
        The second estimates latent correlations from ranks, for skewed, binary and truncated columns.
    method : "tempering" or "nuts"
        ``"nuts"`` is NumPyro's ``DiscreteHMCGibbs`` on the model function, for small problems.
    x_types, y_types
        For ``"kendall"``: ``"auto"``, ``"continuous"``, ``"binary"`` or ``"truncated"``; a list with one for each
        column; or a dict from some columns' names.
    x_detection_limit, y_detection_limit
        For ``"kendall"``: values at or under this number (or list, or dict) were not detected. ``"missing"``
        says so of the missing cells.
    scale, slab_precision, spike_precision, sparsity
        σn, ρ1, ρ0 and u, for standardised features. ``None`` is n / 10 for ρ0, and for σn is 2n,
        or less for a pair whose correlation is under 0.7.
    max_selected : int
        s, the most features in one pair.
    n_permutations, alpha
        A pair counts as found if its p-value is at most ``alpha``.
    num_warmup, num_samples, num_chains, n_jobs
        Counts of draws at temperature 1. Chains run on ``n_jobs`` threads; ``None`` uses every core.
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
    correlations_, p_values_, found_ : (k,) arrays
        The correlations are in the fitted data, and so too high; ``score`` gives honest ones.
    scales_ : (k,) array
        The σn of each pair.
    temperatures_, temperature_visits_ : (5,) and (k, 5) arrays
    feature_types_ : (px + py,) array
    converged_, n_iter_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X, Y, _ = sb.datasets.make_two_views(random_state=0)
    >>> sb.SparseCCA(random_state=0).fit(X, Y).summary()["feature"].tolist()
    ['x0', 'x5', 'x10', 'y0', 'y5', 'y10']
    """

    _arrays: ClassVar = Estimator._arrays | {
        **dict.fromkeys(["x_weights_", "x_inclusion_prob_"], ("feature", "component")),
        **dict.fromkeys(["y_weights_", "y_inclusion_prob_"], ("y_feature", "component")),
        **dict.fromkeys(["inclusion_prob_", "support_"], ("component", "any_feature")),
        **dict.fromkeys(
            ["correlations_", "p_values_", "found_", "scales_", "_widening", "_scale_error"], ("component",)
        ),
        **dict.fromkeys(["mean_", "feature_types_"], ("any_feature",)),
        "y_feature_names_in_": ("y_feature",),
        "temperature_visits_": ("component", "temperature"),
        "temperatures_": ("temperature",),
        "_quantiles": ("quantile", "any_feature"),
    }

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance: str = "pearson",
        method: str = "tempering",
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
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, Y: Any) -> Self:
        """Fit to two tables of the same samples. Rows are matched by name where both have names."""
        self._check_arguments()
        (x, y), rng = self._check_views(X, Y), make_rng(self.random_state)
        with self._fitting(x.features, x.values.shape[1], rng):
            if y.features is not None:
                self.y_feature_names_in_ = y.features
            data = self._prepare(x, y)
            self._record(data, *self._find_pairs(data, len(x.values), rng))
        return self

    def transform(self, X: Any, Y: Any = None) -> Any:
        """The scores of X or, given both views, the scores of each. ``transform(None, Y)`` gives Y's alone."""
        check_is_fitted(self)
        if X is None or Y is None:
            return self._scores(Y, "Y") if X is None else self._scores(X, "X")
        return self._scores(X, "X"), self._scores(same_samples(X, Y), "Y")

    def fit_transform(self, X: Any, Y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Fit, and return the scores of both views."""
        return self.fit(X, Y).transform(X, Y)

    def score(self, X: Any, Y: Any) -> float:
        """The mean over the pairs of the correlation between the two views' scores. Give it held-out samples."""
        x, y = (scores - scores.mean(axis=0) for scores in self.transform(X, Y))
        if len(x) < 3:
            raise InputError("A correlation needs at least 3 samples.")
        return float(np.mean(np.sum(x * y, axis=0) / np.maximum(np.sqrt(np.sum(x * x, 0) * np.sum(y * y, 0)), 1e-300)))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the pairs."""
        check_is_fitted(self)
        return self._pair_names

    @property
    def n_components_(self) -> int:
        """The number of pairs that were sought. ``found_`` says which are real."""
        return len(self.p_values_)

    @property
    def _pair_names(self) -> np.ndarray:
        return np.array([f"CC{k + 1}" for k in range(self.n_components_)], dtype=object)

    def _variant(self) -> list[str]:
        return [self._fitted_parameters["covariance"]]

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
        self._check_arguments()
        check_choice("start", start, ("search", "random"))
        (x, y), rng = self._check_views(X, Y), make_rng(self.random_state)
        views = self._prepare(x, y).sampled
        p, n_slots = len(views.rows), self._n_slots(len(x.values), len(views.rows))
        counts: dict[str, Any] = {
            "n_pairs": n_pairs,
            "lag": p if lag is None else lag,
            "max_iter": max_iter or 100 * p + 1000,
        }
        for name, count in counts.items():
            check_count(name, count)
        from ..inference.cca.coupling import meeting_times

        prior, candidates = self._search(views, len(x.values))
        return meeting_times(views, candidates, prior, n_slots, rng, random_start=start == "random", **counts)

    def _check_arguments(self) -> None:
        check_choice("covariance", self.covariance, ("pearson", "kendall"))
        check_choice("method", self.method, ("tempering", "nuts"))
        for name, least in (("n_components", 1), ("max_selected", 2), ("n_permutations", 1)):
            check_count(name, getattr(self, name), least)
        for name in ("scale", "slab_precision", "spike_precision", "sparsity", "alpha"):
            check_positive(name, getattr(self, name), optional=name in ("scale", "spike_precision"))
        if self.alpha * (self.n_permutations + 1) < 1:
            raise InputError(f"{self.n_permutations} permutations cannot give a p-value of alpha={self.alpha} or less.")
        described = self.x_detection_limit is not None or self.y_detection_limit is not None
        if described or not all(isinstance(types, str) and types == "auto" for types in (self.x_types, self.y_types)):
            check_choice("With types or detection limits, covariance", self.covariance, ["kendall"])

    def _check_views(self, X: Any, Y: Any) -> tuple[Labelled, Labelled]:
        x = check_view(X, "X", self.x_detection_limit, min_samples=5, layer=self.layer)
        y = check_view(same_samples(X, Y), "Y", self.y_detection_limit, layer=self.layer)
        if np.array_equal(x.values, y.values):
            raise InputError(
                "X and Y are identical, so any weights give a correlation of 1. For one table, use SparsePCA."
            )
        return x, y

    def _prior(self, n: int) -> Prior:
        return Prior(
            *map(float, (self.scale or 2 * n, self.slab_precision, self.spike_precision or n / 10, self.sparsity))
        )

    def _search(self, views: Views, n: int) -> tuple[Prior, Candidates]:
        prior, n_slots = self._prior(n), self._n_slots(n, len(views.rows))
        return (
            (prior, find_candidates(views, prior, n_slots)) if self.scale else with_fair_scale(views, prior, n_slots, n)
        )

    def _n_slots(self, n: int, p: int) -> int:
        return min(self.max_selected, p, n // 2)

    def _prepare(self, x: Labelled, y: Labelled) -> _Prepared:
        values, n_x = np.hstack([x.values, y.values]), x.values.shape[1]
        table, types = values[:0], np.full(values.shape[1], "continuous", dtype=object)
        scored = values
        if self.covariance == "kendall":
            require_memory(12 * len(types) ** 2, "covariance='kendall'", "Use covariance='pearson', or fewer features.")
            types = np.concatenate([column_types(self.x_types, x, "X"), column_types(self.y_types, y, "Y")])
            scored = normal_scores(values, table := quantile_table(values))
        mean, squares = column_moments(scored)
        varying = squares > 0
        sizes = int(varying[:n_x].sum()), int(varying[n_x:].sum())
        if self.n_components > (most := min(*sizes, len(values) - 2)):
            raise InputError(
                f"{self.n_components} pair(s) were asked for, but {len(values)} samples with {sizes[0]} and {sizes[1]} "
                f"features that are not constant can have at most {most}."
            )
        rows = samples = np.ascontiguousarray(((scored - mean)[:, varying] / np.sqrt(squares[varying])).T)
        if self.covariance == "kendall":
            rows = correlation_factor(latent_correlation(values[:, varying], types[varying]))
        elif len(values) > len(rows):
            rows = np.ascontiguousarray(np.linalg.qr(rows.T, mode="r").T)
        sd = np.sqrt(np.where(varying, squares, np.inf) / (len(values) - 1))
        sampled, tested = (Views.from_rows(each, sizes[0], self.n_components) for each in (rows, samples))
        return _Prepared(sampled, tested, varying, mean, sd, table, types)

    def _find_pairs(self, data: _Prepared, n: int, rng: np.random.Generator) -> tuple[list[Pair], list[float]]:
        (views, tested), prior, schedule = data[:2], self._prior(n), self._schedule()
        if self.method == "nuts" and len(views.rows) > _MOST_NUTS_FEATURES:
            raise InputError(f"method='nuts' takes at most {_MOST_NUTS_FEATURES} features. Use method='tempering'.")
        from ..inference.cca import chains

        n_slots, pairs, p_values, scales = self._n_slots(n, len(views.rows)), list[Pair](), [], []
        for number in range(self.n_components):
            if pairs:
                views, tested = (each.without(pairs[-1].estimate, number - 1) for each in (views, tested))
            own, candidates = self._search(views, n)
            scales.append(own.scale)
            if self.method == "nuts":
                pairs.append(summarise(chains.sample_nuts(views, candidates, own, schedule, rng), views))
            else:
                pairs.append(summarise(chains.sample_tempering(views, candidates, own, n_slots, schedule, rng), views))
                if n_slots < len(views.rows) and np.mean(np.diff(pairs[-1].draws.weights.indptr) == n_slots) > 0.2:
                    self.notes_.append(
                        f"Pair {number + 1} often reached its limit of {n_slots} features (max_selected)."
                    )
            p_values.append(permutation_p_value(tested, prior, n_slots, self.n_permutations, rng, schedule.progress))
        self.scales_ = np.array(scales)
        ratio = self.scales_ / likelihood_slope([pair.correlation for pair in pairs], n)
        # What the intervals add: the ratio of variances, and the relative variance of the scores' own spread.
        self._widening, self._scale_error = np.maximum(ratio, 1.0), np.full(len(pairs), 1 / (2 * n))
        return pairs, p_values

    def _record(self, data: _Prepared, pairs: list[Pair], p_values: list[float]) -> None:
        n_x, columns = self.n_features_in_, np.flatnonzero(data.varying)
        self.mean_, self._quantiles, self.feature_types_ = data.mean, data.table, data.types
        # A pair means nothing if the one before it was chance.
        self.p_values_ = np.maximum.accumulate(p_values)
        self.found_, self.correlations_ = self.p_values_ <= self.alpha, np.array([pair.correlation for pair in pairs])
        self.temperatures_ = TEMPERATURES.copy()
        self.temperature_visits_ = np.array([pair.draws.visits for pair in pairs])
        weights, self.inclusion_prob_ = np.zeros((2, len(pairs), len(data.mean)))
        weights[:, columns], self.inclusion_prob_[:, columns] = zip(*(pair[:2] for pair in pairs), strict=True)
        self.support_ = (self.inclusion_prob_ > 0.5) & self.found_[:, None]
        self.x_weights_, self.y_weights_ = np.split((weights / data.sd).T, [n_x])
        self.x_inclusion_prob_, self.y_inclusion_prob_ = np.split(self.inclusion_prob_.T.copy(), [n_x])
        to_units = sparse.csr_array(
            (1 / data.sd[columns], (np.arange(len(columns)), columns)), (len(columns), len(data.sd))
        )
        self._record_draws(
            [pair.draws.weights @ to_units for pair in pairs], np.stack([p.draws.quotient for p in pairs], -1)
        )
        if not data.varying.all():
            constant = self._all_names[~data.varying]
            self._alert(
                f"{len(constant)} constant feature(s) were left out and cannot be selected: {name_some(constant)}."
            )
        if not self.found_.all():
            number = int(np.argmin(self.found_))
            self._alert(
                (f"Only {number} of the {len(pairs)} pairs were found" if number else "Nothing was found")
                + f": shuffled samples correlate about as well as pair {number + 1} (p = {self.p_values_[number]:.2f})."
            )
        if self.found_.any():
            self.notes_.append(INTERVAL_CAVEAT)

    def _record_draws(self, weights: list[sparse.csr_array], quotient: np.ndarray) -> None:
        """Keep as many features as the budget holds, the most often selected first."""
        shape, often = quotient.shape[:2], self.inclusion_prob_.max(axis=0)
        room = max(BUDGET // quotient.size, 2 * self.max_selected * len(weights))
        kept = np.sort(np.argsort(-often, kind="stable")[:room])
        dense = np.stack([each[:, kept].toarray().reshape(*shape, -1) for each in weights], axis=-1)
        checked = (self.inclusion_prob_.T[kept] > 0.3) & self.found_
        self._record_chains(
            chain_checks([dense[:, :, checked], quotient[..., self.found_]]), self.num_warmup + self.num_samples
        )
        variables, coords = (
            {"correlation": Variable(("component",), quotient)},
            {"component": self._pair_names},
        )
        for view, part in (("x", kept < self.n_features_in_), ("y", kept >= self.n_features_in_)):
            variables[f"{view}_weights"] = Variable((f"{view}_feature", "component"), dense[:, :, part])
            coords[f"{view}_feature"] = self._all_names[kept[part]]
        self._stored_draws = Draws("mcmc", variables, coords, {}).thinned()

    @property
    def _all_names(self) -> np.ndarray:
        y_names = getattr(self, "y_feature_names_in_", [f"y{j}" for j in range(len(self.y_weights_))])
        return np.concatenate([self._feature_names, np.array(numbered(list(y_names)), dtype=object)])

    def _scores(self, table: Any, name: str) -> np.ndarray:
        weights = self.x_weights_ if name == "X" else self.y_weights_
        names = getattr(self, "feature_names_in_" if name == "X" else "y_feature_names_in_", None)
        values = check_view(
            table, name, self._fitted_parameters[f"{name.lower()}_detection_limit"], features=names, layer=self.layer
        ).values
        if values.shape[1] != len(weights):
            raise InputError(f"{name} has {values.shape[1]} features, but SparseCCA is expecting {len(weights)}.")
        used = np.flatnonzero(weights.any(axis=1))
        columns, values = used + self.n_features_in_ * (name == "Y"), values[:, used]
        if len(self._quantiles):
            values = normal_scores(values, self._quantiles[:, columns])
        return (values - self.mean_[columns]) @ weights[used]

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        tails(ci_prob)
        pair, feature = np.nonzero(self.support_)
        draws, in_x, names = self._draws(), feature < self.n_features_in_, self._all_names[feature]
        ends = np.empty((len(pair), 2))
        for row, (view, name, k) in enumerate(zip(np.where(in_x, "x", "y"), names, pair, strict=True)):
            stored = draws.coords[f"{view}_feature"].tolist().index(name)
            ends[row] = draws_interval(draws.variables[f"{view}_weights"].values[:, :, stored, k], ci_prob)
        table = {"view": np.where(in_x, "X", "Y"), "feature": names, "component": self._pair_names[pair]}
        estimate, ends = np.vstack([self.x_weights_, self.y_weights_])[feature, pair], ends.T
        if hasattr(self, "_widening"):
            ends = widened(ends, estimate, self._widening[pair], self._scale_error[pair] * estimate**2, ci_prob)
        table |= {"estimate": estimate, "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(
            table | {"inclusion_prob": self.inclusion_prob_[pair, feature], "p_value": self.p_values_[pair]}
        )
