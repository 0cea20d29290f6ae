"""Explaining an outcome, a number or a class."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin

from ..data.covariates import as_covariates, learn_levels
from ..data.outcomes import check_classes, check_response, check_weights, feature_weights
from ..data.validation import check_matrix
from ..errors import InputError
from ..inference.outcome.fit import fit
from ..inference.outcome.problem import Options, Problem
from ..inference.outcome.result import OutcomeResult, probabilities
from ..posterior.predictive import Checked
from ..posterior.record import Kept
from .arguments import check_choice, check_schedule, make_rng
from .base import Fitted
from .inputs import Inputs, prepare_training
from .shortlist import Shortlist
from .shortlisting import Wishes, linear_source, make_shortlist
from .supervised import Supervised

_FIRST_SAMPLES, _MOST_SAMPLES = 250, 8000


class ClassInputs(Inputs):
    class_labels: Annotated[list[Any] | None, Kept()] = None
    class_type: Annotated[str | None, Kept()] = None


class OutcomeEstimator(Supervised):
    """What the regressor and the classifier share."""

    _inputs = Fitted(ClassInputs)
    _result = Fitted(OutcomeResult)

    def __init__(
        self,
        method: str = "gibbs",
        *,
        feature_weights: Any = None,
        num_warmup: int = 80,
        num_samples: int | None = None,
        num_chains: int = 4,
        n_jobs: int | None = None,
        normalize: Any = None,
        layer: str | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.method = method
        self.feature_weights = feature_weights
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.normalize = normalize
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any, covariates: Any = None, sample_weight: Any = None) -> Self:
        """Fit to samples by features, dense or sparse, with or without gaps.

        ``covariates`` is a table of numbers or categories, which are kept unshrunk, and which predictions then need.
        Whole numbers in ``sample_weight`` count as so many copies. Other weights are first scaled to a mean of one,
        and so are all those of a number with under twice as many samples as features.
        """
        options, rng = self._options(), make_rng(self.random_state)
        data = check_matrix(X, min_samples=3, layer=self.layer, allow_missing=True)
        y, classes = self._outcome(X, y)
        weight = np.ones(len(y)) if sample_weight is None else check_weights(X, sample_weight)
        inputs, data, rows, notes = prepare_training(data, self.normalize, wanted=weight > 0)
        known = np.empty((len(y), 0))
        if covariates is not None:
            inputs = replace(inputs, covariate_levels=learn_levels(as_covariates(covariates, X)))
            known = inputs.covariates(covariates, X)
        if data.n_missing:
            notes.add(f"{data.n_missing} missing cell(s) count as their feature's mean, as they do in new samples.")
        y, labels = y[rows], dict[str, Any]()
        if classes is not None:
            present, y = np.unique(y, return_inverse=True)
            if len(present) < 2:
                raise InputError(
                    f"y has only one class, {str(classes[present[0]])!r}, so there is nothing to tell apart."
                )
            labels = {"class_labels": classes[present].tolist(), "class_type": classes.dtype.str}
        names = np.concatenate([inputs.features, inputs.covariate_columns])
        prior = feature_weights(self.feature_weights, inputs.features)
        problem = Problem(
            data.values, y, len(labels.get("class_labels", ())) or None, known[rows], weight[rows], prior, names
        )
        return self._adopt(ClassInputs(**vars(inputs), **labels), fit(problem, options, rng), data.samples, notes)

    def shortlist(
        self,
        X: Any,
        n_features: int | None = None,
        keep: float = 0.9,
        *,
        include: Any = None,
        exclude: Any = None,
        max_features: int = 200,
    ) -> Shortlist:
        """The fewest features from which the predictions can be had. See :class:`sparsebayes.Shortlist`."""
        result, values = self._result, self._check_new(X, allow_missing=True).values
        own, others = np.vsplit(result.weights.T, [self.n_features_in_])
        source = linear_source(values, own, own.any(axis=1), result.offset - result.mean @ own)
        wishes = Wishes(n_features, keep, include, exclude, max_features)
        more: dict[str, Any] = {"covariate_coef": others if len(others) else None}
        if (labels := self._inputs.class_labels) is None:
            return make_shortlist(
                self, "predict", [(X, source)], np.array(["prediction"], dtype=object), wishes, **more
            )
        more |= {
            "class_labels": labels,
            "class_type": self._inputs.class_type,
            "doubt": result.typical_variance,
            "sharpness": result.sharpness,
        }
        return make_shortlist(self, "predict_proba", [(X, source)], self._names("class")[-len(own.T) :], wishes, **more)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def _outcome(self, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray | None]:
        raise NotImplementedError

    def _new(self, X: Any, covariates: Any) -> tuple[Any, np.ndarray]:
        used = self._result.weights[:, : self.n_features_in_].any(axis=0)
        return self._check_new(X, used, allow_missing=True).values, self._inputs.covariates(covariates, X)

    def _checked(self, X: Any, y: Any, covariates: Any) -> Checked:
        y, classes = self._outcome(X, y)
        if classes is not None:
            places = pd.Index(self._inputs.class_labels).get_indexer(classes)
            if (places < 0).any():
                raise InputError(f"y has the class {str(classes[places.argmin()])!r}, which the fit never saw.")
            y = places[y]
        return self._result.check(*self._new(X, covariates), y, classes is not None)

    def _names(self, dim: str) -> np.ndarray:
        if dim == "class":
            return np.array(list(map(str, self._inputs.class_labels or ())), dtype=object)
        return super()._names(dim)

    def _options(self) -> Options:
        check_choice("method", self.method, ("gibbs",))
        first = _FIRST_SAMPLES if self.num_samples is None else self.num_samples
        schedule = check_schedule(SimpleNamespace(**self.get_params() | {"num_samples": first}))
        return Options(schedule, self.num_samples or _MOST_SAMPLES)


class SparseRegressor(RegressorMixin, OutcomeEstimator):
    """Predicts a number from a few large effects over a background of small ones, whose size is learnt.

    The model is :func:`sparsebayes.models.sparse_outcome`, on columns scaled to unit variance.

    Parameters
    ----------
    method : "gibbs"
    feature_weights : array, Series, dict or None
        Each feature's prior odds of a large effect, against the others'. Those that names leave out have 1.
    num_warmup, num_samples, num_chains, n_jobs
        The sampler's. Without ``num_samples`` each chain draws 250, and more until they agree, up to 8000.
    normalize : None, "log", "counts" or "clr"
        For raw intensities, counts or shares of a whole. New samples are treated alike, and results are on that scale.
    layer : str or None
        The layer of an AnnData to use, in place of its ``X``.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    coef_, intercept_, covariate_coef_, noise_variance_
        Posterior means in the data's units. A coefficient holds its share of the background too.
    inclusion_prob_, support_ : (p,) arrays
        The probability of an effect beyond the background, and whether it is over 0.5.
    background_prob_, background_share_ : float
        The probability that there is a background, and its share of the variance that the features explain.
    found_ : bool
        Whether the data favour any signal by three to one. If not, ``coef_`` is zero.
    mean_, converged_, n_iter_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X, y, _ = sb.datasets.make_blocks(correlation=0.5, random_state=0)
    >>> sb.SparseRegressor(random_state=0).fit(X, y).support_.nonzero()[0].tolist()
    [0, 50, 100, 150, 200, 250]
    """

    score = Supervised.score  # scikit-learn's goes by position

    @property
    def coef_(self) -> np.ndarray:
        return self._result.weights[0, : self.n_features_in_]

    @property
    def covariate_coef_(self) -> np.ndarray:
        return self._result.weights[0, self.n_features_in_ :]

    @property
    def intercept_(self) -> float:
        return float(self._result.offset[0] - self._result.mean @ self.coef_)

    @property
    def noise_variance_(self) -> float:
        return self._result.noise

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        """The expected response."""
        return self._result.outputs(*self._new(X, covariates))[:, 0]

    def predict_interval(self, X: Any, ci_prob: float = 0.95, *, covariates: Any = None) -> np.ndarray:
        """Each sample's lower and upper end for a new response, noise included."""
        return self._result.prediction_intervals(*self._new(X, covariates), ci_prob)

    def _outcome(self, X: Any, y: Any) -> tuple[np.ndarray, None]:
        return check_response(X, y), None


