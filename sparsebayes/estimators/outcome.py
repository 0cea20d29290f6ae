"""Explaining an outcome, a number or a class."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin

from ..data.arrays import DenseOrSparse
from ..data.covariates import as_covariates, learn_levels
from ..data.outcomes import OutcomeColumn, check_weights, feature_weights
from ..data.validation import check_matrix
from ..inference.outcome.fit import fit
from ..inference.outcome.problem import Options, Problem
from ..inference.outcome.result import OutcomeResult
from ..models.likelihoods import LIKELIHOODS, Likelihood, describe
from ..posterior.draws import Draws
from ..posterior.predictive import Checked
from .arguments import check_choice, check_positive, check_schedule, make_rng
from .base import Fitted
from .inputs import prepare_training
from .shortlist import Shortlist
from .shortlisting import ShortlistOptions, linear_source, make_shortlist
from .supervised import Supervised

if TYPE_CHECKING:
    from ..models.guides.fitted import NumPyroFit

_FIRST_SAMPLES, _MAX_SAMPLES = 250, 8000
_MAX_SCALE = 100.0  # of the priors, in units of the noise. The sampler keeps sizes under 1000.
_MAX_PRIOR_PREDICTIVE_CELLS = 2**26  # of X, which the model function takes as a dense array


class OutcomeEstimator(Supervised):
    """What the regressor and the classifier share."""

    _result = Fitted(OutcomeResult)
    _default_likelihood: ClassVar[str]

    def __init__(
        self,
        method: str = "gibbs",
        *,
        likelihood: str | None = None,
        expected_effects: float | None = None,
        effect_scale: float | None = None,
        background_scale: float | None = None,
        feature_weights: Any = None,
        num_warmup: int = 80,
        num_samples: int | None = None,
        num_chains: int = 4,
        n_jobs: int | None = None,
        normalize: str | None = None,
        layer: str | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.method = method
        self.likelihood = likelihood
        self.expected_effects = expected_effects
        self.effect_scale = effect_scale
        self.background_scale = background_scale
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
        """Fit to samples by features, dense or sparse, with or without missing cells.

        ``covariates`` is a table of numbers or categories, which are kept unshrunk, and which predictions then need.
        Whole numbers in ``sample_weight`` count as so many copies. Other weights are first scaled to a mean of one,
        and so are all those of a number with under twice as many samples as features.
        """
        options, likelihood_type, rng = self._options(), self._likelihood_type(), make_rng(self.random_state)
        data = check_matrix(X, min_samples=3, layer=self.layer, allow_missing=True)
        y = likelihood_type.check(OutcomeColumn.of(X, y))
        weight = np.ones(len(y)) if sample_weight is None else check_weights(X, sample_weight)
        inputs, data, rows, notes = prepare_training(data, self.normalize, wanted=weight > 0)
        known = np.empty((len(y), 0))
        if covariates is not None:
            inputs = replace(inputs, covariate_levels=learn_levels(as_covariates(covariates, X)))
            known = inputs.covariates(covariates, X)
        if data.n_missing:
            notes.add(f"{data.n_missing} missing cell(s) count as their feature's mean, as they do in new samples.")
        likelihood = likelihood_type.for_outcome(y[rows], weight[rows])
        problem = Problem(
            X=data.values,
            y=likelihood.encode(y[rows]),
            likelihood=likelihood,
            covariates=known[rows],
            sample_weight=weight[rows],
            feature_weights=feature_weights(self.feature_weights, inputs.features),
            names=np.concatenate([inputs.features, inputs.covariate_columns]),
        )
        return self._adopt(inputs, fit(problem, options, rng), data.samples, notes)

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
        """Return the fewest features that reproduce the predictions. See :class:`sparsebayes.Shortlist`."""
        result, values = self._result, self._check_new(X, allow_missing=True).values
        coef, covariate_coef = np.vsplit(result.weights.T, [self.n_features_in_])
        source = linear_source(values, coef, coef.any(axis=1), result.offset - result.mean @ coef)
        return make_shortlist(
            self,
            "predict_proba" if hasattr(self, "predict_proba") else "predict",
            [(X, source)],
            np.array(result.likelihood.output_names, dtype=object),
            ShortlistOptions(n_features, keep, include, exclude, max_features),
            covariate_coef=covariate_coef if len(covariate_coef) else None,
            likelihood_fields=describe(result.likelihood),
            doubt=result.typical_variance,
            sharpness=result.sharpness,
        )

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Return each sample's expected number, or its most probable class."""
        return self._result.likelihood.predict(self._result.outputs(*self._new_samples(X, covariates)))

    def to_numpyro(self) -> "NumPyroFit":
        """Return :func:`sparsebayes.models.sparse_outcome` under this fit's prior, with a guide that replays its draws.

        Both take ``(X, y=None, covariates=None, sample_weight=None)``. The sites ``coef``, ``fitted`` and ``y`` are in
        the data's units, and classes are numbered as in ``classes_``. The draws have none of the ``corrections_``.
        """
        from .exporting_outcome import outcome_fit  # which imports JAX

        return outcome_fit(self._result, self._new_samples)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def _new_samples(self, X: Any, covariates: Any, used: np.ndarray | None = None) -> tuple[DenseOrSparse, np.ndarray]:
        """Return the features and covariates on the fit's scale. By default only those with a weight are needed."""
        used = self._result.weights[:, : self.n_features_in_].any(axis=0) if used is None else used
        return self._check_new(X, used, allow_missing=True).values, self._inputs.covariates(covariates, X)

    def _forecast(self, X: Any, covariates: Any) -> np.ndarray:
        return self._result.forecast(*self._new_samples(X, covariates))

    def _checked(self, X: Any, y: Any, covariates: Any) -> Checked:
        result, likelihood = self._result, self._result.likelihood
        y = likelihood.encode(likelihood.check(OutcomeColumn.of(X, y)))
        values, known = self._new_samples(X, covariates)
        checked = result.check(values, known, y)
        if result.arguments is None or np.prod(values.shape) > _MAX_PRIOR_PREDICTIVE_CELLS:
            return checked
        from .exporting_outcome import prior_replicates  # which imports JAX

        return checked._replace(prior_replicates=prior_replicates(result, result.arguments, values, known))

    def _prior(self, draws: Draws) -> Callable[[], None] | None:
        if (arguments := self._result.arguments) is None:
            return None
        from .exporting_outcome import outcome_prior  # which imports JAX

        return outcome_prior(self._result.likelihood, arguments)

    def _names(self, dim: str) -> np.ndarray:
        return np.array(self._result.likelihood.output_names, dtype=object) if dim == "class" else super()._names(dim)

    def _likelihood_type(self) -> type[Likelihood]:
        name = self._default_likelihood if self.likelihood is None else self.likelihood
        kind = LIKELIHOODS[self._default_likelihood].kind
        check_choice("likelihood", name, [choice for choice, each in LIKELIHOODS.items() if each.kind == kind])
        return LIKELIHOODS[name]

    def _options(self) -> Options:
        check_choice("method", self.method, ("gibbs",))
        check_positive("expected_effects", self.expected_effects, optional=True)
        check_positive("effect_scale", self.effect_scale, below=_MAX_SCALE, optional=True)
        if not (isinstance(self.background_scale, Real) and self.background_scale == 0):
            check_positive("background_scale", self.background_scale, below=_MAX_SCALE, optional=True)
        first = _FIRST_SAMPLES if self.num_samples is None else self.num_samples
        schedule = check_schedule(SimpleNamespace(**self.get_params() | {"num_samples": first}))
        settings = self.expected_effects, self.effect_scale, self.background_scale
        prior = [None if value is None else float(value) for value in settings]
        return Options(schedule, self.num_samples or _MAX_SAMPLES, *prior)


