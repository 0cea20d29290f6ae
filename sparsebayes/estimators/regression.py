"""The Spike-and-Slab LASSO."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from ..data.arrays import DenseOrSparse, TableLike
from ..data.covariates import as_covariates, learn_levels
from ..data.matrix.operator import append_columns
from ..data.names import distinct_names
from ..data.outcomes import check_response
from ..data.validation import check_matrix, check_vector, match_labels, refuse_missing
from ..datasets.simulate import RandomState
from ..errors import InputError
from ..inference.drivers.sampling import Schedule
from ..inference.regression.fit import fit
from ..inference.regression.problem import MODE_METHODS, Options, Problem
from ..inference.regression.result import RegressionResult
from ..posterior.draws import FEWEST_DRAWS, Draws
from ..posterior.predictive import Checked
from .arguments import (
    check_choice,
    check_control,
    check_count,
    check_expected_effects,
    check_ladder,
    check_positions,
    check_positive,
    check_schedule,
    make_rng,
)
from .base import Fitted
from .inputs import Inputs, prepare_training
from .shortlist import Shortlist
from .shortlisting import ShortlistOptions, linear_source, make_shortlist
from .supervised import Supervised

if TYPE_CHECKING:
    from ..models.guides.fitted import NumPyroFit
    from .exporting_regression import LassoExport

type Features = str | int | Collection[str | int]  # names or positions

_AUTOMATIC_SCREEN = 5000


class SpikeSlabLasso(RegressorMixin, Supervised):
    """Sparse linear regression that shrinks small effects to zero and leaves large ones nearly alone.

    Each coefficient is Laplace with rate ``slab`` with probability ``inclusion_prior``, and otherwise with the
    far larger rate ``spike`` (:func:`sparsebayes.models.spike_slab_lasso`). The rates apply to columns scaled
    to unit variance, in the units of y.

    Parameters
    ----------
    method : "coordinate", "em", "gibbs", "svi" or "nuts"
        Two ways to a mode; the posterior; or NumPyro's SVI and NUTS, for small problems. The last three start
        at the mode, and use the last spike of a given ladder.
    spike : "auto", "cv", a number or an increasing ladder
        λ0. ``"auto"`` aims at the true features. ``"cv"`` aims at prediction, and keeps more.
    slab, inclusion_prior, noise_variance : float or None
        λ1, θ and σ². ``None`` sets the slab from the spread of y, and learns the others; θ under Beta(1, p).
    expected_effects : float or None
        The prior mean k of the number of effects, which gives a learnt θ the prior Beta(1, p/k − 1).
    noise_prior : (float, float) or None
        The shape and rate of a learnt σ²'s inverse-gamma prior, for the last three methods. ``None`` is 1 and the
        estimate at the mode.
    unpenalized : list or None
        Names or positions of columns that are always kept, unshrunk. There is always an intercept.
    screen : "auto", int or None
        How many columns to sample, chosen around the mode. ``"auto"`` is 5000 and ``None`` is all.
    max_iter, tol
        For each spike: the most sweeps, and the change in noise standard deviations under which they stop.
    num_warmup, num_samples, num_chains, n_jobs
        For the samplers. Gibbs chains run on ``n_jobs`` threads; ``None`` uses every core.
    normalize : None, "log", "counts" or "clr"
        For raw intensities, counts or shares of a whole. New samples are treated alike, and results are on that scale.
    layer : str or None
        The layer of an AnnData to use, in place of its ``X``.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    coef_, intercept_, noise_variance_
        The mode, or the posterior mean, in the data's units.
    covariate_coef_ : array
        Of each number among the covariates, and of each level of a category against its first. ``summary`` names them.
    coef_path_, spike_path_ : (spikes, p) and (spikes,) arrays
        The mode at each spike.
    inclusion_prob_, support_ : (p,) arrays
        For a mode, the probability is conditional on it, and the support is its non-zero entries.
    spike_, slab_, inclusion_prior_, converged_, n_iter_, notes_, corrections_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X, y, _ = sb.datasets.make_blocks(correlation=0.5, random_state=0)
    >>> sb.SpikeSlabLasso().fit(X, y).support_.nonzero()[0].tolist()
    [0, 50, 100, 150, 200, 250]
    """

    _result = Fitted(RegressionResult)
    score = Supervised.score  # scikit-learn's goes by position

    def __init__(
        self,
        method: str = "coordinate",
        *,
        spike: str | ArrayLike = "auto",
        slab: float | None = None,
        inclusion_prior: float | None = None,
        noise_variance: float | None = None,
        expected_effects: float | None = None,
        noise_prior: tuple[float, float] | None = None,
        unpenalized: Features | None = None,
        screen: int | str | None = "auto",
        max_iter: int = 10_000,
        tol: float = 1e-8,
        num_warmup: int = 500,
        num_samples: int = 1000,
        num_chains: int = 4,
        n_jobs: int | None = None,
        normalize: str | None = None,
        layer: str | None = None,
        random_state: RandomState = None,
        progress: bool = False,
    ) -> None:
        self.method = method
        self.spike = spike
        self.slab = slab
        self.inclusion_prior = inclusion_prior
        self.noise_variance = noise_variance
        self.expected_effects = expected_effects
        self.noise_prior = noise_prior
        self.unpenalized = unpenalized
        self.screen = screen
        self.max_iter = max_iter
        self.tol = tol
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.normalize = normalize
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(
        self, X: TableLike, y: TableLike, coef_init: ArrayLike | None = None, *, covariates: TableLike = None
    ) -> Self:
        """Fit to samples by features, dense or sparse. ``coef_init`` starts the ladder, in the data's units.

        ``covariates`` is a table of numbers or categories, which are kept unshrunk, and which predictions then need.
        """
        options, rng = self._options(), make_rng(self.random_state)
        data = check_matrix(X, min_samples=3, layer=self.layer, allow_missing=True)
        unpenalized = check_positions(
            "unpenalized", self.unpenalized, distinct_names(data.features, data.values.shape[1], "x")
        )
        inputs, data, rows, notes = prepare_training(data, self.normalize, unmeasured=unpenalized)
        refuse_missing(data, "X", "Fill them in, or use SparseRegressor, which takes gaps.")
        if covariates is not None:
            inputs = replace(inputs, covariate_levels=learn_levels(as_covariates(covariates, X)))
        problem = Problem(
            data.values, check_response(X, y)[rows], unpenalized, inputs.features, _check_coef_init(coef_init, inputs)
        )
        problem = problem.with_covariates(inputs.covariates(covariates, X)[rows], inputs.covariate_columns)
        return self._adopt(inputs, fit(problem, options, rng), data.samples, notes)

    def predict(self, X: TableLike, *, covariates: TableLike = None) -> np.ndarray:
        """Return each sample's expected response, as an (n,) array."""
        return self._columns(X, covariates) @ self._result.every_coef + self.intercept_

    def predict_interval(self, X: TableLike, ci_prob: float = 0.95, *, covariates: TableLike = None) -> np.ndarray:
        """Return (n, 2) posterior predictive intervals for new responses, noise included. A mode has none."""
        values = self._columns(X, covariates)
        return self._posterior("Prediction intervals").prediction_intervals(values, ci_prob)

    def shortlist(
        self,
        X: TableLike,
        n_features: int | None = None,
        keep: float = 0.9,
        *,
        include: Features | None = None,
        exclude: Features | None = None,
        max_features: int = 200,
    ) -> Shortlist:
        """Return the fewest features that reproduce the predictions. See :class:`sparsebayes.Shortlist`."""
        result, values = self._result, self._check_new(X, allow_missing=True).values
        is_found = result.support.any() or (result.kind != "point" and bool(result.sets(0.95)))
        source = linear_source(values, result.coef[:, None], (result.coef != 0) & is_found, result.intercept)
        options = ShortlistOptions(n_features, keep, include, exclude, max_features)
        covariate_coef = None if result.covariate_coef is None else result.covariate_coef[:, None]
        return make_shortlist(
            self,
            "predict",
            [(X, source)],
            np.array(["prediction"], dtype=object),
            options,
            self._unpenalized,
            covariate_coef=covariate_coef,
        )

    def to_numpyro(self) -> "NumPyroFit":
        """Return :func:`sparsebayes.models.spike_slab_lasso` with the fit as its guide, and the guide's parameters.

        Both take ``(X, y=None, covariates=None)``. The guide of ``"gibbs"`` and ``"nuts"`` replays their draws. That
        of the other methods is independent normals. SVI can go on from either.
        """
        return self._export().to_numpyro()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _unpenalized(self) -> np.ndarray:
        return check_positions("unpenalized", self._fitted_parameters["unpenalized"], self._inputs.features)

    def _columns(self, X: TableLike, covariates: TableLike) -> DenseOrSparse:
        """Return the features and the covariates of new samples, in the fitted order."""
        return append_columns(self._check_new(X, self._result.coef != 0).values, self._inputs.covariates(covariates, X))

    def _every_column(self, X: TableLike, covariates: TableLike) -> DenseOrSparse:
        """Return the same as ``_columns``, but require the features whose coefficients are zero too."""
        return append_columns(self._check_new(X).values, self._inputs.covariates(covariates, X))

    def _checked(self, X: TableLike, y: TableLike, covariates: TableLike) -> Checked:
        columns = self._columns(X, covariates)
        checked = self._result.check(columns, check_response(X, y))
        if self._result.feature_scale is None:
            return checked
        n_draws = max(checked.replicates.shape[1], FEWEST_DRAWS)
        return checked._replace(prior_replicates=self._export().prior_replicates(columns, n_draws))

    def _prior(self, draws: Draws) -> Callable[[], object] | None:
        return None if self._result.feature_scale is None else self._export().prior()

    def _export(self) -> "LassoExport":
        from .exporting_regression import LassoExport  # which imports JAX

        result = self._result
        columns = np.arange(len(result.every_coef))
        unpenalized = np.isin(columns, self._unpenalized) | (columns >= len(result.coef))
        has_covariates = bool(self._inputs.covariate_levels)
        return LassoExport(result, self._fitted_parameters, unpenalized, self._every_column, has_covariates)

    def _posterior(self, wanted: str) -> RegressionResult:
        if (result := self._result).kind == "point":
            raise InputError(f"{wanted} need a posterior, and this fit is a mode. Fit with method='gibbs'.")
        return result

    def _options(self) -> Options:
        check_choice("method", self.method, (*MODE_METHODS, "gibbs", "svi", "nuts"))
        if isinstance(self.spike, str):
            check_choice("spike, unless it is numbers,", self.spike, ("auto", "cv"))
            if self.spike == "cv":
                check_choice("With spike='cv', method", self.method, MODE_METHODS)
        check_positive("slab", self.slab, optional=True)
        check_expected_effects(self.expected_effects, self.inclusion_prior)
        check_positive("noise_variance", self.noise_variance, optional=True)
        if self.screen is not None and self.screen != "auto":
            check_count("screen", self.screen, alternative=", 'auto' or None")
        return Options(
            method=self.method,
            spike=self.spike if isinstance(self.spike, str) else check_ladder("spike", self.spike),
            slab=self.slab,
            inclusion_prior=self.inclusion_prior,
            noise_variance=self.noise_variance,
            screen=_AUTOMATIC_SCREEN if isinstance(self.screen, str) else self.screen,
            control=check_control(self),
            schedule=Schedule() if self.method in MODE_METHODS else check_schedule(self),
            expected_effects=self.expected_effects,
            noise_prior=self._checked_noise_prior(),
        )

    def _checked_noise_prior(self) -> tuple[float, float] | None:
        if self.noise_prior is None:
            return None
        if self.method in MODE_METHODS or self.noise_variance is not None:
            raise InputError("noise_prior needs method='gibbs', 'svi' or 'nuts', and noise_variance=None.")
        if np.shape(self.noise_prior) != (2,):
            raise InputError(f"noise_prior must be a shape and a rate, or None, not {self.noise_prior!r}.")
        shape, rate = self.noise_prior
        check_positive("The shape in noise_prior", shape)
        check_positive("The rate in noise_prior", rate)
        return float(shape), float(rate)


def _check_coef_init(coef_init: ArrayLike | None, inputs: Inputs) -> np.ndarray | None:
    if coef_init is None:
        return None
    values, names = check_vector(coef_init, "coef_init")
    if names is not None and inputs.feature_names_in is not None:
        values = values[match_labels(names, inputs.features, "The labels of coef_init")]
    if len(values) != inputs.n_features_in:
        raise InputError(f"coef_init has {len(values)} entries for {inputs.n_features_in} features.")
    return values
