"""Factor analysis that finds its own number of factors."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from ..data.chunked import CondensedMatrix
from ..data.incomplete import IncompleteMatrix
from ..data.likelihood import DRAWS_PER_PASS, log_densities
from ..data.matrix import Matrix, column_moments
from ..data.memory import require_memory
from ..data.names import numbered
from ..errors import InputError
from ..inference.ascent import Control, Run
from ..inference.factor.spike_slab import factor_prior, fit_spike_slab, most_factors, with_noise_integrated
from ..inference.pca.prior import NOISE_SHAPE
from ..inference.pca.px_cavi import CaviState
from ..inference.sampling import FEWEST_STORED
from ..posterior.components import standard_order
from ..posterior.diagnostics import chain_checks
from ..posterior.draws import Variable
from ..posterior.loadings import (
    Loadings,
    draw_variational,
    known_share,
    marginal_sd,
    mixing_sd,
    restore_features,
    scale_correction,
)
from .arguments import check_choice, check_count, check_flag, make_rng
from .latent import LatentEstimator

if TYPE_CHECKING:
    from ..inference.factor.chains import FactorChains
    from ..inference.factor.l_half_vi import TState

_SAMPLED = ("l_half", "mgp", "csp")
_PRIORS = {"vi": ("spike_slab", "l_half"), "gibbs": _SAMPLED, "svi": ("l_half",), "nuts": _SAMPLED}
_SELECTION_LEVEL = 0.95
_MOST_VARIATIONAL_DRAWS, _CHECKED_COVARIANCES = 400, 100
_MOST_POINTWISE_SAMPLES = 100_000


class SparseFactorAnalysis(LatentEstimator):
    """Factors that each use few features, with a noise variance for every feature.

    The model is ``x = mean + loadings @ scores + noise``, under a prior that empties the columns that the
    data do not need (:func:`sparsebayes.models.factor_analysis`).

    Parameters
    ----------
    max_factors : int
        K, the most factors to consider. A variational fit takes at most one for five samples, a sampler
        one for two, and either one for two features.
    prior : "auto", "spike_slab", "l_half", "mgp" or "csp"
        ``"auto"`` is ``"spike_slab"`` under ``"vi"``, which measures best, and ``"l_half"`` otherwise.
    method : "vi", "gibbs", "svi" or "nuts"
        ``"vi"`` takes the first two priors and ``"gibbs"`` the last three. NumPyro's own ``"svi"`` (L1/2)
        and ``"nuts"`` (the last three) are for small problems.
    standardize : bool
        Divide each feature by its standard deviation first, so that the prior treats all alike.
    max_iter, tol
        A fit stops when six iterations raise its bound by less than ``tol`` for each cell of the data.
    num_warmup, num_samples, num_chains, n_jobs
        For the samplers. Gibbs chains run on ``n_jobs`` threads; ``None`` uses every core.
    layer : str or None
        The layer of an AnnData to use, in place of its ``X``.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    n_factors_ : int
        The number of factors with a selected loading.
    loadings_ : (p, k) array
        Posterior means in the data's units, by falling variance; not set to zero outside ``support_``.
    components_ : (k, p) array
        The transpose of ``loadings_``.
    support_ : (k, p) array
        An inclusion probability over 0.5 or, for a prior without a spike, a 95% interval that excludes zero.
    inclusion_prob_ : (k, p) array
        Under ``"spike_slab"`` only.
    noise_variance_, mean_, scale_, constant_features_ : (p,) arrays
    explained_variance_ratio_ : (k,) array
        Each factor's squared loadings as a share of the total variance of ``X / scale_``.
    column_norms_ : array
        The size of every column that the fit kept, used or not, on that same scale.
    prior_, converged_, n_iter_, trace_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X = sb.datasets.make_factors(n_factors=5, random_state=0).X
    >>> sb.SparseFactorAnalysis(random_state=0).fit_transform(X).shape
    (100, 5)
    """

    _prefix, _scanpy_key = "Factor", "fa"
    _missing_advice = "Only the default, method='vi' with prior='spike_slab', takes missing cells."
    _arrays: ClassVar = LatentEstimator._arrays | {
        "noise_variance_": ("feature",),
        "explained_variance_ratio_": ("component",),
        "column_norms_": ("column",),
    }
    _facts: ClassVar = (*LatentEstimator._facts, "n_factors_", "prior_")

    def __init__(
        self,
        max_factors: int = 50,
        *,
        prior: str = "auto",
        method: str = "vi",
        standardize: bool = False,
        max_iter: int = 2000,
        tol: float = 1e-8,
        num_warmup: int = 500,
        num_samples: int = 1000,
        num_chains: int = 4,
        n_jobs: int | None = None,
        layer: str | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.max_factors = max_factors
        self.prior = prior
        self.method = method
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to samples by features. Ctrl-C during Gibbs sampling keeps the draws so far, for :meth:`resume`."""
        prior = self._check_prior()
        check_count("max_factors", self.max_factors)
        check_flag("standardize", self.standardize)
        data, rng = self._check_training(X, allow_chunks=self.method == "vi"), make_rng(self.random_state)
        with self._fitting(data.features, data.values.shape[1], rng):
            self.prior_, self._shared = prior, False
            self._run: FactorChains | None = None
            matrix, unit = self._prepare(data)
            self._samples = data.samples
            self._infer(matrix, unit, rng)
        return self

    def resume(self, X: Any, num_samples: int | None = None) -> Self:
        """Continue the Gibbs chains on the same ``X`` until each has ``num_samples``, by default as first planned.

        The result equals that of one longer run. The chains' state is pickled with the estimator, but not saved.
        """
        data = self._check_new(X)
        if (run := getattr(self, "_run", None)) is None:
            raise InputError("Only a fit by method='gibbs' can be resumed, and not after it was saved and loaded.")
        if data.values.shape[0] != self.n_samples_ or not np.allclose(self._fingerprint(data.values), self._data_mark):
            raise InputError("resume needs the same X as fit, with its rows in the same order.")
        from ..inference.factor.chains import extend_chains

        check_count(
            "num_samples", wanted := self.num_samples if num_samples is None else num_samples, run.chains.n_draws
        )
        self.set_params(**self._fitted_parameters | {"num_samples": wanted})
        prior, features = self.prior_, getattr(self, "feature_names_in_", None)
        with self._fitting(features, self.n_features_in_, make_rng(self._seed)):
            self.prior_, self._shared = prior, False
            matrix, unit = self._prepare(data)
            self._record_gibbs(extend_chains(matrix, run, self._schedule()), matrix, unit)
        return self

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The samples, in their own units, that have these scores and no noise."""
        return self._check_scores(X) @ self.components_ + self.mean_

    def get_covariance(self) -> np.ndarray:
        """``loadings_ @ loadings_.T + diag(noise_variance_)``: features by features."""
        check_is_fitted(self)
        require_memory(self.n_features_in_**2, "The covariance matrix", "Use loadings_ and noise_variance_ instead.")
        covariance = self.loadings_ @ self.loadings_.T
        covariance[np.diag_indices_from(covariance)] += self.noise_variance_
        return covariance

    @property
    def n_components_(self) -> int:
        """``n_factors_``, under the name that the other estimators use."""
        return self.n_factors_

    def _variant(self) -> list[str]:
        return [self.prior_]

    def _check_prior(self) -> str:
        check_choice("method", self.method, _PRIORS)
        prior = _PRIORS[self.method][0] if isinstance(self.prior, str) and self.prior == "auto" else self.prior
        check_choice(f"With method={self.method!r}, prior", prior, _PRIORS[self.method])
        return prior

    def _check_fdr(self, fdr: float) -> None:
        super()._check_fdr(fdr)
        if (getattr(self, "prior_", None) or self._check_prior()) != "spike_slab":
            raise InputError(
                "A false discovery rate needs inclusion probabilities, which only the spike_slab prior gives."
            )

    def _takes_missing(self) -> bool:
        return self.method == "vi" and self.prior in ("auto", "spike_slab")

    def _scores(self, matrix: Matrix) -> np.ndarray:
        """Each sample's expected scores, given ``loadings_`` and ``noise_variance_``."""
        loadings, noise_variance = self._standardized_model()
        weighted = loadings / noise_variance[:, None]
        return matrix.times(weighted) @ np.linalg.inv(np.eye(self.n_factors_) + loadings.T @ weighted)

    def _standardized_noise(self) -> np.ndarray:
        return self.noise_variance_ / self.scale_**2

    def _fingerprint(self, values: Any) -> np.ndarray:
        """A weighted mean of each column, in its standard deviations, which other data would not reproduce."""
        moments, weights = column_moments(values), np.cos(np.arange(values.shape[0]))
        return (weights @ values - weights.sum() * self.mean_) / np.sqrt(moments.sum_squares + self.constant_features_)

    def _infer(self, matrix: Matrix, unit: float, rng: np.random.Generator) -> None:
        (n, p), schedule = matrix.shape, self._schedule()
        n_columns = max(1, min(self.max_factors, n // 2, p // 2))
        control = self._control()._replace(rise_per=n * p)
        self._require_memory(matrix, n_columns, f"A fit of up to {n_columns} factors", "Allow fewer factors.")
        if self.prior_ == "spike_slab":
            return self._record_spike_slab(fit_spike_slab(matrix, self.max_factors, control, rng), matrix, unit)
        start = fit_spike_slab(matrix, self.max_factors, Control(200, 1e-7, control.progress, n * p), rng).state
        rank, n_draws = start.mean.shape[1], schedule.num_chains * schedule.num_samples
        needed = {
            "vi": 12 * p * rank**2,
            "svi": 6 * n * p + 30 * p * rank**2,
            "gibbs": 5 * n * p + 40 * p * n_columns * schedule.num_chains + 12 * FEWEST_STORED * p * rank,
            "nuts": 6 * n * p + 10 * n_draws * (p * n_columns + n),
        }
        way_round = "Use prior='spike_slab' with method='vi', or fewer factors or draws."
        require_memory(needed[self.method], f"This fit by method={self.method!r}", way_round)
        if self.method == "vi" or (self.method == "svi" and not rank):
            from ..inference.factor.l_half_vi import fit_l_half  # only this prior pays for importing Numba

            return self._record_rows(fit_l_half(matrix, start, factor_prior(matrix), control), matrix, unit)
        from ..inference.factor import chains, stock  # only these methods pay for importing JAX

        if self.method == "svi":
            return self._record_rows(stock.fit_svi(matrix, start, control, rng), matrix, unit)
        if self.method == "gibbs":
            self._data_mark = self._fingerprint(matrix.values)
            run = chains.start_chains(matrix, start, self.prior_, n_columns, schedule, rng)
            return self._record_gibbs(chains.extend_chains(matrix, run, schedule), matrix, unit)
        draws, stats = stock.sample_nuts(matrix, rank, self.prior_, n_columns, schedule, rng)
        means = {name: values.mean(axis=(0, 1)) for name, values in draws.items()}
        return self._record_draws(means, draws, stats, schedule.num_samples, matrix, unit)

    def _record_spike_slab(self, run: Run[CaviState], matrix: Matrix, unit: float) -> None:
        if isinstance(matrix, IncompleteMatrix):
            self._learn_mean(run.state, matrix, unit)
            matrix = matrix.about(self.mean_)
        self._record_variational(run, Loadings.from_cavi(with_noise_integrated(run.state, matrix)), matrix, unit)

    def _record_rows(self, run: "Run[TState]", matrix: Matrix, unit: float) -> None:
        mean, sd = run.state.mean, np.sqrt(run.state.rows.variance / known_share(run.state))
        self._record_variational(run, Loadings(np.ones_like(mean), mean, mean, sd), matrix, unit)

    def _record_variational(self, run: Run, loadings: Loadings, matrix: Matrix, unit: float) -> None:
        self._record_run(run, "variational", self._log_jacobian(unit))
        n, noise_mode = matrix.degrees_of_freedom, run.state.noise_variance[:, 0]
        mixing = mixing_sd(np.sum(loadings.mean**2 / noise_mode[:, None], axis=0), 1.0, n, rotate=False)
        selected = loadings.inclusion > 0.5
        if self.prior_ != "spike_slab":
            selected = _excludes_zero(ndtr(loadings.mean / marginal_sd(loadings.mean, loadings.slab_sd, mixing)))
        self.column_norms_ = np.linalg.norm(loadings.mean, axis=0) * unit
        # The fit holds the mode of each noise variance's inverse gamma.
        shape = NOISE_SHAPE + matrix.column_freedom / 2
        noise_rate = noise_mode * (shape + 1)
        order = self._record_means(loadings, selected, noise_rate / (shape - 1), matrix, unit)
        self._mixing = np.abs(order.T @ mixing @ order)
        self._draw_variational(loadings.mapped(order), shape, noise_rate, matrix, unit)

    def _draw_variational(
        self, loadings: Loadings, shape: Any, noise_rate: np.ndarray, matrix: Matrix, unit: float
    ) -> None:
        """Draws are made now, a few at a time, because their log likelihood needs the data."""
        (features, n_draws), rng, parts = self._plan_draws(), np.random.default_rng(self._seed), []
        n_draws, pointwise = min(n_draws, _MOST_VARIATIONAL_DRAWS), []
        has_samples = not isinstance(matrix, CondensedMatrix) and self.n_samples_ <= _MOST_POINTWISE_SAMPLES
        for size in np.diff([*range(0, n_draws, DRAWS_PER_PASS), n_draws]):
            drawn = draw_variational(loadings, self._mixing, size, rng, shared=False)[0]
            noise = noise_rate / rng.gamma(shape, size=drawn.shape[:2])
            parts.append([values[:, features] for values in self._in_units(drawn, noise, unit)])
            if has_samples:
                pointwise.append(log_densities(matrix, drawn, noise) - matrix.sum_by_sample(self._log_units(unit)))
        drawn, noise = (np.concatenate(part)[None] for part in zip(*parts, strict=True))
        self._store_draws(drawn, noise, np.concatenate(pointwise)[None] if pointwise else None, features, {})

    def _record_gibbs(self, run: "FactorChains", matrix: Matrix, unit: float) -> None:
        chains, self._run = run.chains, run
        draws, means = chains.joint_draws(), chains.means()
        self._record_draws(means, draws, {"lp": draws["lp"]}, chains.n_draws, matrix, unit, chains.interrupted)

    def _record_draws(
        self,
        means: dict,
        draws: dict,
        stats: dict,
        n_draws: int,
        matrix: Matrix,
        unit: float,
        interrupted: bool = False,
    ) -> None:
        self._kind, self.column_norms_ = "mcmc", means["column_norms"] * unit
        loadings = Loadings(np.ones_like(means["loadings"]), means["loadings"])
        order = self._record_means(loadings, _excludes_zero(means["positive"]), means["noise_variance"], matrix, unit)
        aligned, noise = draws["loadings"], draws["noise_variance"]
        # The model identifies the covariance, whatever the axes. A fixed sample of its entries stands for all.
        rows, columns = np.random.default_rng(0).integers(matrix.shape[1], size=(2, _CHECKED_COVARIANCES))
        entries = np.sum(aligned[:, :, rows] * aligned[:, :, columns], axis=-1) + noise[..., rows] * (rows == columns)
        checks = chain_checks([entries, stats["lp"]], stats.get("diverging"))
        self._record_chains(checks, self.num_warmup + n_draws, interrupted)
        pointwise = draws["log_likelihood"] - self._log_units(unit).sum()
        self._store_draws(*self._in_units(aligned @ order, noise, unit), pointwise, slice(None), stats)

    def _record_means(
        self, loadings: Loadings, selected: np.ndarray, noise: np.ndarray, matrix: Matrix, unit: float
    ) -> np.ndarray:
        """Keep the factors with a selected loading, and return the matrix that picks, orders and flips them."""
        sizes = np.sum(loadings.mean**2, axis=0)
        order = standard_order(loadings.mean, sizes, selected.any(axis=0))
        self.n_factors_, varying = order.shape[1], ~self.constant_features_
        self.explained_variance_ratio_ = sizes @ order**2 / matrix.column_variance.sum()
        kept = loadings.mapped(order).in_units(varying, self.scale_ * unit)
        self.loadings_, self.noise_variance_ = self._in_units(loadings.mean @ order, noise, unit)
        self.components_, self.support_ = self.loadings_.T.copy(), np.zeros(self.loadings_.shape[::-1], dtype=bool)
        self.support_[:, varying] = (selected @ order**2 > 0).T
        self._record_uncertainty(kept, spike=self.prior_ == "spike_slab")
        if self.prior_ != "spike_slab":
            self._correction = scale_correction(matrix, loadings.mean @ order, noise)
        if self.n_factors_ >= most_factors(matrix, self.max_factors):
            self.notes_.append(
                f"The fit reached its limit of {self.n_factors_} factors, set by max_factors and the size of the data. "
                "There may be more."
            )
        return order

    def _in_units(self, loadings: np.ndarray, noise: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
        varying, scale = ~self.constant_features_, self.scale_ * unit
        return restore_features(loadings, varying, scale), restore_features(noise[..., None], varying, scale**2)[..., 0]

    def _store_draws(
        self, loadings: np.ndarray, noise: np.ndarray, log_likelihood: np.ndarray | None, features: Any, stats: dict
    ) -> None:
        draws = self._labelled_draws(loadings, features, noise_variance=Variable(("feature",), noise))
        if log_likelihood is not None:
            samples = np.arange(self.n_samples_).astype(str) if self._samples is None else self._samples
            draws.coords["observation"] = np.array(numbered(samples.tolist()), dtype=object)
        self._stored_draws = draws._replace(stats=stats, log_likelihood=log_likelihood).thinned()


def _excludes_zero(positive_prob: np.ndarray) -> np.ndarray:
    return np.abs(positive_prob - 0.5) > _SELECTION_LEVEL / 2