class SparseRegressor(RegressorMixin, OutcomeEstimator):
    """Predicts a number from a few large effects over a background of small ones, whose size is learnt.

    The model is :func:`sparsebayes.models.sparse_outcome`, on columns scaled to unit variance.

    Parameters
    ----------
    method : "gibbs"
    likelihood : str or None
        The outcome's likelihood, which is "normal" for the regressor and "probit" for the classifier.
    expected_effects : float or None
        The prior mean of the number of large effects. The default is 2 for a number and 4 for classes, or a fifth of
        the features if that is fewer.
    effect_scale : float or None
        The prior median of a large effect's size (τ), for one standard deviation of its feature, relative to the
        background and the noise together. The default is 0.4 for a number and 0.3 for classes.
    background_scale : float or None
        The prior median of the background's standard deviation (s), relative to the noise. The default is 1 for a
        number and 3 for classes. Zero removes the background.
    feature_weights : array, Series, dict or None
        Each feature's prior odds of a large effect, against the others'. Those that names leave out have 1.
    num_warmup, num_samples, num_chains, n_jobs
        The sampler's settings. Without ``num_samples`` each chain draws 250, and more until they agree, up to 8000.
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
    corrections_ : dict
        The steps after inference that changed this fit's answers, each with a description.
    mean_, converged_, n_iter_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X, y, _ = sb.datasets.make_blocks(correlation=0.5, random_state=0)
    >>> sb.SparseRegressor(random_state=0).fit(X, y).support_.nonzero()[0].tolist()
    [0, 50, 100, 150, 200, 250]
    """

    _default_likelihood = "normal"
    score = Supervised.score  # scikit-learn's matches samples by position

    @property
    def coef_(self) -> np.ndarray:
        return self._result.coef[0, : self.n_features_in_]

    @property
    def covariate_coef_(self) -> np.ndarray:
        return self._result.coef[0, self.n_features_in_ :]

    @property
    def intercept_(self) -> float:
        return float(self._result.intercept[0])

    @property
    def noise_variance_(self) -> float:
        return self._result.noise

    def predict_interval(self, X: Any, ci_prob: float = 0.95, *, covariates: Any = None) -> np.ndarray:
        """Return the lower and upper end of each sample's interval for a new response, noise included."""
        return self._result.prediction_intervals(*self._new_samples(X, covariates), ci_prob)