class SparseClassifier(ClassifierMixin, OutcomeEstimator):
    """Predicts a class, of two or more, from a few large effects over a background of small ones.

    It has the parameters and attributes of :class:`SparseRegressor`, but for the noise, and ``classes_``. Coefficients
    are on the probit scale. For two classes ``coef_`` is (1, p), and points to the second. For more it has a row for
    each, and a feature is selected for all together.

    Examples
    --------
    >>> import sparsebayes as sb
    >>> genes, _, labels = sb.datasets.load_nutrimouse()
    >>> fit = sb.SparseClassifier(random_state=0).fit(genes[::2], labels["genotype"][::2])
    >>> fit.score(genes[1::2], labels["genotype"][1::2]) >= 0.9
    True
    """

    score = Supervised.score

    @property
    def classes_(self) -> np.ndarray:
        return np.array(self._inputs.class_labels, dtype=self._inputs.class_type)

    @property
    def coef_(self) -> np.ndarray:
        return self._result.weights[:, : self.n_features_in_]

    @property
    def covariate_coef_(self) -> np.ndarray:
        return self._result.weights[:, self.n_features_in_ :]

    @property
    def intercept_(self) -> np.ndarray:
        return self._result.offset - self.coef_ @ self._result.mean

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        """The likeliest class."""
        chosen = probabilities(self._result.outputs(*self._new(X, covariates)), 1.0).argmax(axis=1)
        return self.classes_[chosen]

    def predict_proba(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Each class's probability, in the order of ``classes_``, allowing for the doubt over the coefficients."""
        result, new = self._result, self._new(X, covariates)
        return probabilities(result.outputs(*new), result.predictive_sd(*new), result.sharpness)

    def _outcome(self, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        return check_classes(X, y)