class SparseClassifier(ClassifierMixin, OutcomeEstimator):
    """Predicts a class, of two or more, from a few large effects over a background of small ones.

    It has the parameters and attributes of :class:`SparseRegressor`, but for the noise, and ``classes_``. Coefficients
    are on the probit scale. For two classes ``coef_`` is (1, p), and points to the second. For more it has a row for
    each, and a feature is selected for all together.

    The coefficients are posterior means. Classes say little about their overall size, so predictions first put the
    draws on one scale, and then recalibrate it. ``corrections_`` records both steps.

    Examples
    --------
    >>> import sparsebayes as sb
    >>> genes, _, labels = sb.datasets.load_nutrimouse()
    >>> fit = sb.SparseClassifier(random_state=0).fit(genes[::2], labels["genotype"][::2])
    >>> fit.score(genes[1::2], labels["genotype"][1::2]) >= 0.9
    True
    """

    _default_likelihood = "probit"
    score = Supervised.score

    @property
    def classes_(self) -> np.ndarray:
        return self._result.likelihood.classes

    @property
    def coef_(self) -> np.ndarray:
        return self._result.coef[:, : self.n_features_in_]

    @property
    def covariate_coef_(self) -> np.ndarray:
        return self._result.coef[:, self.n_features_in_ :]

    @property
    def intercept_(self) -> np.ndarray:
        return self._result.intercept

    def predict_proba(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Return each class's probability, in the order of ``classes_``, allowing for the coefficients' uncertainty."""
        return self._forecast(X, covariates)

    @staticmethod
    def _score(X: Any, y: Any, predicted: np.ndarray, weight: Any) -> float:
        from sklearn.metrics import accuracy_score  # whose import takes longer than many a fit

        return float(accuracy_score(OutcomeColumn.of(X, y).as_labels(), predicted, sample_weight=weight))
